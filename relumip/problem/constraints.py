"""Turns a constraint's tree into clauses."""

import ast
import contextlib
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from relumip.problem.argmax import is_argmax_test, winner
from relumip.problem.evaluate import Compiled, Evaluator
from relumip.problem.logic import NEVER, Clause, Either, Implied, Relation, Wins, holds
from relumip.problem.model import Switch
from relumip.problem.operations import as_scalar
from relumip.problem.syntax import Mistake, name_of, refusal, shown
from relumip.problem.values import Family, Linear, Members, Outputs, Scalar, Scope, linear, total

_SIDES = {ast.Eq: (True, True), ast.LtE: (False, True), ast.GtE: (True, False)}
_STRICT = {ast.Lt: "<", ast.Gt: ">"}
_SEVERAL = (Family, Outputs, list)


class Constraints:
    """A constraint gives the clauses that must all hold, and so none if it always holds."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator

    def clauses(self, node: ast.expr, *, in_or: bool = False) -> Compiled[list[Clause]]:
        """Inside an `or`, a test on data and a lone binary count as constraints too."""
        match node:
            case ast.Call(func=ast.Name() as function) if name_of(function) == "implies":
                return self._implication(node)
            case ast.BoolOp(op=ast.And()):
                return self._all([self.clauses(part, in_or=in_or) for part in node.values])
            case ast.BoolOp(op=ast.Or()):
                return self._any([self.clauses(part, in_or=True) for part in node.values])
            case ast.IfExp():
                test = self._evaluator.truth(node.test)
                body = self.clauses(node.body, in_or=in_or)
                other = self.clauses(node.orelse, in_or=in_or)
                return lambda scope: (body if test(scope) else other)(scope)
            case ast.Compare() if is_argmax_test(self._evaluator, node):
                wins = winner(self._evaluator, node)
                return lambda scope: holds(wins(scope))
            case ast.Compare():
                if in_or:
                    return self._test_or_comparison(node)
                return self._with_tolerance(self._comparison(node))
            case ast.Tuple(elts=parts) if any(isinstance(part, ast.Compare) for part in parts):
                return refusal(_misplaced_comma(node))
        if not in_or:
            return refusal(f"'{shown(node)}' is no constraint; compare two sides with ==, <= or >=")
        fault = (
            f"each side of `or` is a whole constraint or a binary, but '{shown(node)}' is neither; "
            "write it as in x == 1 or x == 2"
        )
        if isinstance(node, ast.Constant):
            return refusal(fault)
        switch = self._switch(node, fault)
        return lambda scope: holds(switch(scope))

    def _all(self, parts: Sequence[Compiled[list[Clause]]]) -> Compiled[list[Clause]]:
        def all_of(scope: Scope) -> list[Clause]:
            found: list[Clause] = []
            for part in parts:
                if (clauses := part(scope)) is NEVER:  # a test on data guards what follows it
                    return NEVER
                found += clauses
            return found

        return all_of

    def _any(self, parts: Sequence[Compiled[list[Clause]]]) -> Compiled[list[Clause]]:
        def any_of(scope: Scope) -> list[Clause]:
            cases = []
            for part in parts:
                if not (clauses := part(scope)):
                    return []
                if not _fails_on_numbers(clauses):
                    cases.append(clauses)
            if len(cases) < 2:
                return cases[0] if cases else NEVER
            return [Either(cases)]

        return any_of

    def _implication(self, node: ast.Call) -> Compiled[list[Clause]]:
        if len(node.args) != 2 or node.keywords:
            return refusal("write implies(binary, constraint); join several constraints with `and`")
        first, implied = node.args[0], self.clauses(node.args[1])
        condition: Compiled[Switch | Wins | bool]
        if isinstance(first, ast.Compare) and is_argmax_test(self._evaluator, first):
            condition = winner(self._evaluator, first)
        else:
            text = shown(first)
            fault = f"implies needs a binary variable first, as b or 1 - b, but '{text}' is none"
            if isinstance(first, ast.Compare):
                fault = (
                    f"implies needs a binary variable first, not '{text}'; write the "
                    "opposite with `or`, as in x <= 5 or y == 0, or add a binary"
                )
            condition = self._switch(first, fault)

        def implication(scope: Scope) -> list[Clause]:
            if (found := condition(scope)) is False:
                return []
            clauses = implied(scope)
            return clauses if found is True or not clauses else [Implied(found, clauses)]

        return implication

    def _test_or_comparison(self, node: ast.Compare) -> Compiled[list[Clause]]:
        sides = [self._evaluator.value(side) for side in (node.left, *node.comparators)]
        truth, comparison = self._evaluator.truth(node), self._comparison(node)
        is_relation = all(type(op) in _SIDES for op in node.ops)

        def either(scope: Scope) -> list[Clause]:
            values = [side(scope) for side in sides]
            if all(map(_is_data, values)) and (not is_relation or isinstance(values[0], str)):
                return holds(truth(scope))
            clauses = comparison(scope)
            return NEVER if _fails_on_numbers(clauses) else clauses

        return either

    def _with_tolerance(self, comparison: Compiled[list[Clause]]) -> Compiled[list[Clause]]:
        """Where numbers differ, calls among them are left to the solver, which has a tolerance.

        A case of `or` would gain nothing by that, as exact bounds rule it out before the search.
        """
        evaluator = self._evaluator

        def tolerant(scope: Scope) -> list[Clause]:
            n_folded = evaluator.n_folded
            found = comparison(scope)
            if evaluator.n_folded > n_folded and _fails_on_numbers(found):
                with evaluator.calls_as_columns(), contextlib.suppress(Mistake):
                    return comparison(scope)
            return found

        return tolerant

    def _comparison(self, node: ast.Compare) -> Compiled[list[Clause]]:
        evaluator = self._evaluator
        for kind in map(type, node.ops):
            if kind in _STRICT:
                sign = _STRICT[kind]
                return refusal(f"a MILP cannot hold the strict '{sign}'; write {sign}=")
            if kind not in _SIDES:
                remedy = (
                    "to keep a value out, write x <= 2 or x >= 4"
                    if kind is not ast.In
                    else "to allow only some values, declare `values: [1, 2, 5]`"
                )
                return refusal(f"'{shown(node)}' is no constraint; use ==, <= or >=; {remedy}")
        nodes = [node.left, *node.comparators]
        sides = [evaluator.value(side) for side in nodes]
        links = [
            (position, *pair, *_SIDES[type(node.ops[position])])
            for position, pair in enumerate(pairwise(nodes))
        ]

        def compared(scope: Scope) -> list[Clause]:
            values = [side(scope) for side in sides]
            found: list[Clause] = []
            pairs: list[tuple[Scalar, Scalar]]
            for position, left_node, right_node, below, above in links:
                left, right = values[position], values[position + 1]
                if type(left) is Linear and type(right) in (Linear, float):
                    pairs = [(left, right)]
                elif isinstance(left, _SEVERAL) and isinstance(right, _SEVERAL):
                    pairs = paired(left, left_node, right, right_node)
                else:
                    pairs = [(as_scalar(left, left_node), as_scalar(right, right_node))]
                for pair in pairs:
                    difference = total(pair, (1.0, -1.0))
                    if not _always(difference, pair[0], below, above):
                        found.append(Relation(linear(difference), below, above))
            return found

        def paired(
            left: Any, left_node: ast.expr, right: Any, right_node: ast.expr
        ) -> list[tuple[Scalar, Scalar]]:
            lefts = evaluator.elements(left, left_node)
            rights = evaluator.elements(right, right_node)
            if len(lefts) != len(rights):
                raise Mistake(f"'{shown(node)}' compares {len(lefts)} values with {len(rights)}")
            return list(zip(lefts, rights, strict=True))

        return compared

    def _switch(self, node: ast.expr, fault: str) -> Compiled[Switch | bool]:
        """From `b`, `not b`, `1 - b`, `b == 0` or `b == 1`. A number is simply true or false."""
        evaluator, inner, compared = self._evaluator, node, None
        target: ast.expr = ast.Constant(1)
        match node:
            case ast.UnaryOp(op=ast.Not()):
                inner, target = node.operand, ast.Constant(0)
            case ast.Compare(ops=[ast.Eq()]):
                inner, target = node.left, node.comparators[0]
            case ast.Compare(left=left):
                compared = evaluator.value(left)
        number, scalar = evaluator.number(target), evaluator.scalar(inner)

        def switch(scope: Scope) -> Switch | bool:
            if compared and isinstance(compared(scope), Linear | Outputs):
                raise Mistake(fault)
            wanted, value = number(scope), scalar(scope)
            if isinstance(value, float):
                if value in (0.0, 1.0):
                    return value == wanted
            elif len(value.weights) == 1 and wanted in (0.0, 1.0):
                [(column, weight)] = value.weights.items()
                plain = (weight, value.constant) in ((1.0, 0.0), (-1.0, 1.0))
                if plain and evaluator.draft.is_binary(column):
                    return Switch(column, int(wanted if weight > 0 else 1 - wanted))
            raise Mistake(fault)

        return switch


def _fails_on_numbers(clauses: Sequence[Clause]) -> bool:
    """A relation between numbers is kept only where it is false."""
    return any(isinstance(own, Relation) and not own.body.weights for own in clauses)


def _is_data(value: object) -> bool:
    if isinstance(value, list):
        return all(map(_is_data, value))
    return isinstance(value, float | str | Members)


def _misplaced_comma(node: ast.Tuple) -> str:
    text = shown(node).removeprefix("(").removesuffix(")")
    if all(isinstance(part, ast.Compare) for part in node.elts):
        return f"a comma does not join the constraints in '{text}'; write `and`, or `or`"
    if isinstance(node.elts[-1], ast.Constant) and len(node.elts) == 2:
        return (
            f"'{text}' is no constraint, as a comma splits it; write numbers with a decimal point"
        )
    return (
        f"'{text}' is no constraint, as a comma splits it; put several values in parentheses, as "
        "in (a, b) == f(x)"
    )


def _always(difference: Scalar, left: Scalar, below: bool, above: bool) -> bool:
    """Whether it holds whatever the variables are: between numbers, or up to an infinite one."""
    if isinstance(difference, Linear):
        return below != above and difference.constant == (math.inf if below else -math.inf)
    rounding = 1e-12 * min(abs(left.constant if isinstance(left, Linear) else left), 1e300)
    return (not below or difference >= -rounding) and (not above or difference <= rounding)
