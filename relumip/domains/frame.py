"""Coordinates in which a cloud of points is round, whatever its columns' scales and ties."""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats
from relumip.network.bounds import Bounds

#: The points are flat in a direction if they span no more than this share of the inputs' ranges.
FLAT = 3e-7


@dataclass(frozen=True, eq=False)
class Frame:
    """`points` is `(x - centre) @ axes.T`, and has mean 0 and the identity as its covariance.

    The axes leave out the directions `flats`, in which `(x - centre) @ flats.T` is within `slabs`.
    """

    centre: Floats
    axes: Floats
    flats: Floats
    slabs: Bounds
    points: Floats

    @classmethod
    def of(cls, points: Floats) -> "Frame":
        centre = points.mean(axis=0)
        centred = points - centre
        directions = np.linalg.svd(np.linalg.qr(centred, mode="r"))[2]
        along = centred @ directions.T
        spans = Bounds(along.min(axis=0), along.max(axis=0))
        flat = spans.width <= FLAT
        spreads = along[:, ~flat].std(axis=0)
        axes = directions[~flat] / spreads[:, None]
        return cls(centre, axes, directions[flat], spans[flat], along[:, ~flat] / spreads)

    @property
    def rank(self) -> int:
        return len(self.axes)


def inner_radius(points: Floats) -> float:
    """A ball of this radius lies in the hull of a frame's points.

    In any direction they have variance 1, which is at most the product of how far they reach on
    the two sides (Bhatia and Davis). One side is no longer than the longest point.
    """
    return 1 / float(np.linalg.norm(points, axis=1).max())
