"""The arguments at which terms are defined."""

import math

import numpy as np

from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.network.terms import term_bounds
from relumip.problem.model import Call, Problem

#: An argument of a root may reach this share of its size under 0, as bounds are rounded outward.
ROUNDING = 1e-11
#: A suggested bound keeps an argument about this share of its range away from 0.
_MARGIN = 1e-3
_LARGEST = 1e150


def needed_range(term: Activation | None) -> str:
    """What the argument must be, in words, or an empty text if it may be anything."""
    if term is None or term.name not in ("log", "power"):
        return ""
    if term.name == "power" and float(term.parameter).is_integer():
        return "away from 0" if term.parameter < 0 else ""
    return "at least 0" if term.parameter > 0 else "above 0"


def is_defined(call: Call, box: Bounds) -> bool:
    """Whether the call has a value throughout a box of its inputs."""
    needed = needed_range(call.term)
    if not needed:
        return True
    low, high = box.lower[0], box.upper[0]
    if needed == "at least 0":
        return bool(low >= -ROUNDING * max(high, 0.0) - 1e-290)
    return bool(low > 0 or (needed == "away from 0" and high < 0))


def is_usable(call: Call, box: Bounds) -> bool:
    """Whether the call is defined on the box, and if it is a term, of a size to compute with."""
    return call.term is None or usable_nodes(call, box) is not None


def usable_nodes(call: Call, box: Bounds) -> Bounds | None:
    """Bounds on all nodes of a term, if it is usable on the box."""
    assert call.term is not None
    if not is_defined(call, box):
        return None
    nodes = term_bounds(call.term, box)
    return nodes if np.all(nodes.size < _LARGEST) else None


def suggested_bound(needed: str, low: float, high: float, integer: bool) -> float | None:
    """A round bound within [low, high] that keeps the term defined, if there is one.

    It is an upper bound if it is negative, and else a lower one.
    """
    if needed == "at least 0":
        return 0.0 if high >= 0 else None
    sign = -1.0 if needed == "away from 0" and -low > high else 1.0
    far = high if sign > 0 else -low
    if far <= 1e-290:
        return None
    return sign if integer else sign * 10.0 ** math.floor(math.log10(_MARGIN * far) + 1e-9)


def within_domains(problem: Problem, columns: Bounds) -> Bounds:
    """The problem's own bounds, with what keeps its terms defined on `columns`.

    That may follow from its constraints, and must not be lost when they are widened.
    """
    held = Bounds.join([problem.linear.columns])
    for batch in problem.batches:
        if needed := needed_range(batch.calls[0].term):
            inputs = batch.inputs.ravel()
            box = columns[inputs]
            if needed == "at least 0":
                held.lower[inputs] = np.maximum(held.lower[inputs], 0.0)
            above, below = inputs[box.lower > 0], inputs[box.upper < 0]
            if needed != "at least 0":
                held.lower[above] = np.maximum(held.lower[above], columns.lower[above] / 2)
                held.upper[below] = np.minimum(held.upper[below], columns.upper[below] / 2)
    return held
