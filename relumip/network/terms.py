"""Terms: a product or a curve on its own, as a network and on intervals."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from relumip.arrays import UNIT_ROUNDOFF, Floats
from relumip.network.activation import PRODUCT, Activation
from relumip.network.bounds import Bounds
from relumip.network.curves import CURVES, TINY
from relumip.network.ir import Network

Interval = tuple[float, float]

#: What an inverse may be off by, as a share of its size, and what a term's own value may.
_ERROR = 1e-12
_VALUE_ERROR = 64 * UNIT_ROUNDOFF
#: The curves whose extremes are at the ends of an interval, or at 0.
_PLAIN = ("power", "exp", "log", "tanh", "sigmoid")


@cache
def term_network(activation: Activation) -> Network:
    size = 2 if activation == PRODUCT else 1
    layers = [
        (activation.name, np.eye(size), np.zeros(size)),
        ("output", np.ones((1, size)), np.zeros(1)),
    ]
    return Network.from_layers(activation.name, size, layers, [activation])


def term_of(network: Network) -> Activation | None:
    """The activation, if the network is just that."""
    if len(network.sizes) != 3 or network.n_nodes > 5 or not network.is_smooth:
        return None
    [activation] = network.activations
    return activation if network.sha256 == term_network(activation).sha256 else None


def term_bounds(activation: Activation, box: Bounds) -> Bounds:
    """Bounds on all nodes of a term's network."""
    arguments = intervals(box)
    return Bounds(*np.array([*arguments, *arguments, image(activation, arguments)]).T.copy())


def intervals(box: Bounds) -> list[Interval]:
    return list(zip(box.lower.tolist(), box.upper.tolist(), strict=True))


def image(activation: Activation, arguments: Sequence[Interval]) -> Interval:
    """Bounds on a product or a curve. It is `Activation.reach` for one neuron, and far quicker."""
    low, high = arguments[0]
    if activation == PRODUCT:
        values = [x * y for x in arguments[0] for y in arguments[1]]
    elif activation.name in _PLAIN:
        values = activation.values(np.array([low, high, min(max(low, 0.0), high)])).tolist()
    else:
        return intervals(activation.reach(Bounds(np.array([low]), np.array([high]))))[0]
    return _outward(min(values), max(values), _VALUE_ERROR)


def preimages(
    activation: Activation, arguments: Sequence[Interval], result: Interval
) -> list[Interval]:
    """The part of each argument where the term may be within `result`. Ends cross if none is."""
    if activation != PRODUCT:
        return [_inverse(activation, arguments[0], result)]
    first, second = arguments
    return [_quotient(first, second, result), _quotient(second, first, result)]


def curvature(activation: Activation, low: float, high: float) -> int:
    """1 if a curve is convex on [low, high], -1 if it is concave, and 0 if it may be neither."""
    if activation.name == "power":
        exponent = activation.parameter
        if exponent % 2 == 0:
            return 1
        if exponent % 2 == 1:
            return (1 if low >= 0 else -1) * (low >= 0 or high <= 0)
        return -1 if 0 < exponent < 1 else 1
    if any(low <= bend <= high for bend in CURVES[activation.name].bends):
        return 0
    left, right = activation.slopes(np.array([low, high])).tolist()
    return 1 if left <= right else -1


def _inverse(activation: Activation, argument: Interval, result: Interval) -> Interval:
    """Only `exp`, `log` and powers are narrowed."""
    (low, high), (least, most) = argument, _outward(*result)
    with np.errstate(all="ignore"):
        if activation.name == "exp":
            ends = np.log(np.maximum([least, most], (0.0, TINY)))
        elif activation.name == "log":
            ends = np.exp([least, most])
        elif activation.name == "power":
            ends = _roots(activation.parameter, argument, least, most)
        else:
            return argument
    start, stop = _outward(*ends.tolist())
    return max(low, start), min(high, stop)


def _roots(exponent: float, argument: Interval, least: float, most: float) -> Floats:
    """The least and the most x in `argument` with x ** exponent in [least, most]."""
    found = []
    for sign in (1.0, -1.0) if float(exponent).is_integer() else (1.0,):
        values = [least, most] if sign > 0 or exponent % 2 == 0 else [-most, -least]
        if values[1] >= 0:
            sizes = (np.maximum(values, 0.0) + 0.0) ** (1 / exponent)
            start, stop = _outward(*sorted((sign * sizes).tolist()))
            if start <= argument[1] and argument[0] <= stop:
                found += [start, stop]
    return np.array([min(found, default=np.inf), max(found, default=-np.inf)])


def _quotient(factor: Interval, other: Interval, result: Interval) -> Interval:
    """The part of `factor` whose product with `other` may be within `result`."""
    (low, high), (a, b), (least, most) = factor, other, result
    if not all(map(math.isfinite, (a, b, least, most))):
        return factor
    if a > 0 or b < 0:
        ends = least / a, least / b, most / a, most / b
        start, stop = _outward(min(ends), max(ends))
        return max(low, start), min(high, stop)
    if (a == 0) != (b == 0) and (least > 0 or most < 0):  # the factor keeps away from 0
        nearest = (least if least > 0 else most) / (a + b) * (1 - _ERROR)
        return (max(low, nearest), high) if nearest > 0 else (low, min(high, nearest))
    return factor


def _outward(low: float, high: float, error: float = _ERROR) -> Interval:
    return (
        low * (1 - math.copysign(error, low)) - TINY,
        high * (1 + math.copysign(error, high)) + TINY,
    )
