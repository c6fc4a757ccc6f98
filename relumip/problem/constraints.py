"""Turns a constraint's tree into rows."""

import ast
import math
from collections.abc import Callable
from itertools import pairwise

from relumip.problem.evaluate import Compiled, Evaluator, refusal
from relumip.problem.operations import as_scalar
from relumip.problem.syntax import Mistake, name_of, shown
from relumip.problem.values import Family, Linear, Outputs, Scalar, Scope, linear, total

#: A binary column, and the value at which a row must hold.
Condition = tuple[int, int]
#: Adds a constraint's rows for one index.
Adder = Callable[[Scope, Condition | None], None]

_SIDES = {ast.Eq: (True, True), ast.LtE: (False, True), ast.GtE: (True, False)}
_STRICT = {ast.Lt: "<", ast.Gt: ">"}
_SEVERAL = (Family, Outputs, list)


def constraint(evaluator: Evaluator, node: ast.expr) -> Adder:
    match node:
        case ast.Call(func=ast.Name() as function) if name_of(function) == "implies":
            return _implication(evaluator, node)
        case ast.BoolOp(op=ast.And()):
            parts = [constraint(evaluator, part) for part in node.values]

            def add_all(scope: Scope, condition: Condition | None) -> None:
                for part in parts:
                    part(scope, condition)

            return add_all
        case ast.IfExp():
            test = evaluator.truth(node.test)
            body, other = constraint(evaluator, node.body), constraint(evaluator, node.orelse)
            return lambda scope, condition: (body if test(scope) else other)(scope, condition)
        case ast.Compare():
            return _comparison(evaluator, node)
    return refusal(f"'{shown(node)}' is no constraint; compare two sides with ==, <= or >=")


def _implication(evaluator: Evaluator, node: ast.Call) -> Adder:
    refuse = refusal("write implies(binary, constraint), with no other implies inside")
    if len(node.args) != 2:
        return refuse
    switch, implied = _switch(evaluator, node.args[0]), constraint(evaluator, node.args[1])

    def add(scope: Scope, condition: Condition | None) -> None:
        if condition is not None:
            refuse()
        if (found := switch(scope)) is not False:
            implied(scope, None if found is True else found)

    return add


def _comparison(evaluator: Evaluator, node: ast.Compare) -> Adder:
    for kind in map(type, node.ops):
        if kind in _STRICT:
            sign = _STRICT[kind]
            return refusal(f"a MILP cannot hold the strict '{sign}'; write {sign}=")
        if kind not in _SIDES:
            return refusal(f"'{shown(node)}' is no constraint; use ==, <= or >=")
    nodes = [node.left, *node.comparators]
    sides = [evaluator.value(side) for side in nodes]
    links = [
        (position, *pair, _SIDES[type(node.ops[position])])
        for position, pair in enumerate(pairwise(nodes))
    ]

    def add(scope: Scope, condition: Condition | None) -> None:
        values = [side(scope) for side in sides]
        for position, left_node, right_node, ends in links:
            left, right = values[position], values[position + 1]
            if not (isinstance(left, _SEVERAL) and isinstance(right, _SEVERAL)):
                add_row(as_scalar(left, left_node), as_scalar(right, right_node), ends, condition)
                continue
            lefts = evaluator.elements(left, left_node)
            rights = evaluator.elements(right, right_node)
            if len(lefts) != len(rights):
                raise Mistake(f"'{shown(node)}' compares {len(lefts)} values with {len(rights)}")
            for left, right in zip(lefts, rights, strict=True):
                add_row(left, right, ends, condition)

    def add_row(
        left: Scalar, right: Scalar, ends: tuple[bool, bool], condition: Condition | None
    ) -> None:
        difference = total((left, right), (1.0, -1.0))
        if not _always(difference, left, *ends):
            evaluator.draft.add_constraint(linear(difference), *ends, condition)

    return add


def _always(difference: Scalar, left: Scalar, below: bool, above: bool) -> bool:
    """Whether it holds whatever the variables are: between numbers, or up to an infinite one."""
    if isinstance(difference, Linear):
        return below != above and difference.constant == (math.inf if below else -math.inf)
    rounding = 1e-12 * min(abs(left.constant if isinstance(left, Linear) else left), 1e300)
    return (not below or difference >= -rounding) and (not above or difference <= rounding)


def _switch(evaluator: Evaluator, node: ast.expr) -> Compiled[Condition | bool]:
    """From `b`, `not b`, `1 - b`, `b == 0` or `b == 1`. A number is simply true or false."""
    inner, compared = node, None
    target: ast.expr = ast.Constant(1)
    match node:
        case ast.UnaryOp(op=ast.Not()):
            inner, target = node.operand, ast.Constant(0)
        case ast.Compare(ops=[ast.Eq()]):
            inner, target = node.left, node.comparators[0]
        case ast.Compare(left=left):
            compared = evaluator.value(left)
    number, scalar = evaluator.number(target), evaluator.scalar(inner)

    def switch(scope: Scope) -> Condition | bool:
        if compared and isinstance(compared(scope), Linear):
            raise Mistake(
                f"implies needs a binary variable first, not '{shown(node)}'; add a binary b, with "
                "implies(b, ...) for one side of that and implies(1 - b, ...) for the other"
            )
        wanted, value = number(scope), scalar(scope)
        if isinstance(value, float):
            if value in (0.0, 1.0):
                return value == wanted
        elif len(value.weights) == 1 and wanted in (0.0, 1.0):
            [(column, weight)] = value.weights.items()
            plain = (weight, value.constant) in ((1.0, 0.0), (-1.0, 1.0))
            if plain and evaluator.draft.is_binary(column):
                return column, int(wanted if weight > 0 else 1 - wanted)
        raise Mistake(
            f"implies needs a binary variable first, as b or 1 - b, but '{shown(node)}' is none"
        )

    return switch
