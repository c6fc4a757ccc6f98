"""The convex hull of a network's samples, and the part of it that a call's constants leave.

All is worked out with each input scaled to [0, 1], so that tolerances are shares of its range.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.domains.facets import hull_facets, slice_facets
from relumip.domains.frame import FLAT, Frame, inner_radius
from relumip.domains.gauge import Gauge
from relumip.domains.vertices import vertices
from relumip.network.bounds import Bounds
from relumip.network.mixtures import Mixtures
from relumip.run import Run

#: Up to this many dimensions there are at most twice as many facets as vertices. In one more there
#: are six times as many, and then dozens of times.
_FACET_RANK = 3
_ROUNDING = 1e-12
#: Constants whose gauge is within these ends lie on a face, with the samples that are this near it.
_FACE_GAUGES = 1 - 1e-11, 1 + FLAT
_ON_FACE = 1e-9
_ON_EDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Facets:
    """Within the samples' box, the inputs x with `matrix @ x` within `sides`.

    Each row's largest term varies by 1 over the box.
    """

    matrix: Floats
    sides: Bounds


Region = Facets | Mixtures


class Hull:
    """`box` is that of all samples, if these are only those of a face."""

    def __init__(self, samples: Floats, run: Run, box: Bounds | None = None) -> None:
        self._box = box or Bounds(samples.min(axis=0), samples.max(axis=0))
        self._varies = self._box.width > _ROUNDING * self._box.size
        self._scales = self._varies / np.where(self._varies, self._box.width, 1.0)
        frame = Frame.of(self._scaled(samples))
        kept = vertices(frame, run, patient=False)
        if frame.rank > _FACET_RANK:  # the outermost first
            kept = kept[np.argsort(-np.linalg.norm(frame.points[kept], axis=1), kind="stable")]
        self._samples = self._all_samples = samples[kept]
        #: Samples that are flat but for their rounding may be this far from the vertices' hull.
        self._margin = 10 * _ROUNDING + 2 * frame.slabs.width.max(initial=0.0)
        self._rank = frame.rank
        self._is_thinned = len(self._samples) < len(samples)
        self._mixtures = Mixtures(self._samples, self._box)
        self._gauges: dict[Mixtures, tuple[Frame, Gauge | None]] = {}
        self._splits: dict[bytes, _Split] = {}
        self._faces: dict[bytes, Hull] = {}
        self._regions: dict[object, Region | None] = {}

    def region(self, constants: Mapping[int, float], run: Run) -> Region | None:
        """What is left for the other inputs, where those at these positions have these values."""
        key = tuple(sorted(constants.items()))
        if key not in self._regions:
            self._regions[key] = self._region(dict(key), run)
        return self._regions[key]

    def thinned(self, region: Mixtures, run: Run) -> Mixtures:
        """The same region, without the samples that a few seconds show to be needless."""
        if region.samples is not self._all_samples:
            return region
        self._vertices(run)
        return self._mixtures

    def at_edge(self, inputs: Floats, constants: Mapping[int, float], run: Run) -> Mask:
        """The inputs that have a part in a face that this point is on, but for the constants."""
        region, normals = self.region(constants, run), np.empty((0, len(inputs)))
        if isinstance(region, Facets):
            is_tight = region.matrix @ inputs >= region.sides.upper - _ON_EDGE
            normals = region.matrix[is_tight & np.isinf(region.sides.lower)] * self._box.width
        elif region is not None:
            normals = self._faces_at(inputs, region, run)
        sizes = np.abs(normals)
        found = (sizes > _ON_EDGE * sizes.max(axis=1, keepdims=True)).any(axis=0)
        found[list(constants)] = False
        return found

    def _faces_at(self, inputs: Floats, region: Mixtures, run: Run) -> Floats:
        """The normal of a facet that the point is on, if there is one."""
        if region not in self._gauges:
            frame = Frame.of(self._scaled(region.samples))
            gauge = Gauge(frame.points, inner_radius(frame.points)) if frame.rank else None
            self._gauges[region] = frame, gauge
        frame, gauge = self._gauges[region]
        if gauge is None:
            return frame.axes
        target = (self._scaled(inputs[None]) - frame.centre) @ frame.axes.T
        rays = gauge.shoot(target, run, 1 - _ON_EDGE)
        return np.asarray(rays.normals[rays.gauges >= 1 - _ON_EDGE] @ frame.axes)

    def _scaled(self, inputs: Floats) -> Floats:
        return (inputs - self._box.lower) * self._scales

    def _region(self, constants: Mapping[int, float], run: Run) -> Region | None:
        held = np.array(list(constants), dtype=np.int64)
        if self._rank > _FACET_RANK and not len(held):
            return self._mixtures
        split = self._split(held, run)
        values = (np.array(list(constants.values())) - self._box.lower[held]) * self._scales[held]
        offset = values - split.held.centre
        if not split.held.slabs.widened(FLAT).covers(Bounds.at(split.held.flats @ offset)):
            return None
        target, rank = split.held.axes @ offset, split.free.rank
        inner, depth = np.zeros(rank), 1.0
        if split.held.rank:
            rays = split.gauge.shoot(target[None], run)
            if not rays.has_facet[0]:
                return self._mixtures
            if rays.normals[0] @ target > _FACE_GAUGES[1]:
                return None
            if rays.gauges[0] >= _FACE_GAUGES[0]:
                on_face = split.held.points @ rays.normals[0] >= 1 - _ON_FACE
                return self._face(on_face, run).region(constants, run)
            # The same mix of whole samples has that gauge too, so it is well inside the slice.
            inner = rays.weights[0] @ split.free.points[rays.corners[0]]
            depth = 1 - rays.gauges[0]
        facets: Floats | None = None
        if rank == 0:
            facets = np.empty((0, 0))
        elif rank <= _FACET_RANK and split.held.rank:
            moved = split.points - np.r_[target, inner]
            facets = slice_facets(moved, rank, depth * inner_radius(split.points), run)
        elif rank <= _FACET_RANK:
            facets = hull_facets(split.points)
        if facets is None:
            return self._mixtures
        return self._rows(split, target, facets, 1 + facets @ inner)

    def _split(self, held: Indices, run: Run) -> "_Split":
        if held.tobytes() not in self._splits:
            self._splits[held.tobytes()] = _Split(self._scaled(self._vertices(run)), held)
        return self._splits[held.tobytes()]

    def _vertices(self, run: Run) -> Floats:
        """Slices take many LPs, so for them it pays to drop needless samples."""
        if not self._is_thinned:
            self._samples = self._samples[vertices(Frame.of(self._scaled(self._samples)), run)]
            self._mixtures = Mixtures(self._samples, self._box)
            self._is_thinned = True
        return self._samples

    def _face(self, on_face: Mask, run: Run) -> "Hull":
        key = np.flatnonzero(on_face).tobytes()
        if key not in self._faces:
            self._faces[key] = Hull(self._vertices(run)[on_face], run, self._box)
        return self._faces[key]

    def _rows(self, split: "_Split", target: Floats, facets: Floats, heights: Floats) -> Facets:
        """In the inputs' own units, and without those that the box implies."""
        frame = split.free
        own = np.r_[facets @ frame.axes, frame.flats]
        shift = own @ (frame.centre + target @ split.slopes)
        lower = np.r_[np.full(len(facets), -np.inf), frame.slabs.lower] + shift
        upper = np.r_[heights, frame.slabs.upper] + shift
        largest = np.abs(own).max(axis=1, initial=0.0)
        matrix = np.zeros((len(own), len(self._box)))
        matrix[:, split.others] = own / largest[:, None]
        matrix[(np.abs(matrix) < _ROUNDING) | ~self._varies] = 0.0
        sides = Bounds(lower / largest, upper / largest)
        room = sides.widened(self._margin)
        cuts = matrix.clip(min=0).sum(axis=1) > room.upper
        cuts |= matrix.clip(max=0).sum(axis=1) < room.lower
        matrix *= self._scales
        origin = matrix @ self._box.lower
        # An equality through the origin must meet it exactly, as it has no tolerance there.
        level = upper / largest + origin
        level[np.abs(level) < 10 * _ROUNDING] = 0.0
        is_equality = room.width < 30 * _ROUNDING
        ends = (np.where(is_equality, level, end + origin) for end in (room.lower, room.upper))
        return Facets(matrix[cuts], Bounds(*ends)[cuts])


class _Split:
    """Frames for the inputs that are held, and for what those leave unexplained of the others.

        others = free.centre + held.points @ slopes + a part that `free.points` describes

    The two are uncorrelated, so side by side they are a frame's `points` for all inputs.
    """

    def __init__(self, points: Floats, held: Indices) -> None:
        self.others = np.setdiff1d(np.arange(points.shape[1]), held)
        self.held = Frame.of(points[:, held])
        rest = points[:, self.others]
        self.slopes = self.held.points.T @ (rest - rest.mean(axis=0)) / len(points)
        self.free = Frame.of(rest - self.held.points @ self.slopes)
        self.points = np.c_[self.held.points, self.free.points]
        radius = inner_radius(self.held.points) if self.held.rank else 1.0
        self.gauge = Gauge(self.held.points, radius)
