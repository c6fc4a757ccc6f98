"""Piecewise-linear curves: the least cost y at each value x of one number.

A curve is an array of segments (x0, x1, y0, y1), sorted by x0. It may have gaps and jumps, and a
lone point is a segment with x0 == x1. Where two segments hold an x, the lower counts.
"""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices, spans
from relumip.geometry.envelope import X0, X1, Y0, Y1, clip, lowest, straighten

#: No merge sort here has more rounds.
_MAX_ROUNDS = 32


@dataclass(frozen=True)
class Precision:
    """Values of x up to `same` apart are one, and what misses by up to `near` is taken to touch.

    `near` is far the larger, so that rounding never cuts off a value that is reached. An envelope
    is too high by at most 3 times `error`.
    """

    same: float
    near: float
    error: float


def point(x: float, y: float) -> Floats:
    return np.array([[x, x, y, y]])


def segments(x0: Floats, x1: Floats, y0: Floats, y1: Floats) -> Floats:
    """From ends in either order."""
    rows = np.empty((len(x0), 4))
    backwards = x0 > x1
    rows[:, X0], rows[:, X1] = np.minimum(x0, x1), np.maximum(x0, x1)
    rows[:, Y0], rows[:, Y1] = np.where(backwards, y1, y0), np.where(backwards, y0, y1)
    return rows


def heights(curve: Floats, x: Floats) -> Floats:
    """The height of each segment at its own x, or at its end that is nearest to that."""
    width = curve[:, X1] - curve[:, X0]
    share = np.minimum(np.maximum(x - curve[:, X0], 0.0), width) / np.maximum(width, 1e-300)
    return curve[:, Y0] + share * (curve[:, Y1] - curve[:, Y0])


def breakpoints(curve: Floats) -> tuple[Floats, Floats]:
    """The segments' ends, without those that repeat the one before."""
    x, y = curve[:, :2].ravel(), curve[:, 2:].ravel()
    new = np.ones(len(x), dtype=bool)
    new[1:] = (x[1:] != x[:-1]) | (y[1:] < y[:-1])
    return x[new], y[new]


def least(curve: Floats) -> tuple[float, float]:
    """The lowest point."""
    row, end = divmod(int(curve[:, 2:].argmin()), 2)
    return float(curve[row, X0 + end]), float(curve[row, Y0 + end])


def scaled(curve: Floats, factor: float) -> Floats:
    """The curve over factor * x."""
    if factor == 0:
        return point(0.0, least(curve)[1])
    ordered = curve if factor > 0 else curve[::-1][:, [X1, X0, Y1, Y0]]
    return ordered * [factor, factor, 1.0, 1.0]


def convolved(first: Floats, second: Floats) -> Floats:
    """Segments whose envelope is the least first(a) + second(b) at each x = a + b.

    Between breakpoints the sum is linear in a, so it is least where a or b is at a breakpoint.
    """
    parts = []
    for moved, by in ((first, second), (second, first)):
        x, y = breakpoints(by)
        shifts = np.column_stack([x, x, y, y])
        parts.append((shifts[:, None] + moved).reshape(-1, 4))
    return np.concatenate(parts)


def envelope(
    rows: Floats, precision: Precision, low: float = -np.inf, high: float = np.inf
) -> Floats:
    """The lower envelope of segments on [low, high]. `rows` is used up."""
    same, near = precision.same, precision.near
    wide, points = _clipped(rows, low, high, near, same)
    room = 2 * len(wide) + 16
    while True:
        old, new = np.empty((2, room, 4))
        runs = np.empty(len(wide) + 2, dtype=np.int64)
        if (count := lowest(wide, precision.error / _MAX_ROUNDS, old, new, runs)) >= 0:
            break
        room *= 4
    curve, slivers = _clipped(new[:count], -np.inf, np.inf, 0.0, same)
    lone = _lone(np.concatenate([points, slivers]), curve, precision)
    curve = curve[: straighten(curve, same, precision.error)]
    if not len(lone):
        return curve.copy()
    both = np.concatenate([lone[:, [0, 0, 1, 1]], curve])
    return both[np.argsort(both[:, X0], kind="stable")]


def _clipped(rows: Floats, low: float, high: float, near: float, same: float) -> tuple[Floats, ...]:
    points = np.zeros((len(rows) + 1, 2))
    n_wide = clip(rows, low, high, near, same, points)
    return rows[:n_wide], points[: np.isnan(points[:, 0]).argmax()]


def _lone(points: Floats, curve: Floats, precision: Precision) -> Floats:
    """The points that are lower than the curve beside them, and than any other in their place."""
    if len(points) and len(curve):
        x, y = points.T
        after = np.searchsorted(curve[:, X0], x + precision.same, side="right")
        hidden = np.zeros(len(points), dtype=bool)
        for back in (1, 2):
            beside = curve[np.maximum(after - back, 0)]
            reaches = (beside[:, X0] <= x + precision.same) & (x - precision.same <= beside[:, X1])
            hidden |= reaches & (heights(beside, x) <= y + precision.error)
        points = points[~hidden]
    if len(points) < 2:
        return points
    points = points[np.argsort(points[:, 0])]
    firsts = np.flatnonzero(np.diff(points[:, 0], prepend=-np.inf) > precision.same)
    return np.column_stack([points[firsts, 0], np.minimum.reduceat(points[:, 1], firsts)])


def under_line(curve: Floats, height: float, slope: float) -> Floats:
    """The part of the curve where y <= height + slope * x."""
    excess = curve[:, 2:] - (height + slope * curve[:, :2])
    kept = excess.min(axis=1) <= 0
    curve, excess = curve[kept], excess[kept]
    for end in (0, 1):
        cut = np.flatnonzero(excess[:, end] > 0)
        share = excess[cut, end] / (excess[cut, end] - excess[cut, 1 - end])
        for field in (X0, Y0):
            curve[cut, field + end] += share * (
                curve[cut, field + 1 - end] - curve[cut, field + end]
            )
    return curve[np.argsort(curve[:, X0], kind="stable")]


def overlaps(
    curve: Floats, start: Floats, stop: Floats, precision: Precision
) -> tuple[Indices, Floats, Floats, Floats]:
    """Where intervals of x, each from its `start` to its `stop`, meet the curve's segments.

    Returns the interval's number for each meeting. For the meeting's two ends, in two columns, come
    their shares of the way along the interval, and the curve's x and y there.
    """
    low, high = np.minimum(start, stop) - precision.near, np.maximum(start, stop) + precision.near
    first = np.searchsorted(np.maximum.accumulate(curve[:, X1]), low)
    interval, piece = spans(first, np.searchsorted(curve[:, X0], high, side="right"))
    meets = curve[piece, X1] >= low[interval]
    interval = interval[meets]
    met = curve[piece[meets]]
    origin = start[interval, None]
    length = (stop - start)[interval, None]
    is_point = np.abs(length) <= precision.same
    shares = np.clip((met[:, :2] - origin) / np.where(is_point, 1.0, length), 0.0, 1.0)
    shares = np.where(is_point, [0.0, 1.0], shares)
    x = np.clip(origin + shares * length, met[:, [X0]], met[:, [X1]])
    return interval, shares, x, np.column_stack([heights(met, x[:, 0]), heights(met, x[:, 1])])
