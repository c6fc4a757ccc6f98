"""The built-in functions of expressions."""

import ast
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from relumip.problem.algebra import OF_TERMS
from relumip.problem.draft import Draft
from relumip.problem.operations import OF_NUMBERS, calculated
from relumip.problem.syntax import Mistake, refusal, shown
from relumip.problem.values import Linear, Member, Members, Scalar, Scope, linear, span, total

if TYPE_CHECKING:
    from relumip.problem.evaluate import Compiled, Evaluator

FUNCTIONS = ("sum", "abs", "min", "max", "argmax", "len", "range", "implies", *OF_NUMBERS)


def function(evaluator: "Evaluator", name: str, node: ast.Call) -> "Compiled[Any]":
    if node.keywords:
        return refusal(f"'{shown(node)}' names an argument, but only a network's have names")
    if name == "implies":
        return refusal("implies(...) is a whole constraint, and cannot be part of an expression")
    if name == "argmax":
        return refusal(
            f"'{shown(node)}' is no number; write argmax(f(x)) == k or != k, as a constraint or "
            "as the condition of implies"
        )
    if name == "range" and 1 <= len(node.args) <= 2:
        ends = [evaluator.whole(end) for end in node.args]
        return lambda scope: span(*[0, *(end(scope) for end in ends)][-2:])
    if name == "len" and len(node.args) == 1:
        members = evaluator.members(node.args[0])
        return lambda scope: float(len(members(scope)))
    if name in ("min", "max") and len(node.args) == 1:
        return partial(_of_one, evaluator, name, node, evaluator.value(node.args[0]), shown(node))
    arguments = evaluator.flat(node.args)
    if name == "sum":
        return lambda scope: total(arguments(scope))
    text = shown(node)

    def applied(scope: Scope) -> Scalar:
        items = arguments(scope)
        if not items or (len(items) > 1 and name not in ("min", "max")):
            raise Mistake(f"'{text}' gives {name} {len(items)} values")
        if name in ("abs", "min", "max"):
            return extreme(evaluator.draft, name, items, text)
        if name not in OF_NUMBERS:
            raise Mistake(f"'{text}' gives {name} the wrong number of arguments")
        if isinstance(items[0], Linear) and name in OF_TERMS:
            return evaluator.algebra.function(name, items[0])
        if isinstance(items[0], Linear):
            raise Mistake(f"'{text}' depends on variables, but {name} takes a number")
        return calculated(OF_NUMBERS[name], node, items[0])

    return applied


def _of_one(
    evaluator: "Evaluator",
    name: str,
    node: ast.Call,
    value: "Compiled[Any]",
    text: str,
    scope: Scope,
) -> Member | Scalar:
    """`min` or `max` of one argument, which may be a set."""
    if isinstance(found := value(scope), Members):
        if not found:
            raise Mistake(f"'{text}' has no value, as the set is empty")
        return found.ends[name == "max"]
    if not (items := evaluator.elements(found, node.args[0])):
        raise Mistake(f"'{text}' gives {name} 0 values")
    return extreme(evaluator.draft, name, items, text)


def extreme(draft: Draft, name: str, items: Sequence[Scalar], text: str) -> Scalar:
    """abs(a) = max(a, -a), and min(a, b) = -max(-a, -b)."""
    sign = -1.0 if name == "min" else 1.0
    factors = [1.0, -1.0] if name == "abs" else [sign]
    pieces = [total([item], [factor]) for item in items for factor in factors]
    if len(numbers := [piece for piece in pieces if isinstance(piece, float)]) == len(pieces):
        return sign * max(numbers)
    return Linear({draft.maximum(text, list(map(linear, pieces))): sign})
