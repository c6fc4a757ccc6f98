"""What a layer of neurons passes on: the ReLU, a smooth curve, or products."""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats
from relumip.network.bands import Band, curve_band, curve_offsets, product_band
from relumip.network.bounds import Bounds
from relumip.network.curves import CURVES, curve_at

#: The numbers of the two activations that are not in the table of curves.
RELU_NUMBER, PRODUCT_NUMBER = -1, -2
_NUMBERS = {"relu": RELU_NUMBER, "product": PRODUCT_NUMBER} | {n: k for k, n in enumerate(CURVES)}
#: Stands for an infinite slope, such as that of a root at 0, so that 0 times it is 0.
_STEEPEST = 1e150


@dataclass(frozen=True)
class Activation:
    """`name` is `relu`, `product`, or one in `CURVES`. Arrays have a row for each neuron.

    In a `product` layer the neurons 2k and 2k + 1 are two factors, and *each passes on half their
    product*. Every later node weighs the two equally. So slopes and lines, which are each in one
    neuron's own value, add up to those of the product, and need no treatment of their own.
    """

    name: str
    parameter: float = 0.0

    @property
    def number(self) -> int:
        return _NUMBERS[self.name]

    @property
    def is_smooth(self) -> bool:
        return self.name != "relu"

    def values(self, t: Floats) -> Floats:
        if self.name == "relu":
            return np.maximum(t, 0.0)
        if self.name == "product":
            return t * _partners(t) / 2
        with np.errstate(all="ignore"):
            return curve_at(self.number, self.parameter, t)[0]

    def slopes(self, t: Floats) -> Floats:
        if self.name == "relu":
            return (t > 0).astype(float)
        if self.name == "product":
            return _partners(t)
        with np.errstate(all="ignore"):
            return np.clip(curve_at(self.number, self.parameter, t)[1], -_STEEPEST, _STEEPEST)

    def band(self, bounds: Bounds) -> Band:
        """For a smooth activation."""
        low, high = bounds.lower, bounds.upper
        with np.errstate(all="ignore"):
            if self.name == "product":
                return product_band(low, high, _partners(low), _partners(high))
            return curve_band(self.number, self.parameter, low, high)

    def offsets(self, slopes: Floats, bounds: Bounds) -> Bounds:
        """For a curve f, bounds on f(t) - slopes * t."""
        with np.errstate(all="ignore"):
            ends = curve_offsets(self.number, self.parameter, slopes, bounds.lower, bounds.upper)
        return Bounds(*ends)

    def reach(self, bounds: Bounds) -> Bounds:
        """Bounds on what neurons with these bounds pass on."""
        if self.name == "relu":
            return Bounds(np.maximum(bounds.lower, 0.0), np.maximum(bounds.upper, 0.0))
        band = self.band(bounds)
        return Bounds(np.fmax(band.least, -np.inf), np.fmin(band.most, np.inf))


RELU = Activation("relu")
PRODUCT = Activation("product")


def _partners(rows: Floats) -> Floats:
    return rows[np.arange(len(rows)) ^ 1]
