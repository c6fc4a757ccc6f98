"""Single smooth neurons as shapes for the search: each with its hull in the box in hand.

A point is the arguments and then the result. A shape's `sides` say what must hold of the result:
1 that it is not under the function, and -1 that it is not over it. Its cuts are `weights @ point <=
limit`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats
from relumip.network.activation import PRODUCT, Activation
from relumip.network.bounds import Bounds
from relumip.network.terms import Interval, curvature, image, intervals, preimages

Cut = tuple[Floats, float]

#: Values are widened by this share of their size, for the rounding of a library's functions.
_ERROR = 1e-12
#: A result's bounds are widened by this share of its unit, which is more than a solver moves them.
_MARGIN = 1e-8
#: A tangent that is steeper than this, in the shape's units, is taken further from the point.
_STEEP = 1e7
_GRID = np.linspace(0.0, 1.0, 25)


class _Neuron(ABC):
    def __init__(
        self, activation: Activation, bounds: Bounds, units: Floats, sides: Sequence[int]
    ) -> None:
        self.n_inputs = len(bounds)
        self.units = units
        self._activation = activation
        self._sides = sides
        self._margins = (_MARGIN * units).tolist()
        self._whole = self._box = intervals(bounds)

    def enclose(self, box: Bounds) -> Bounds | None:
        *arguments, (least, most) = intervals(box)
        self._box = [
            (_clipped(low, whole), _clipped(high, whole))
            for (low, high), whole in zip(arguments, self._whole, strict=True)
        ]
        margins = self._margins
        least, most = least - margins[-1], most + margins[-1]
        low, high = image(self._activation, self._box)
        ends = preimages(self._activation, self._box, (least, most))
        ends.append((max(low, least), min(high, most)))
        if any(a > b + margin for (a, b), margin in zip(ends, margins, strict=True)):
            return None
        return Bounds(np.array(list(map(min, ends))), np.array(list(map(max, ends))))

    def error(self, point: Floats) -> float:
        shortfall = self._shortfall(point)
        return max([0.0, *(side * shortfall for side in self._sides)]) / float(self.units[-1])

    @abstractmethod
    def _shortfall(self, point: Floats) -> float:
        """How far the result is under the function."""

    def _side(self, point: Floats) -> int:
        return 1 if self._shortfall(point) > 0 else -1


class CurveShape(_Neuron):
    @property
    def _curvature(self) -> int:
        return curvature(self._activation, *self._box[0])

    def is_convex_at(self, point: Floats) -> bool:
        return self._side(point) == self._curvature

    def cuts(self, point: Floats) -> list[Cut]:
        """side * result >= slope * t + offset, where that line is under side * f."""
        side, (low, high) = self._side(point), self._box[0]
        at = _clipped(point[0], self._box[0])
        if side == self._curvature:
            slope, offset = self._tangent(side, at, point)
        elif self._curvature or low == high:
            left, right = (side * self._activation.values(np.array([low, high]))).tolist()
            slope = (right - left) / (high - low) if high > low else 0.0
            offset = min(left - slope * low, right - slope * high)
        else:
            slope, offset = self._envelope(side, at)
        offset -= _ERROR * (abs(offset) + 2 * abs(slope) * max(abs(low), abs(high)))
        return [(np.array([slope, -side]), -offset)]

    def scores(self, point: Floats) -> Floats:
        return np.array([0.0 if self.is_convex_at(point) else 1.0])

    def _shortfall(self, point: Floats) -> float:
        at = np.array([_clipped(point[0], self._whole[0])])
        return float(self._activation.values(at)[0] - point[1])

    def _tangent(self, side: int, at: float, point: Floats) -> tuple[float, float]:
        """Where the curve is too steep, as a root is at 0, the best tangent that is not."""
        activation, (low, high) = self._activation, self._box[0]
        steepest = _STEEP * self.units[1] / self.units[0]
        touching = np.array([at])
        if abs(activation.slopes(touching)[0]) > steepest:
            far = low if at - low > high - at else high
            touching = at + (far - at) * 0.5 ** np.arange(50)
        slopes = side * activation.slopes(touching)
        offsets = side * activation.values(touching) - slopes * touching
        heights = np.where(np.abs(slopes) > steepest, -np.inf, offsets + slopes * point[0])
        best = int(heights.argmax())
        return float(slopes[best]), float(offsets[best])

    def _envelope(self, side: int, at: float) -> tuple[float, float]:
        """The slope comes from samples. The offset holds between them too."""
        activation = self._activation
        grid = _grid(*self._box[0], [at])
        own = side * float(activation.slopes(np.array([at]))[0])
        slope = _supporting_slope(grid, side * activation.values(grid), at, own)
        offsets = activation.offsets(
            np.full(len(grid) - 1, side * slope), Bounds(grid[:-1], grid[1:])
        )
        return slope, float(offsets.lower.min() if side > 0 else -offsets.upper.max())


@dataclass(frozen=True, eq=False)
class Limit:
    """side * y <= side * g(x), where x is the factor `along` and y the other.

    g is linear between the `knots`, at which it has the `values`.
    """

    along: int
    side: int
    knots: Floats
    values: Floats


class ProductShape(_Neuron):
    """Where one factor limits the other, as a price does sales, the box alone is a poor guide."""

    def __init__(
        self, bounds: Bounds, units: Floats, sides: Sequence[int], limits: Sequence[Limit] = ()
    ) -> None:
        super().__init__(PRODUCT, bounds, units, sides)
        self._limits = limits

    def is_convex_at(self, point: Floats) -> bool:
        return False

    def cuts(self, point: Floats) -> list[Cut]:
        """The deepest of McCormick's rows, and of those that the limits give."""
        side, (first, second) = self._side(point), self._box
        cuts = [
            (side * np.array([b, a, -1.0]), side * a * b + _ERROR * abs(a * b))
            for a, b in zip(first, second[::side], strict=True)
        ]
        for limit in self._limits:
            low, high = self._box[limit.along]
            ends = {low, min(low, 0.0)} if side != limit.side else {high, max(high, 0.0)}
            cuts += [self._by_limit(limit, side, end, point) for end in sorted(ends) if low < high]
        return [max(cuts, key=lambda cut: cut[0] @ point - cut[1])]

    def scores(self, point: Floats) -> Floats:
        """By the root of the share that is left of each factor's interval.

        Even blame splits one factor for ever. Blame by the share itself splits both in turn, and
        leaves the search too little room to learn which pays.
        """
        left = [
            math.sqrt((high - low) / (most - least or 1.0))
            for (low, high), (least, most) in zip(self._box, self._whole, strict=True)
        ]
        return np.array(left) / (sum(left) or 1.0)

    def _shortfall(self, point: Floats) -> float:
        x, y, result = point.tolist()
        return float(x * y - result)

    def _by_limit(self, limit: Limit, side: int, end: float, point: Floats) -> Cut:
        """Multiply the limit by x - end, which keeps its sign, and put a line in for the rest.

        That gives side (w - end y) >= h(x) = side (x - end) g(x), a parabola on each piece.
        """
        low, high = self._box[limit.along]
        at = _clipped(point[limit.along], (low, high))
        inner = limit.knots[(limit.knots > low) & (limit.knots < high)]
        grid = _grid(low, high, [at, *inner])
        g = np.interp(grid, limit.knots, limit.values)
        heights = side * (grid - end) * g
        # On a piece, h is its chord less bulge * s (1 - s) at the share s of it.
        steps, rises = np.diff(grid), np.diff(heights)
        bulges = side * np.diff(g) * steps
        piece = min(int(np.searchsorted(grid, at)), len(steps) - 1)
        own = (rises[piece] - bulges[piece]) / steps[piece]
        slope = _supporting_slope(grid, heights, at, own)
        offsets = heights - slope * grid
        is_dip = bulges > np.abs(np.diff(offsets))
        dips = offsets[:-1][is_dip] - (bulges - np.diff(offsets))[is_dip] ** 2 / (
            4 * bulges[is_dip]
        )
        size = max(abs(low), abs(high), abs(end)) * (np.abs(limit.values).max() + abs(slope))
        offset = min(offsets.min(), dips.min(initial=np.inf)) - 10 * _ERROR * size
        weights = np.full(3, -float(side))
        weights[[limit.along, 1 - limit.along]] = slope, side * end
        return weights, -float(offset)


def _clipped(value: float, interval: Interval) -> float:
    return min(max(float(value), interval[0]), interval[1])


def _grid(low: float, high: float, more: Sequence[float]) -> Floats:
    return np.unique(np.concatenate([np.minimum(low + (high - low) * _GRID, high), [high], more]))


def _supporting_slope(grid: Floats, heights: Floats, at: float, own: float) -> float:
    """The slope of the samples' lower hull at one of them. At a corner, the nearest to `own`."""
    k = int(np.searchsorted(grid, at))
    apart = np.abs(grid - at) > 1e-6 * (grid[-1] - grid[0])
    left, right = apart & (grid < at), apart & (grid > at)
    least = ((heights[left] - heights[k]) / (grid[left] - at)).max(initial=-np.inf)
    most = ((heights[right] - heights[k]) / (grid[right] - at)).min(initial=np.inf)
    if least <= most:
        return _clipped(own, (least, most))
    chords = (heights[right] - heights[left, None]) / (grid[right] - grid[left, None])
    under = heights[left, None] + chords * (at - grid[left, None])
    return float(chords.flat[under.argmin()])
