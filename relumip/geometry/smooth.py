"""The table of curves and their bands, for the kernels.

They are the very functions that NumPy runs on arrays. Here numba learns to run them on numbers.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

from relumip.arrays import Floats
from relumip.geometry.compiler import compiled_as, helper
from relumip.geometry.lanes import inlined
from relumip.geometry.packed import Dense
from relumip.network import bands, curves
from relumip.network.activation import PRODUCT_NUMBER, RELU_NUMBER
from relumip.network.bands import Band, curve_band, product_band
from relumip.network.curves import CURVES, Curve, curve_at


def _choose(condition: bool, chosen: float, other: float) -> float:
    return chosen if condition else other


def _anywhere(condition: bool) -> bool:
    return condition


def _erfc(x: float) -> float:
    return math.erfc(x)


def _by_number(entries: Sequence[Curve]) -> Callable[[int, float, float], tuple[float, float]]:
    """`curve_at` for these entries, as a chain of tests: a kernel cannot index functions."""
    first = entries[0].at
    if len(entries) == 1:
        return lambda number, parameter, x: first(x, parameter)
    rest = helper(_by_number(entries[1:]))
    return lambda number, parameter, x: (
        first(x, parameter) if number == 0 else rest(number - 1, parameter, x)
    )


def _register() -> None:
    stand_ins: dict[Any, Any] = {
        curves.choose: _choose,
        curves.erfc: _erfc,
        curves.curve_at: _by_number(list(CURVES.values())),
        bands.anywhere: _anywhere,
    }
    for module in (curves, bands):
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                compiled_as(function, stand_ins.get(function, function))


_register()


@inlined
def passed_on(net: Dense, values: Floats, neuron: int) -> float:
    """What a smooth neuron passes on, from the nodes' values."""
    number, parameter = net.activations[neuron], net.parameters[neuron]
    if number == PRODUCT_NUMBER:
        return values[neuron] * values[neuron + int(parameter)] / 2
    return curve_at(number, parameter, values[neuron])[0]


@inlined
def band_of(net: Dense, lower: Floats, upper: Floats, neuron: int) -> Band:
    """The band of a smooth neuron, from the nodes' bounds."""
    number, parameter = net.activations[neuron], net.parameters[neuron]
    if number == PRODUCT_NUMBER:
        other = neuron + int(parameter)
        return product_band(lower[neuron], upper[neuron], lower[other], upper[other])
    return curve_band(number, parameter, lower[neuron], upper[neuron])


@inlined
def is_smooth(net: Dense, node: int) -> bool:
    return len(net.activations) > 0 and net.activations[node] != RELU_NUMBER
