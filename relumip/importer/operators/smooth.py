"""Smooth activations that are one operator each."""

import numpy as np

from relumip.importer.node import Node, operator
from relumip.importer.operators.constants import fold
from relumip.importer.probabilities import SIGMOID, sigmoids
from relumip.importer.tensor import Affine, Tensor, UnsupportedError, as_affine, multiply
from relumip.network.activation import Activation

_PLAIN = ("Exp", "HardSwish", "Mish", "Sigmoid", "Softplus", "Softsign", "Tanh")
SMOOTH = (*_PLAIN, "Celu", "Elu", "Gelu", "Selu", "Swish")
_SELU_ALPHA, _SELU_GAMMA = (
    float(np.float32(1.6732632423543772)),
    float(np.float32(1.0507009873554805)),
)


def elu(alpha: float) -> Activation:
    return Activation("selu" if abs(alpha - _SELU_ALPHA) < 1e-3 else "elu", alpha)


def curve_of(node: Node) -> tuple[float, Activation, float]:
    """a, f and b, for which the node gives a f(b x)."""
    if node.kind in _PLAIN:
        return 1.0, Activation(node.kind.lower()), 1.0
    if node.kind == "Gelu":
        approximate = node.attribute("approximate", "none") == "tanh"
        return 1.0, Activation("gelu_tanh" if approximate else "gelu"), 1.0
    if node.kind == "Selu":
        return node.attribute("gamma", _SELU_GAMMA), elu(node.attribute("alpha", _SELU_ALPHA)), 1.0
    alpha = node.attribute("alpha", 1.0)
    if node.kind == "Elu":
        return 1.0, elu(alpha), 1.0
    if not alpha > 0:
        raise UnsupportedError(f"its alpha is {alpha:g}", "Retrain the model with a positive alpha")
    if node.kind == "Celu":
        return alpha, elu(1.0), 1 / alpha
    return 1 / alpha, Activation("silu"), alpha


@operator(*SMOOTH)
def smooth(node: Node) -> Tensor:
    tensor = node.inputs[0]
    if not isinstance(tensor, Affine):
        return fold(node)
    outer, activation, inner = curve_of(node)
    if activation == SIGMOID:
        return sigmoids(node.neurons, tensor)
    argument = tensor if inner == 1 else as_affine(multiply(tensor, inner))
    result = node.neurons.activated(argument, activation, whole=True)
    return result if outer == 1 else multiply(result, outer)
