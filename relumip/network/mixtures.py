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


@dataclass(frozen=True, eq=False)
class Mixtures:
    """`box` is that of all samples, if these are only those of a face. It holds constant inputs."""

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
        """The absent samples whose reduced costs are lowest, at these prices on the rows."""
        costs = self.points @ prices[:-1]
        costs[present] = np.inf
        found = np.flatnonzero(costs < prices[-1] - least_gain)
        if len(found) > _AT_ONCE:
            found = found[np.argpartition(costs[found], _AT_ONCE)[:_AT_ONCE]]
        return np.sort(found)
