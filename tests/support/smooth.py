"""Smooth activations from their textbook formulas, and random networks with them."""

import mpmath
import numpy as np

from relumip.network.activation import PRODUCT, Activation
from relumip.network.ir import Network


def _softplus(x):
    return mpmath.log1p(mpmath.exp(x))


def _elu(x, alpha):
    return x if x > 0 else alpha * mpmath.expm1(x)


def _gelu_tanh(x, _):
    inner = mpmath.sqrt(2 / mpmath.pi) * (x + mpmath.mpf("0.044715") * x**3)
    return x / (1 + mpmath.exp(-2 * inner))


#: Each takes an mpmath number and the parameter.
FORMULAS = {
    "tanh": lambda x, _: mpmath.tanh(x),
    "sigmoid": lambda x, _: 1 / (1 + mpmath.exp(-x)),
    "softplus": lambda x, _: _softplus(x),
    "softsign": lambda x, _: x / (1 + abs(x)),
    "elu": _elu,
    "selu": _elu,
    "gelu": lambda x, _: x * mpmath.ncdf(x),
    "gelu_tanh": _gelu_tanh,
    "silu": lambda x, _: x / (1 + mpmath.exp(-x)),
    "mish": lambda x, _: x * mpmath.tanh(_softplus(x)),
    "hardswish": lambda x, _: x * min(max(x + 3, 0), 6) / 6,
    "exp": lambda x, _: mpmath.exp(x),
    "log": lambda x, _: mpmath.log(x),
    "power": lambda x, c: x ** mpmath.mpf(c),
}
#: Those that networks are trained with.
TRAINED = [
    *(Activation(name) for name in FORMULAS if name not in ("elu", "selu", "exp", "log", "power")),
    Activation("elu", 1.0),
    Activation("selu", 1.6732632),
]


def smooth_network(seed, sizes, activations):
    """Dense, with an activation for each hidden layer. A product layer needs an even size."""
    random = np.random.default_rng(seed)
    layers = []
    for k, before in enumerate([None, *activations]):
        weights = random.normal(size=(sizes[k + 1], sizes[k])) * 1.5 / np.sqrt(sizes[k])
        if before == PRODUCT:
            weights[:, 1::2] = weights[:, ::2]
        layers.append((f"layer{k + 1}", weights, random.normal(size=sizes[k + 1]) / 2))
    layers[-1] = ("output", *layers[-1][1:])
    return Network.from_layers("smooth", sizes[0], layers, activations)
