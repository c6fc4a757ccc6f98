"""The table of smooth activations.

An entry gives the value and the slope at x, and the points at which the curve changes between
convex and concave or has a kink. Its band follows from those (see `bands`).

Each function is written once, for NumPy's arrays and for the kernels' single numbers. So it has no
`if` on x, and uses `choose` in its place. Values must be accurate relative to their own size, also
far out in the tails.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

#: An array of floats, or in a kernel one float.
Real = Any
#: What stands for "just beside 0".
TINY = 1e-300


def choose(condition: Any, chosen: Real, other: Real) -> Real:
    return np.where(condition, chosen, other)


def erfc(x: Real) -> Real:
    from scipy import special

    return special.erfc(x)


def _tanh(x: Real, _: float) -> tuple[Real, Real]:
    less_one = np.expm1(-2 * np.abs(x))
    size = -less_one / (2 + less_one)
    return np.copysign(size, x), (1 - size) * (1 + size)


def _sigmoid(x: Real, _: float) -> tuple[Real, Real]:
    small = np.exp(-np.abs(x))
    upper = 1 / (1 + small)
    lower = small * upper
    return choose(x > 0, upper, lower), upper * lower


def _softplus(x: Real, _: float) -> tuple[Real, Real]:
    small = np.exp(-np.abs(x))
    return np.maximum(x, 0.0) + np.log1p(small), choose(x > 0, 1.0, small) / (1 + small)


def _softsign(x: Real, _: float) -> tuple[Real, Real]:
    share = 1 / (1 + np.abs(x))
    return x * share, share * share


def _elu(x: Real, alpha: float) -> tuple[Real, Real]:
    left = np.minimum(x, 0.0)
    return choose(x > 0, x, alpha * np.expm1(left)), choose(x > 0, 1.0, alpha * np.exp(left))


def _gelu(x: Real, _: float) -> tuple[Real, Real]:
    """x times the normal distribution at x."""
    gate = 0.5 * erfc(-x / math.sqrt(2.0))
    return x * gate, gate + x * np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def _gelu_tanh(x: Real, _: float) -> tuple[Real, Real]:
    """x (1 + tanh(u)) / 2 = x sigmoid(2 u), with u = sqrt(2 / pi) (x + 0.044715 x^3)."""
    near = np.minimum(np.maximum(x, -30.0), 30.0)  # beyond this the gate is 0 or 1 to the last bit
    factor = math.sqrt(8 / math.pi)
    gate, rate = _sigmoid(factor * near * (1 + 0.044715 * near * near), 0.0)
    return x * gate, gate + near * rate * factor * (1 + 3 * 0.044715 * near * near)


def _silu(x: Real, _: float) -> tuple[Real, Real]:
    gate, rate = _sigmoid(x, 0.0)
    return x * gate, gate + x * rate


def _mish(x: Real, _: float) -> tuple[Real, Real]:
    soft, soft_rate = _softplus(x, 0.0)
    gate, rate = _tanh(soft, 0.0)
    return x * gate, gate + x * rate * soft_rate


def _hardswish(x: Real, _: float) -> tuple[Real, Real]:
    gate = np.minimum(np.maximum(x + 3, 0.0), 6.0) / 6
    return x * gate, gate + choose(np.abs(x) < 3, x / 6, 0.0)


def _exp(x: Real, _: float) -> tuple[Real, Real]:
    value = np.exp(x)
    return value, value


def _log(x: Real, _: float) -> tuple[Real, Real]:
    """It goes on level to the left of its domain, where only a solver's tolerance can lead."""
    inside = np.maximum(x, TINY)
    return np.log(inside), choose(x >= TINY, 1 / inside, 0.0)


def _power(x: Real, exponent: float) -> tuple[Real, Real]:
    """A power that is not whole goes on level to the left of 0, as `_log` does."""
    base = choose(exponent == np.floor(exponent), x, np.maximum(x, 0.0))
    return base**exponent, choose(base == x, exponent * base ** (exponent - 1), 0.0)


@dataclass(frozen=True)
class Curve:
    """`at(x, parameter)` is the value and the slope. Between `bends`, the slope is monotone.

    The other fields only make bands cheaper. A curve `rises` if it never falls. One with a
    `stretch` has the slope of tanh(x / stretch) / stretch, so it is known where it has any other.
    """

    at: Callable[[Real, float], tuple[Real, Real]]
    bends: tuple[float, ...]
    rises: bool = False
    stretch: float = 0.0


#: The parameter is alpha for `elu` and `selu`, whose further factor is part of the next weights,
#: and the exponent for `power`.
CURVES = {
    "tanh": Curve(_tanh, (0.0,), rises=True, stretch=1.0),
    "sigmoid": Curve(_sigmoid, (0.0,), rises=True, stretch=2.0),
    "softplus": Curve(_softplus, (), rises=True),
    "softsign": Curve(_softsign, (0.0,), rises=True),
    "elu": Curve(_elu, (0.0,)),
    "selu": Curve(_elu, (0.0,)),
    "gelu": Curve(_gelu, (-math.sqrt(2.0), math.sqrt(2.0))),
    "gelu_tanh": Curve(_gelu_tanh, (-1.4185040087908283, 1.4185040087908283)),
    "silu": Curve(_silu, (-2.3993572805154675, 2.3993572805154675)),
    "mish": Curve(_mish, (-2.256376396360793, 1.4905711794854284)),
    "hardswish": Curve(_hardswish, (-3.0, 3.0)),
    "exp": Curve(_exp, (), rises=True),
    "log": Curve(_log, (0.0,)),
    "power": Curve(_power, (0.0,)),
}
_NUMBERED = tuple(CURVES.values())


def curve_at(number: int, parameter: float, x: Real) -> tuple[Real, Real]:
    """The value and the slope of the table's entry with this number."""
    return _NUMBERED[number].at(x, parameter)
