"""Drops the samples that their convex hull does not need."""

import contextlib

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.domains.frame import Frame, inner_radius
from relumip.domains.gauge import Gauge, furthest
from relumip.run import Run

#: Beyond this many dimensions, Qhull lists too many facets on its way to the vertices.
_QHULL_RANK = 4
#: The others are tested against the furthest points in so many directions, and then against all.
_DIRECTIONS = 256, 4096
#: A pass is left out if points x points tested against x dimensions exceed this: a few seconds.
_WORK = 1.5e9
#: So it is if it drops less than this share of a trial's points.
_TRIAL, _WORTHWHILE = 200, 0.1
_AT_ONCE = 2000
#: Without patience, no more points than this are tested.
_FEW_POINTS = 3000
_INSIDE, _ON_EDGE = 1 - 1e-9, 1 + 1e-11


def vertices(frame: Frame, run: Run, *, patient: bool = True) -> Indices:
    """All the vertices. In many dimensions, other samples stay if it takes too long to tell.

    Unless `patient`, that is a fraction of a second.
    """
    from scipy.spatial import ConvexHull, QhullError

    points = frame.points
    if frame.rank < 2:
        line = points.sum(axis=1)
        return np.unique([line.argmin(), line.argmax()])
    if frame.rank <= _QHULL_RANK:
        with contextlib.suppress(QhullError):
            return np.sort(ConvexHull(points).vertices).astype(np.int64)
    if not patient and len(points) > _FEW_POINTS:
        return np.arange(len(points))
    random, radius = np.random.default_rng(0), inner_radius(points)
    whole_rows = np.ascontiguousarray(points).view(f"V{points.itemsize * frame.rank}")
    kept = np.sort(np.unique(whole_rows.ravel(), return_index=True)[1])
    for count in (*_DIRECTIONS, None):
        own = points[kept]
        in_core = np.full(len(kept), count is None or count >= len(kept))
        if len(own) * min(count or len(own), len(own)) * frame.rank > 2 * _WORK:
            break
        if count is not None:
            in_core[furthest(random.normal(size=(count, frame.rank)), own)[0]] = True
        if len(own) * in_core.sum() * frame.rank > _WORK:
            break
        gauge, trial = Gauge(own[in_core], radius), random.permutation(len(own))[:_TRIAL]
        if _is_needless(gauge, own[trial], in_core[trial], run).mean() >= _WORTHWHILE:
            kept = kept[~_is_needless(gauge, own, in_core, run)]
        if in_core.all():
            break
    return kept


def _is_needless(gauge: Gauge, points: Floats, in_core: Mask, run: Run) -> Mask:
    """A point on the edge of the core's hull is needless too, unless it is one of the core."""
    parts = np.array_split(points, 1 + len(points) // _AT_ONCE)
    gauges = np.concatenate([gauge.shoot(part, run, _INSIDE).gauges for part in parts])
    return gauges <= np.where(in_core, _INSIDE, _ON_EDGE)
