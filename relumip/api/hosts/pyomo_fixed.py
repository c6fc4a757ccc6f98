"""How nearly a Pyomo constraint must hold if it comes down to numbers.

Variables that were fixed at an earlier solution meet their constraints only to a tolerance. That
is a share of their own terms, so neither units nor the 1e9 of a big-M row widen it.
"""

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo
from pyomo.core import expr as nodes

from relumip.api.hosts.pyomo_solution import value_of
from relumip.problem.substitution import NOISE
from relumip.problem.values import summed
from relumip.solving.prepare.sizes import FEASIBLE

#: The share of the sides that adding up their terms may round off.
_ROUNDING = 2e-15
#: The most that a row on data and whole numbers alone may be off by, apart from rounding.
_MOST_FOR_EXACT = 1e-3


def room_between(left: Any, right: Any, values: tuple[float, float]) -> float:
    """By how much two sides, which have these values, may miss each other."""
    exact: list[float] = []
    inexact: list[float] = []
    for factor, term in _terms(left, right):
        variables = list(nodes.identify_variables(term))
        if all(own.fixed for own in variables):
            terms = exact if all(map(_is_exact, variables)) else inexact
            terms.append(factor * (value_of(term) or 0.0))
    if inexact:
        room = FEASIBLE * max(map(abs, inexact))
    else:
        room = min(FEASIBLE * max(map(abs, exact), default=0.0), _MOST_FOR_EXACT)
    # With b = 1, x + 100 b <= 100 has x beside 0 as well.
    is_beside_zero = 0.0 in values or (any(exact) and not summed(exact))
    return room + _ROUNDING * max(map(abs, values)) + NOISE * is_beside_zero


def _is_exact(variable: Any) -> bool:
    return not variable.is_continuous() and float(variable.value).is_integer()


def _terms(left: Any, right: Any) -> Iterator[tuple[float, Any]]:
    """Those of left - right, each with its factor. Sums are multiplied out by numbers."""
    waiting = [(1.0, left), (-1.0, right)]
    while waiting:
        factor, node = waiting.pop()
        if _is_data(node) or not node.is_expression_type():
            yield factor, node
        elif node.is_named_expression_type() or isinstance(node, nodes.SumExpression):
            waiting += [(factor, part) for part in node.args]
        elif isinstance(node, nodes.NegationExpression):
            waiting.append((-factor, node.args[0]))
        elif isinstance(node, nodes.ProductExpression) and any(map(_is_data, node.args)):
            other, number = sorted(node.args, key=_is_data)
            waiting.append((factor * pyo.value(number), other))
        elif isinstance(node, nodes.DivisionExpression) and _is_data(node.args[1]):
            waiting.append((factor / pyo.value(node.args[1]), node.args[0]))
        else:
            yield factor, node


def _is_data(node: Any) -> bool:
    return not pyo.is_potentially_variable(node)
