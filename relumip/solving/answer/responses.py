"""A network's outputs as one input at a time moves away from the solution."""

import math
from typing import Any

import numpy as np

from relumip.arrays import Floats
from relumip.problem.model import Call, Problem
from relumip.run import Run
from relumip.text.json import finite

_POINTS = 49
_MAX_INPUTS = 16
#: A curve goes this share of the data's range beyond each of its ends.
_MARGIN = 0.1
#: Bounds that are this many times wider than the value stand for "no limit".
_WIDE = 1e4
#: Curves of a network with more weights than this are not worth overrunning a time limit for.
_SMALL = 20_000


def responses(
    problem: Problem, call: Call, values: Floats, max_curves: int, run: Run
) -> list[dict[str, Any]]:
    """For the first inputs of `call`. The solution's own value is among the points."""
    network, point = call.network, values[call.inputs]
    found = []
    for position in range(min(network.n_inputs, _MAX_INPUTS, max_curves // network.n_outputs)):
        if run.over and network.weights.nnz > _SMALL:
            break
        ends = _span(problem, call, position, point[position])
        x = np.array(sorted({*np.linspace(*ends, _POINTS).tolist(), point[position]}))
        points = np.tile(point, (len(x), 1))
        points[:, position] = x
        with np.errstate(all="ignore"):
            curves = network.evaluate(points).T
        found.append({"input": position, "x": _rounded(x), "y": list(map(_rounded, curves))})
    return found


def _span(problem: Problem, call: Call, position: int, value: float) -> tuple[float, float]:
    """The data's range with a margin, or else the argument's bounds, or else around the value."""
    if call.domain is not None:
        low, high = call.domain.inputs.lower[position], call.domain.inputs.upper[position]
        if 0 < high - low < math.inf:
            return low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    columns, column = problem.linear.columns, call.inputs[position]
    low, high = columns.lower[column], columns.upper[column]
    if 0 < high - low < _WIDE * max(abs(value), 1.0):
        return low, high
    reach = abs(value) / 2 or 1.0
    return value - reach, value + reach


def _rounded(curve: Floats) -> list[float | None]:
    """To five digits of the curve's own variation."""
    known = curve[np.isfinite(curve)].tolist() or [0.0]
    variation = max(known) - min(known) or abs(known[0]) or 1.0
    digits = 4 - math.floor(math.log10(min(variation, 1e300)))
    return [finite(round(value, digits)) for value in curve.tolist()]
