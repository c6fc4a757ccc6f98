"""A kernel for the point of a convex hull that is nearest to a target (Wolfe, 1976).

Nothing rests on its accuracy: it only proposes the direction of a cut, whose right-hand side is
then taken from all the points.
"""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.compiler import helper, kernel, whole
from relumip.geometry.vectors import add_multiple, copy, fill

_MAX_STEPS = 60


class Corral(NamedTuple):
    """Affinely independent points, and a convex combination of them."""

    members: Indices
    weights: Floats
    #: The members, and their combination, measured from the target.
    offsets: Floats
    gap: Floats
    # Scratch space for the nearest point of the members' affine hull.
    basis: Floats
    triangle: Floats
    affine: Floats


def _new_corral(dimension: int) -> Corral:
    size = dimension + 2
    return Corral(
        members=np.zeros(size, dtype=np.int64),
        weights=np.zeros(size),
        offsets=np.zeros((size, dimension)),
        gap=np.zeros(dimension),
        basis=np.zeros((size, dimension)),
        triangle=np.zeros((size, size)),
        affine=np.zeros(size),
    )


def nearest(points: Floats, target: Floats, scale: Floats) -> Corral:
    """The columns of `points` whose combination is nearest, with the coordinates times `scale`."""
    corral = _new_corral(len(target))
    heights = np.empty(points.shape[1])
    size = _approach(np.ascontiguousarray(points), target, scale, corral, heights)
    return corral._replace(weights=corral.weights[:size], offsets=corral.offsets[:size])


@kernel
def _approach(
    points: Floats, target: Floats, scale: Floats, corral: Corral, heights: Floats
) -> int:
    """Find the nearest point in the hull of the columns of `points`, in units of 1 / `scale`.

    Returns the number of members in the corral. `heights` is scratch space, one for each point.
    """
    gap = corral.gap
    size = whole(0)
    fill(gap, 0.0)
    for _ in range(_MAX_STEPS):
        fill(heights, 0.0)
        level = _dot(gap, gap)
        for i in range(len(gap)):
            add_multiple(heights, gap[i] * scale[i], points[i])
        lowest = 0
        for point in range(len(heights)):
            if heights[point] < heights[lowest]:
                lowest = point
        for i in range(len(gap)):
            corral.offsets[size, i] = (points[i, lowest] - target[i]) * scale[i]
        if size and (_dot(gap, corral.offsets[size]) > level * (1 - 1e-4) or level < 1e-22):
            break
        corral.members[size], corral.weights[size] = lowest, 0.0
        if not _project(corral, size + 1):
            break
        size = _settle(corral, size + 1)
        if size > len(gap):
            break
    return size


@helper
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@helper
def _project(corral: Corral, size: int) -> bool:
    """Find the nearest point of the members' affine hull. False if they are not independent.

    Gram-Schmidt, done twice, on the members' differences; the first member comes last, and what is
    left of it is the point.
    """
    basis, triangle = corral.basis, corral.triangle
    for k in range(size):
        vector = basis[k]
        copy(vector, corral.offsets[(k + 1) % size])
        if k < size - 1:
            add_multiple(vector, -1.0, corral.offsets[0])
        fill(triangle[k], 0.0)
        for step in range(2 * k):
            other = basis[step % k]
            share = _dot(vector, other) / _dot(other, other)
            triangle[k, step % k] += share
            add_multiple(vector, -share, other)
        if k < size - 1 and _dot(vector, vector) < 1e-24:
            return False
    copy(corral.gap, basis[size - 1])
    corral.affine[0] = 1.0
    for k in range(size - 2, -1, -1):
        weight = -triangle[size - 1, k]
        for later in range(k + 1, size - 1):
            weight -= triangle[later, k] * corral.affine[later + 1]
        corral.affine[k + 1] = weight
        corral.affine[0] -= weight
    return True


@helper
def _settle(corral: Corral, size: int) -> int:
    """Move towards the projection, dropping each member whose weight runs out on the way."""
    weights, affine = corral.weights, corral.affine
    while True:
        step, leaving = 1.0, -1
        for k in range(size):
            if affine[k] < 0 and weights[k] <= step * (weights[k] - affine[k]):
                step = weights[k] / (weights[k] - affine[k])
                leaving = k
        for k in range(size):
            weights[k] += step * (affine[k] - weights[k])
        if leaving < 0:
            return size
        size -= 1
        corral.members[leaving], weights[leaving] = corral.members[size], weights[size]
        copy(corral.offsets[leaving], corral.offsets[size])
        if not _project(corral, size):
            return size
