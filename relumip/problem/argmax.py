"""Reads `argmax(scores) == k` and `argmax(scores) != k`."""

import ast
from collections.abc import Sequence
from typing import Any

from relumip.errors import suggestion
from relumip.problem.evaluate import Compiled, Evaluator
from relumip.problem.logic import Wins
from relumip.problem.syntax import Mistake, name_of, refusal, shortened, shown
from relumip.problem.values import Family, Member, Outputs, Scope, linear, spelt


def is_argmax_test(evaluator: Evaluator, node: ast.Compare) -> bool:
    sides = (node.left, *node.comparators)
    return any(map(_is_argmax, sides)) and evaluator.is_built_in("argmax")


def winner(evaluator: Evaluator, node: ast.Compare) -> Compiled[Wins | bool]:
    """Scores that are all numbers give a plain truth, for which the first of the largest wins."""
    call, other = node.left, node.comparators[0]
    if not _is_argmax(call):
        call, other = other, call
    if len(node.ops) > 1 or not isinstance(node.ops[0], ast.Eq | ast.NotEq) or _is_argmax(other):
        return refusal(
            f"'{shown(node)}' is no test of argmax; write argmax(f(x)) == k or != k, and join "
            "several with `or`"
        )
    assert isinstance(call, ast.Call)
    if call.keywords or not call.args:
        return refusal(f"'{shown(call)}' must have just the scores in it, as in argmax(f(x))")
    argument = call.args[0] if len(call.args) == 1 else ast.Tuple(call.args)
    value, member = evaluator.value(argument), evaluator.member(other)
    word = name_of(other) if isinstance(other, ast.Name) else ""
    wanted, text = isinstance(node.ops[0], ast.Eq), shown(call)

    def wins(scope: Scope) -> Wins | bool:
        found = value(scope)
        scores = list(map(linear, evaluator.elements(found, argument)))
        if len(scores) < 2:
            raise Mistake(
                f"'{text}' has no scores to compare; hold a classifier with one output to a "
                "threshold, as in f(x) >= 0"
            )
        evaluator.count(len(scores) ** 2)
        is_bare = word and word not in scope and word not in evaluator.names
        position = _position(word if is_bare else member(scope), found, len(scores), text)
        if any(score.weights for score in scores):
            return Wins(scores, position, wanted)
        numbers = [score.constant for score in scores]
        return (numbers.index(max(numbers)) == position) == wanted

    return wins


def _is_argmax(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "argmax"


def _position(choice: Member, scores: Any, count: int, text: str) -> int:
    """An indexed name's scores go by their members, and others by their names or from 0."""
    names: Sequence[Member] = scores.names if isinstance(scores, Outputs) else ()
    is_indexed = isinstance(scores, Family) and scores.n_indices == 1
    if is_indexed:
        names = [index[0] for index in scores.elements]
    if choice in names:
        return names.index(choice)
    if not is_indexed and not isinstance(choice, str) and choice % 1 == 0 and 0 <= choice < count:
        return int(choice)
    spellings = list(map(spelt, names))
    options = [f"one of {shortened(', '.join(spellings))}"] * bool(names)
    options += [f"a position from 0 to {count - 1}"] * (not is_indexed)
    hint = suggestion(choice, spellings) if isinstance(choice, str) else ""
    if isinstance(choice, str) and isinstance(scores, Outputs) and not names:
        hint = f" To use names, list them under `outputs` of {scores.network}."
    raise Mistake(f"{text} is never '{spelt(choice)}'; it is {', or '.join(options)}.{hint}")
