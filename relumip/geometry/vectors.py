"""Loops over vectors, for kernels, which allocate nothing."""

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.compiler import helper


@helper
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@helper
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@helper
def copy(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@helper
def extremes(values: Floats) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    return low, high
