"""The facets of a convex hull of few dimensions, or of such a slice through any hull.

The origin is inside, and a facet is the y of `y @ x <= 1`. None stands for too many, or for a hull
that rounding blurs.
"""

import numpy as np

from relumip.arrays import Floats
from relumip.domains.gauge import Gauge
from relumip.run import Run

_ROUNDS = 60
#: A slice is given up at this many facets, as each takes a few LPs.
_MOST_FACETS = 5000
_ON_EDGE = 1 + 1e-8
_DIGITS = 11


def hull_facets(points: Floats) -> Floats | None:
    found = _hull(points)
    return None if found is None else found[0]


def slice_facets(points: Floats, rank: int, radius: float, run: Run) -> Floats | None:
    """Of the slice in which all but the last `rank` coordinates are 0. It has a ball of `radius`.

    A box around the slice is cut down: a ray to each corner finds the facet that cuts it off, until
    all corners are in the hull. The corners are the facets of the facets' own hull.
    """
    gauge, longest = Gauge(points, radius), np.linalg.norm(points, axis=1).max()
    facets = np.r_[np.eye(rank), -np.eye(rank)] / (2 * longest)
    inside: set[bytes] = set()
    for _ in range(_ROUNDS):
        if len(facets) > _MOST_FACETS or (found := _hull(facets)) is None:
            return None
        corners, facets = found
        corners = corners[[_key(corner) not in inside for corner in corners]]
        rays = gauge.shoot(np.pad(corners, ((0, 0), (points.shape[1] - rank, 0))), run, _ON_EDGE)
        is_cut = rays.gauges > _ON_EDGE
        if not is_cut.any():
            return facets
        if not rays.has_facet[is_cut].all():
            return None
        inside.update(map(_key, corners[~is_cut]))
        facets = np.r_[facets, _distinct(rays.normals[is_cut, -rank:])]
    return None


def _hull(points: Floats) -> tuple[Floats, Floats] | None:
    """The facets and the vertices."""
    from scipy.spatial import ConvexHull, QhullError

    if points.shape[1] == 1:
        ends = np.array([[points.min()], [points.max()]])
        return 1 / ends, ends
    try:
        hull = ConvexHull(points)
    except QhullError:
        return None
    if hull.equations[:, -1].max() >= 0:
        return None
    return _distinct(hull.equations[:, :-1] / -hull.equations[:, -1:]), points[hull.vertices]


def _distinct(rows: Floats) -> Floats:
    return rows[np.sort(np.unique(rows.round(_DIGITS), axis=0, return_index=True)[1])]


def _key(corner: Floats) -> bytes:
    return corner.round(_DIGITS).tobytes()
