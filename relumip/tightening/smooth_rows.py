"""The rows by which an LP holds smooth neurons: `weights @ (passed, values) <= limit`."""

import numpy as np

from relumip.arrays import Floats
from relumip.network.activation import PRODUCT, Activation
from relumip.network.bounds import Bounds

#: Besides the chord's band, a curve has those with its slopes at these shares of the interval.
#: Under a parabola, the three tangents then leave the least room.
_SHARES = (1 / 6, 5 / 6)


def group_size(activation: Activation) -> int:
    """How many neurons share their rows."""
    return 2 if activation == PRODUCT else 1


def smooth_rows(activation: Activation, bounds: Bounds) -> tuple[Floats, Floats]:
    """The weights and the limits, by group and row.

    A row weighs what the group's neurons pass on, and then their values.
    """
    return _product_rows(bounds) if activation == PRODUCT else _curve_rows(activation, bounds)


def _curve_rows(activation: Activation, bounds: Bounds) -> tuple[Floats, Floats]:
    """For each slope s, `a - s t <= over` and `s t - a <= -under`."""
    tangents = [activation.slopes(bounds.lower + share * bounds.width) for share in _SHARES]
    slopes = np.nan_to_num(np.column_stack([activation.band(bounds).slope, *tangents]))
    each = np.repeat(np.arange(len(bounds)), slopes.shape[1])
    offsets = activation.offsets(slopes.ravel(), bounds[each])
    weights = np.stack([np.ones(slopes.shape), -slopes], axis=2)
    limits = np.hstack([offsets.upper.reshape(slopes.shape), -offsets.lower.reshape(slopes.shape)])
    return np.hstack([weights, -weights]), limits


def _product_rows(bounds: Bounds) -> tuple[Floats, Floats]:
    """McCormick's: at each corner (c, d) of the box, `(x - c)(y - d)` has a known sign.

    The product x y is the sum of what the two factors pass on.
    """
    x, y = bounds[0::2], bounds[1::2]
    c = np.column_stack([x.lower, x.upper, x.lower, x.upper])
    d = np.column_stack([y.upper, y.lower, y.lower, y.upper])
    signs = np.array([1.0, 1.0, -1.0, -1.0])
    ones = np.ones(c.shape)
    weights = np.stack([ones, ones, -d, -c], axis=2) * signs[:, None]
    return weights, np.nextafter(-signs * c * d, np.inf)
