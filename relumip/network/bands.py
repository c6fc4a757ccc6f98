"""Bands: two parallel lines that enclose an activation on an interval.

The slope s is the chord's, and the offsets are the extremes of g(x) = f(x) - s x. Between two bends
the slope of g is monotone, so g has at most one extreme inside each such piece. The tangents at any
two points on either side of it bound that extreme, however roughly the points were chosen.

As in `curves`, each function serves both arrays and the kernels' single numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from relumip.arrays import UNIT_ROUNDOFF
from relumip.network.curves import CURVES, TINY, Real, choose, curve_at

#: Library functions are not correctly rounded, and a tail such as exp(-x^2 / 2) magnifies the
#: rounding of its argument up to 2,000 times before it underflows.
_ERROR = 4096 * UNIT_ROUNDOFF
#: The tangents close in until they overshoot by less than this share of the piece's height.
_CLOSE = 0.02
_MAX_STEPS = 12


class Band(NamedTuple):
    """`under <= f(x) - slope * x <= over` and `least <= f(x) <= most`, in exact arithmetic."""

    slope: Real
    under: Real
    over: Real
    least: Real
    most: Real


class _Point(NamedTuple):
    x: Real
    value: Real
    rate: Real


def _pieces() -> np.ndarray:
    """For each curve and piece, its start and stop: just inside the bends, which may be kinks."""
    n_pieces = 1 + max(len(curve.bends) for curve in CURVES.values())
    pieces = np.full((len(CURVES), n_pieces, 2), np.inf)
    for ends, curve in zip(pieces, CURVES.values(), strict=True):
        bends = np.array(curve.bends)
        inward = 4 * UNIT_ROUNDOFF * np.abs(bends) + TINY
        ends[: len(bends) + 1, 0] = [-np.inf, *(bends + inward)]
        ends[: len(bends), 1] = bends - inward
    return pieces


_PIECES = _pieces()
_RISES = np.array([curve.rises for curve in CURVES.values()])
_STRETCHES = np.array([curve.stretch for curve in CURVES.values()])


def anywhere(condition: Any) -> bool:
    return bool(np.any(condition))


def curve_band(number: int, parameter: float, low: Real, high: Real) -> Band:
    """The band of a numbered curve on [low, high]. One that overflows is infinite."""
    left, right = _point(number, parameter, low), _point(number, parameter, high)
    chord = (right.value - left.value) / (high - low)
    slope = choose(np.isfinite(chord), chord, 0.0)
    under, over = _extremes(number, parameter, slope, left, right)
    if _RISES[number]:
        least, most = _at_ends(0.0, left, right)
    else:
        least, most = _extremes(number, parameter, 0.0, left, right)
    return Band(slope, under, over, least, most)


def curve_offsets(number: int, parameter: float, slope: Real, low: Real, high: Real) -> Any:
    """Bounds from under and over on f(x) - slope * x for x in [low, high], for any slope."""
    left, right = _point(number, parameter, low), _point(number, parameter, high)
    return _extremes(number, parameter, slope, left, right)


def product_band(low: Real, high: Real, other_low: Real, other_high: Real) -> Band:
    """For half the product of x and y. The lines hold only when added to those for y.

    With the middles m and n, x y = n x + m y - m n + (x - m)(y - n).
    """
    middle, other_middle = (low + high) / 2, (other_low + other_high) / 2
    radius = np.maximum(high - middle, middle - low)
    other_radius = np.maximum(other_high - other_middle, other_middle - other_low)
    centre = -middle * other_middle / 2
    reach = radius * other_radius / 2
    reach = reach + 8 * UNIT_ROUNDOFF * (reach + np.abs(centre)) + TINY
    by_low = low * other_low / 2, low * other_high / 2
    by_high = high * other_low / 2, high * other_high / 2
    least = np.minimum(np.minimum(by_low[0], by_low[1]), np.minimum(by_high[0], by_high[1]))
    most = np.maximum(np.maximum(by_low[0], by_low[1]), np.maximum(by_high[0], by_high[1]))
    least = least - 4 * UNIT_ROUNDOFF * np.abs(least) - TINY
    most = most + 4 * UNIT_ROUNDOFF * np.abs(most) + TINY
    return Band(other_middle, centre - reach, centre + reach, least, most)


def _point(number: int, parameter: float, x: Real) -> _Point:
    value, rate = curve_at(number, parameter, x)
    return _Point(x, value, rate)


def _either(condition: Any, chosen: _Point, other: _Point) -> _Point:
    return _Point(
        choose(condition, chosen.x, other.x),
        choose(condition, chosen.value, other.value),
        choose(condition, chosen.rate, other.rate),
    )


def _height(point: _Point, slope: Real) -> tuple[Real, Real]:
    """g at the point, and a bound on its error."""
    line = slope * point.x
    return point.value - line, _ERROR * (np.abs(point.value) + np.abs(line)) + TINY


def _including(least: Real, most: Real, point: _Point, slope: Real) -> tuple[Real, Real]:
    height, error = _height(point, slope)
    return np.minimum(least, height - error), np.maximum(most, height + error)


def _at_ends(slope: Real, left: _Point, right: _Point) -> tuple[Real, Real]:
    least, most = _including(np.inf, -np.inf, left, slope)
    least, most = _including(least, most, right, slope)
    return choose(np.isnan(least), -np.inf, least), choose(np.isnan(most), np.inf, most)


def _extremes(
    number: int, parameter: float, slope: Real, left: _Point, right: _Point
) -> tuple[Real, Real]:
    least, most = _at_ends(slope, left, right)
    for piece in range(_PIECES.shape[1]):
        start, stop = _PIECES[number, piece, 0], _PIECES[number, piece, 1]
        if not anywhere((left.x < stop) & (start < right.x)):
            continue
        first, last = left, right
        if anywhere(left.x < start):
            first = _point(number, parameter, np.minimum(np.maximum(left.x, start), right.x))
            least, most = _including(least, most, first, slope)
        if anywhere(right.x > stop):
            last = _point(number, parameter, np.maximum(np.minimum(right.x, stop), left.x))
            least, most = _including(least, most, last, slope)
        has_peak = (first.rate > slope) & (slope > last.rate)
        has_dip = (first.rate < slope) & (slope < last.rate)
        if anywhere(has_peak | has_dip):
            sign = choose(has_peak, 1.0, choose(has_dip, -1.0, 0.0))
            peak = _peak(number, parameter, slope, sign, first, last)
            most = choose(has_peak, np.maximum(most, peak), most)
            least = choose(has_dip, np.minimum(least, -peak), least)
    return choose(np.isnan(least), -np.inf, least), choose(np.isnan(most), np.inf, most)


def _peak(
    number: int, parameter: float, slope: Real, sign: Real, first: _Point, last: _Point
) -> Real:
    """A bound on sign * g, which is concave, rises at `first` and falls at `last`.

    Left of any x it is under the first tangent at x, and right of x under the last tangent at x.
    That is least where the two meet, and the next point is taken there, unless it is known where g
    is level: tanh has the slope s at the points +-arccosh(1 / sqrt(s)).
    """
    base = np.minimum(sign * _height(first, slope)[0], sign * _height(last, slope)[0])
    peak = base + np.inf
    stretch = _STRETCHES[number]
    for count in range(_MAX_STEPS):
        before, before_error = _height(first, slope)
        after, after_error = _height(last, slope)
        rise, fall = sign * (first.rate - slope), sign * (slope - last.rate)
        width = last.x - first.x
        meeting = (sign * (after - before) + fall * width) / (rise + fall)
        meeting = np.minimum(np.maximum(meeting, 0.0), width)
        top = np.maximum(sign * before + rise * meeting, sign * after + fall * (width - meeting))
        peak = np.minimum(peak, top + before_error + after_error + _ERROR * np.abs(top))
        overshoot = top - np.maximum(sign * before, sign * after)
        if not anywhere(overshoot > _CLOSE * (top - base) + before_error + after_error):
            break
        step = np.minimum(np.maximum(meeting, 0.01 * width), 0.99 * width)
        if stretch and not count:
            root = stretch * np.sqrt(slope)
            level = sign * stretch * np.log((1 + np.sqrt(1 - root * root)) / root) - first.x
            step = choose((level > 0) & (level < width), level, step)
        probe = _point(number, parameter, first.x + step)
        still_rises = sign * (probe.rate - slope) > 0
        first = _either(still_rises, probe, first)
        last = _either(still_rises, last, probe)
    return peak
