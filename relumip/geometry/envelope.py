"""Kernels for the lower envelope of line segments.

A segment is a row (x0, x1, y0, y1) with x0 <= x1. Runs of segments that are already in order are
merged in pairs, as in a merge sort. A *piece* is a row (x0, x1, number of its segment), so values
always come from the original line and rounding does not add up.
"""

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.compiler import helper, kernel

X0, X1, Y0, Y1 = range(4)
SOURCE = 2


@helper
def _height(segments: Floats, number: int, x: float) -> float:
    x0, x1 = segments[number, X0], segments[number, X1]
    y0, y1 = segments[number, Y0], segments[number, Y1]
    return y0 + (y1 - y0) * ((x - x0) / (x1 - x0))


@helper
def _append(
    pieces: Floats, first: int, count: int, start: float, stop: float, number: float
) -> int:
    """Add a piece to the run that begins at `first`. Returns the new count."""
    if stop <= start:
        return count
    if count > first and pieces[count - 1, SOURCE] == number and pieces[count - 1, X1] == start:
        pieces[count - 1, X1] = stop
        return count
    pieces[count, X0] = start
    pieces[count, X1] = stop
    pieces[count, SOURCE] = number
    return count + 1


@helper
def _merge(
    segments: Floats, old: Floats, runs: Indices, new: Floats, first: int, tie: float
) -> int:
    """Merge the two runs between the three `runs`. The first wins unless the second is `tie` lower.

    Returns the new count, or -1 if there is no room.
    """
    i = runs[0]
    j = runs[1]
    count = first
    x = -np.inf
    while i < runs[1] or j < runs[2]:
        if count + 2 > len(new):
            return -1
        left = max(old[i, X0], x) if i < runs[1] else np.inf
        right = max(old[j, X0], x) if j < runs[2] else np.inf
        if left != right:
            earlier = i if left < right else j
            x = min(old[earlier, X1], max(left, right))
            count = _append(new, first, count, min(left, right), x, old[earlier, SOURCE])
        else:
            x = min(old[i, X1], old[j, X1])
            one, other = int(old[i, SOURCE]), int(old[j, SOURCE])
            before = _height(segments, one, left) - _height(segments, other, left)
            after = _height(segments, one, x) - _height(segments, other, x)
            crossing = x
            if max(before, after) > tie:
                if min(before, after) < -tie:
                    crossing = min(x, left + (x - left) * before / (before - after))
                if before >= -tie:
                    one, other = other, one
            count = _append(new, first, count, left, crossing, float(one))
            count = _append(new, first, count, crossing, x, float(other))
        if i < runs[1] and old[i, X1] <= x:
            i += 1
        if j < runs[2] and old[j, X1] <= x:
            j += 1
    return count


@kernel
def lowest(segments: Floats, tie: float, old: Floats, new: Floats, runs: Indices) -> int:
    """Put the envelope of segments of positive width into `new`, with heights as a segment's.

    It is too high by at most `tie` for each round of merging. Returns the number of its segments,
    or -1 if `old` and `new` are too small. `runs` needs two more entries than there are segments.
    """
    n_runs = 0
    count = len(segments)
    for k in range(count):
        old[k, X0], old[k, X1] = segments[k, X0], segments[k, X1]
        old[k, SOURCE] = k
        if k == 0 or segments[k, X0] < segments[k - 1, X1]:
            runs[n_runs] = k
            n_runs += 1
    source, target = old, new
    while n_runs > 1:
        runs[n_runs] = runs[n_runs + 1] = count
        count = 0
        for k in range(0, n_runs, 2):
            first = count
            count = _merge(segments, source, runs[k : k + 3], target, first, tie)
            if count < 0:
                return -1
            runs[k // 2] = first
        n_runs = (n_runs + 1) // 2
        source, target = target, source
    for k in range(count):
        start, stop = source[k, X0], source[k, X1]
        number = int(source[k, SOURCE])
        new[k, X0], new[k, X1] = start, stop
        new[k, Y0], new[k, Y1] = _height(segments, number, start), _height(segments, number, stop)
    return count


@kernel
def clip(
    segments: Floats, low: float, high: float, near: float, same: float, points: Floats
) -> int:
    """Cut the segments to [low, high] in place, and keep those at the front that stay wide.

    One that misses by up to `near` is moved to the end that it misses. One that is left no wider
    than `same` becomes a row (x, y) of `points`, after which comes a NaN. Returns how many stay.
    """
    n_wide = n_points = 0
    for k in range(len(segments)):
        x0, x1 = segments[k, X0], segments[k, X1]
        y0, y1 = segments[k, Y0], segments[k, Y1]
        if x1 < low - near or x0 > high + near:
            continue
        start, stop = min(max(x0, low), high), min(max(x1, low), high)
        if x1 - x0 > same and (start != x0 or stop != x1):
            y0 = _height(segments, k, min(max(start, x0), x1))
            y1 = _height(segments, k, min(max(stop, x0), x1))
        if stop - start > same:
            segments[n_wide, X0], segments[n_wide, X1] = start, stop
            segments[n_wide, Y0], segments[n_wide, Y1] = y0, y1
            n_wide += 1
        else:
            points[n_points, 0], points[n_points, 1] = start, min(y0, y1)
            n_points += 1
    points[n_points, 0] = np.nan
    return n_wide


@kernel
def straighten(curve: Floats, same: float, error: float) -> int:
    """Join neighbouring segments in place, where one line stays within `error` of them all.

    [least, most] are the slopes from the line's start that pass every joint so far.
    """
    count = 0
    least, most = -np.inf, np.inf
    for k in range(len(curve)):
        last = count - 1
        if count and curve[k, X0] - curve[last, X1] <= same:
            x, y = curve[last, X0], curve[last, Y0]
            run = curve[last, X1] - x
            least = max(least, (max(curve[last, Y1], curve[k, Y0]) - error - y) / run)
            most = min(most, (min(curve[last, Y1], curve[k, Y0]) + error - y) / run)
            if least <= (curve[k, Y1] - y) / (curve[k, X1] - x) <= most:
                curve[last, X1], curve[last, Y1] = curve[k, X1], curve[k, Y1]
                continue
        for field in range(4):
            curve[count, field] = curve[k, field]
        count += 1
        least, most = -np.inf, np.inf
    return count
