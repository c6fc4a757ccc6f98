"""Array types, and the constants of outward rounding."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

#: The largest relative error of one float64 operation.
UNIT_ROUNDOFF = 2.0**-53


def roundoff(n_addends: "int | Indices") -> "float | Floats":
    """A bound on the error of a sum of products, as a share of the sum of their sizes.

    It is twice the textbook's, which leaves room for the roundings in applying it.
    """
    return cast("float | Floats", 2 * (n_addends + 4) * UNIT_ROUNDOFF)


def group_sums(groups: Indices, values: "Floats | Mask", n_groups: int) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(groups, values, n_groups).astype(float, copy=False)


def spans(first: Indices, end: Indices) -> tuple[Indices, Indices]:
    """Every pair (k, i) with first[k] <= i < end[k]."""
    counts = np.maximum(end - first, 0)
    owner = np.repeat(np.arange(len(first)), counts)
    return owner, np.arange(len(owner)) + np.repeat(first - (np.cumsum(counts) - counts), counts)


def power_of_two(values: Floats) -> Floats:
    """The powers of two just under these values, by which numbers scale without rounding."""
    return np.ldexp(0.5, np.frexp(values)[1])
