"""Rows that enclose smooth neurons. They only relax them, so a search must hold the rest.

A curve y = f(t) gets `under <= y - s t <= over` for the slope s of its chord and of some tangents.
A product w = x y gets McCormick's rows: (x - a)(y - b) keeps its sign for each corner (a, b).
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from relumip.arrays import Floats, Indices, roundoff
from relumip.milp.builder import Builder
from relumip.network.activation import PRODUCT, Activation
from relumip.network.bounds import Bounds

#: Where the tangents touch, as shares of the interval.
_TANGENTS = np.linspace(0.0, 1.0, 5)
#: Beside the curve's height over its width, a slope beyond these would only trouble an LP.
_FLAT, _STEEP = 1e-7, 1e3


@dataclass(frozen=True, eq=False)
class Curves:
    """Each column of `results` is the activation at a row of `arguments`, which keep to `bounds`.

    A product has two arguments, and its result is the whole of it. A curve has one.
    """

    activation: Activation
    arguments: Indices
    results: Indices
    bounds: Bounds

    def fill(self, values: Floats) -> None:
        """Complete `values` from the arguments."""
        passed = self.activation.values(values[self.arguments.ravel()])
        values[self.results] = passed.reshape(self.arguments.shape).sum(axis=1)


def add_curves(builder: Builder, curves: Curves) -> None:
    if curves.activation == PRODUCT:
        _add_corners(builder, curves)
    else:
        _add_lines(builder, curves)


def _add_lines(builder: Builder, curves: Curves) -> None:
    """The offsets are taken on each side of where a line touches, which makes them exact there."""
    activation, bounds = curves.activation, curves.bounds
    low, high, width = bounds.lower, bounds.upper, bounds.width
    band = activation.band(Bounds(low.ravel(), high.ravel()))
    height = (band.most - band.least)[:, None]
    touching = np.minimum(low + width * np.append(0.5, _TANGENTS), high)
    slopes = activation.slopes(touching)
    slopes[:, 0] = band.slope
    rises = np.abs(slopes) * width
    slopes[rises <= _FLAT * height] = 0.0
    is_kept = (rises <= _STEEP * height) & (slopes != 0)
    is_kept[:, 0] = True
    neurons = np.nonzero(is_kept)[0]
    slopes, touching = slopes[is_kept], touching[is_kept]
    left = activation.offsets(slopes, Bounds(low[neurons, 0], touching))
    right = activation.offsets(slopes, Bounds(touching, high[neurons, 0]))
    sides = Bounds(np.minimum(left.lower, right.lower), np.maximum(left.upper, right.upper))
    rows = builder.add_rows(sides)
    builder.add_entries(rows, curves.results[neurons], 1.0)
    builder.add_entries(rows, curves.arguments[neurons, 0], -slopes)


def _add_corners(builder: Builder, curves: Curves) -> None:
    """sign (b x + a y - w) <= sign a b, where the sign is that of (x - a)(y - b)."""
    ends = curves.bounds.lower, curves.bounds.upper
    for i, j in product(range(2), repeat=2):
        a, b, sign = ends[i][:, 0], ends[j][:, 1], 1.0 if i == j else -1.0
        rows = builder.add_limits(sign * a * b + roundoff(2) * np.abs(a * b))
        builder.add_entries(rows, curves.arguments[:, 0], sign * b)
        builder.add_entries(rows, curves.arguments[:, 1], sign * a)
        builder.add_entries(rows, curves.results, -sign)
