"""The inputs that are weighted means of samples, as linear rows.

x[varies] * scales - offsets = w @ points,  sum(w) = 1,  w >= 0
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.network.bounds import Bounds

_ROUNDING = 1e-12
#: So many samples enter an LP at a time.
_AT_ONCE = 8
#: Those are first sought among this many samples.
_FIRST = 2000
#: The least variance that counts in any direction, and the rounding that a radius then has at most.
_RIDGE = 1e-8
_RADIUS_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Mixtures:
    """`box` is that of all samples, if these are only those of a face. It holds constant inputs.

    The samples may have any order, but pricing is fastest with the outermost first.
    """

    samples: Floats
    box: Bounds

    @cached_property
    def varies(self) -> Mask:
        return self.box.width > _ROUNDING * self.box.size

    @cached_property
    def scales(self) -> Floats:
        return 1 / self.box.width[self.varies]

    @cached_property
    def offsets(self) -> Floats:
        return self.box.lower[self.varies] * self.scales + 0.5

    @cached_property
    def points(self) -> Floats:
        """The samples, with each range moved to [-1/2, 1/2]."""
        return np.asfortranarray(self.scaled(self.samples))

    def scaled(self, inputs: Floats) -> Floats:
        return (inputs - self.box.lower)[..., self.varies] * self.scales - 0.5

    def entering(self, prices: Floats, least_gain: float, present: Indices) -> Indices:
        """Absent samples with low reduced costs at these prices on the rows, if there are any."""
        slopes = prices[:-1]
        limit = prices[-1] - least_gain
        count = self._count_reaching(slopes, limit)
        for stop in sorted({min(_FIRST, count), count}):
            costs = self.points[:stop] @ slopes
            costs[present[present < stop]] = np.inf
            if len(found := np.flatnonzero(costs < limit)):
                break
        if len(found) > _AT_ONCE:
            found = found[np.argpartition(costs[found], _AT_ONCE)[:_AT_ONCE]]
        return np.sort(found)

    def _count_reaching(self, slopes: Floats, limit: float) -> int:
        """No sample after so many has `slopes @ p < limit`.

        With p = centre + shape @ z, that is at least slopes @ centre - |slopes @ shape| |z|.
        """
        centre, shape, radii = self._shells
        needed = float(slopes @ centre - limit)
        reach = float(np.linalg.norm(slopes @ shape))
        if not (needed > 0 and reach > 0):
            return len(radii)
        return len(radii) - int(np.searchsorted(radii, needed / reach - _RADIUS_ERROR))

    @cached_property
    def _shells(self) -> tuple[Floats, Floats, Floats]:
        """The samples' centre and shape, and the largest |z| among the last 1, 2, 3... of them."""
        centre = self.points.mean(axis=0)
        apart = self.points - centre
        shape = np.linalg.cholesky(apart.T @ apart / len(apart) + _RIDGE * np.eye(len(centre)))
        radii = np.linalg.norm(apart @ np.linalg.inv(shape).T, axis=1)
        return centre, shape, np.maximum.accumulate(radii[::-1])
