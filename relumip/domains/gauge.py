"""How far points are towards the edge of a convex hull that has the origin inside.

    gauge(p) = least sum(m), where m @ points = p and m >= 0

It is under 1 inside the hull, and 1 on its edge. The LP's dual y is the facet that the ray through
p meets: y @ x <= 1 for all points. These LPs are tiny and come by the thousand, so the simplex
method takes a step in all of them at once.
"""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.run import Run

#: A point is beyond a facet if it exceeds it by this share.
_BEYOND = 1e-11
_LEAST_PIVOT = 1e-9
#: Of ratios that tie, this favours the largest pivot.
_TIE = 1e-13
_STEPS_PER_AXIS = 100
#: Products of this many entries stay in the cache.
_ENTRIES = 1 << 17
#: With more points than this, steps are first sought among those that have served before.
_FEW_POINTS = 2500


@dataclass(frozen=True, eq=False)
class Rays:
    """For each target: `gauges` is never too low, and is exact where the ray `has_facet`.

    There, the target is `weights @ points[corners]`, and `normals` has the facet.
    """

    gauges: Floats
    has_facet: Mask
    normals: Floats
    corners: Indices
    weights: Floats


class Gauge:
    """The ball of `radius` around the origin lies in the hull, or else counts as part of it."""

    def __init__(self, points: Floats, radius: float) -> None:
        self._points = points
        self._radius = radius
        self._has_served = np.full(len(points), len(points) <= _FEW_POINTS)
        self._has_served[0] = True

    def shoot(self, targets: Floats, run: Run, enough: float = -1.0) -> Rays:
        """A ray is given up once its gauge is known to be under `enough`."""
        bases = _Bases(targets, self._radius / 2)
        has_facet = np.zeros(len(targets), dtype=bool)
        moving = np.arange(len(targets))
        waiting = moving[:0]
        served = np.flatnonzero(self._has_served)
        for _ in range(_STEPS_PER_AXIS * (targets.shape[1] + 10)):
            run.check()
            moving = moving[bases.weights[moving].sum(axis=1) >= enough]
            if len(moving):
                best, heights = furthest(bases.normals(moving), self._points[served])
                best = served[best]
                waiting = np.r_[waiting, moving[heights <= 1 + _BEYOND]]
            elif len(waiting) and len(served) < len(self._points):
                moving, waiting = waiting, moving
                best, heights = furthest(bases.normals(moving), self._points)
                has_facet[moving[heights <= 1 + _BEYOND]] = True
                self._has_served[best] = True
                served = np.flatnonzero(self._has_served)
            else:
                has_facet[waiting] = True
                break
            moving, best = moving[heights > 1 + _BEYOND], best[heights > 1 + _BEYOND]
            bases.enter(moving, best, self._points[best])
        # What rounding leaves of a target has a gauge of at most its length over the radius.
        gauges = bases.polished(targets) / self._radius + bases.weights.sum(axis=1)
        normals = bases.normals(np.arange(len(targets)))
        has_facet &= (bases.corners >= 0).all(axis=1)
        return Rays(gauges, has_facet, normals, bases.corners, bases.weights)


class _Bases:
    """A basis for each target. At first it has points on the axes, whose `corners` are -1."""

    def __init__(self, targets: Floats, length: float) -> None:
        signs = np.where(targets < 0, -1.0, 1.0)[:, :, None] * np.eye(targets.shape[1])
        self.corners = np.full(targets.shape, -1)
        self.weights = np.abs(targets) / length
        self._vectors = signs * length
        self._inverses = signs / length

    def normals(self, rays: Indices) -> Floats:
        return np.einsum("nij->nj", self._inverses[rays])

    def enter(self, rays: Indices, corners: Indices, vectors: Floats) -> None:
        """One step of the simplex method for each of these rays."""
        inverses, weights, each = self._inverses[rays], self.weights[rays], np.arange(len(rays))
        steps = np.einsum("nij,nj->ni", inverses, vectors)
        ratios = (weights + _TIE) / np.maximum(steps, _LEAST_PIVOT)
        leaving = np.where(steps > _LEAST_PIVOT, ratios, np.inf).argmin(axis=1)
        pivots = steps[each, leaving]
        steps[each, leaving] -= 1.0
        steps /= pivots[:, None]
        inverses -= steps[:, :, None] * inverses[each, leaving][:, None, :]
        self._inverses[rays] = inverses
        self.weights[rays] = np.maximum(weights - steps * weights[each, leaving][:, None], 0.0)
        self._vectors[rays, leaving] = vectors
        self.corners[rays, leaving] = corners

    def polished(self, targets: Floats) -> Floats:
        """Takes the steps' rounding out of the weights. Returns how far they still miss."""
        missed = targets - np.einsum("ni,nij->nj", self.weights, self._vectors)
        self.weights = np.maximum(self.weights + np.einsum("nij,nj->ni", self._inverses, missed), 0)
        missed = targets - np.einsum("ni,nij->nj", self.weights, self._vectors)
        return np.linalg.norm(missed, axis=1)


def furthest(directions: Floats, points: Floats) -> tuple[Indices, Floats]:
    """The point that is furthest in each direction, and its product with that direction."""
    best = np.empty(len(directions), dtype=np.int64)
    step = max(16, _ENTRIES // len(points))
    for start in range(0, len(directions), step):
        best[start : start + step] = (directions[start : start + step] @ points.T).argmax(axis=1)
    return best, np.einsum("ij,ij->i", directions, points[best])
