"""Random smooth networks, with an evaluator and an ONNX writer that owe nothing to relumip.

A formula takes an algebra, which has NumPy's functions or MAiNGO's, and a row for each neuron.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from onnx import helper, numpy_helper
from scipy.special import erf

NUMPY = SimpleNamespace(
    exp=np.exp, log=np.log, sqrt=np.sqrt, tanh=np.tanh, erf=erf, abs=np.abs, max=np.maximum
)
#: ONNX's defaults, which are float32 numbers.
_SELU_ALPHA, _SELU_GAMMA = 1.67326319217681884765625, 1.05070102214813232421875
ELU_ALPHA = 0.75


def sigmoid(m, t):
    return 0.5 + 0.5 * m.tanh(0.5 * t)


def _softplus(m, t):
    return m.max(t, 0.0) + m.log(1 + m.exp(-m.abs(t)))


def _elu(m, t, alpha):
    return m.max(t, 0.0) + alpha * (m.exp(-m.max(-t, 0.0)) - 1)


def _softmax(m, t):
    return np.array([1 / m.exp(t - row).sum(axis=0) for row in t])


FORMULAS = {
    "relu": lambda m, t: m.max(t, 0.0),
    "tanh": lambda m, t: m.tanh(t),
    "sigmoid": sigmoid,
    "softplus": _softplus,
    "softsign": lambda m, t: t / (1 + m.abs(t)),
    "elu": lambda m, t: _elu(m, t, ELU_ALPHA),
    "selu": lambda m, t: _SELU_GAMMA * _elu(m, t, _SELU_ALPHA),
    "gelu": lambda m, t: 0.5 * t * (1 + m.erf(t * 0.5**0.5)),
    "gelu_tanh": lambda m, t: 0.5 * t * (1 + m.tanh((2 / np.pi) ** 0.5 * (t + 0.044715 * t**3))),
    "silu": lambda m, t: t * sigmoid(m, t),
    "mish": lambda m, t: t * m.tanh(_softplus(m, t)),
    "hardswish": lambda m, t: t * (m.max(t + 3, 0.0) - m.max(t - 3, 0.0)) / 6,
    "square": lambda m, t: t**2,
    "gate": lambda m, t: t * m.tanh(t[::-1]),
    "softmax": _softmax,
    "logsoftmax": lambda m, t: m.log(_softmax(m, t)),
    "identity": lambda m, t: t,
}
_HIDDEN = [name for name in FORMULAS if name not in ("softmax", "logsoftmax", "identity")]
#: The activations that are one node, other than by their own name: its operator and attributes.
_NODES = {
    "elu": ("Elu", {"alpha": ELU_ALPHA}),
    "gelu_tanh": ("Gelu", {"approximate": "tanh"}),
    "hardswish": ("HardSwish", {}),
    "logsoftmax": ("LogSoftmax", {}),
}


@dataclass
class Dense:
    """Each layer is its weights, its biases and the name of what is applied to them."""

    layers: list
    dtype: type = np.float64

    def __post_init__(self):
        """The evaluator has the very numbers that the file holds."""
        self.layers = [
            (weights.astype(self.dtype).astype(float), bias.astype(self.dtype).astype(float), name)
            for weights, bias, name in self.layers
        ]

    @property
    def n_inputs(self):
        return self.layers[0][0].shape[1]

    @property
    def n_outputs(self):
        return len(self.layers[-1][1])

    def outputs(self, m, values):
        for weights, bias, name in self.layers:
            values = FORMULAS[name](m, weights @ values + bias[:, None])
        return values

    def save(self, path):
        nodes, constants = [], []

        def constant(values):
            constants.append(numpy_helper.from_array(values, f"c{len(constants)}"))
            return constants[-1].name

        def node(operator, *inputs, **attributes):
            nodes.append(helper.make_node(operator, inputs, [f"t{len(nodes)}"], **attributes))
            return nodes[-1].output[0]

        tensor = "input"
        for weights, bias, name in self.layers:
            parts = (constant(part.astype(self.dtype)) for part in (weights, bias))
            tensor = node("Gemm", tensor, *parts, transB=1)
            if name == "silu":
                tensor = node("Mul", tensor, node("Sigmoid", tensor))
            elif name == "square":
                tensor = node("Mul", tensor, tensor)
            elif name == "gate":
                backwards = node("Gather", tensor, constant(np.arange(len(bias))[::-1]), axis=1)
                tensor = node("Mul", tensor, node("Tanh", backwards))
            elif name != "identity":
                operator, attributes = _NODES.get(name, (name.title(), {}))
                tensor = node(operator, tensor, **attributes)
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(self.dtype))
        ends = (("input", self.n_inputs), (tensor, self.n_outputs))
        first, last = (helper.make_tensor_value_info(name, kind, ["N", n]) for name, n in ends)
        graph = helper.make_graph(nodes, path.stem, [first], [last], constants)
        model = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 20)])
        path.write_bytes(model.SerializeToString())


def random_layers(rng, n_inputs, n_outputs, names=tuple(_HIDDEN)):
    """For inputs within [-1, 1]. Some layers are steep, and some have twins or zeros."""
    hidden = [(6,), (4, 4), (6, 4), (4, 2, 4)][rng.integers(4)]
    chosen = rng.choice(names, len(hidden))
    if rng.random() < 0.4:
        chosen[:] = rng.choice(["tanh", "sigmoid", chosen[0]])
    layers, fan_in = [], n_inputs
    for size, name in zip((*hidden, n_outputs), (*chosen.tolist(), "identity"), strict=True):
        gain = rng.choice([1.0, 2.0, 5.0], p=[0.4, 0.45, 0.15])
        if name in ("square", "gate", "product", "identity"):
            gain = 1.0
        weights = rng.normal(0, gain / np.sqrt(fan_in), (size, fan_in))
        bias = rng.normal(0, 0.4 * gain, size)
        oddity = rng.random()
        if oddity < 0.1 and name != "identity":
            weights[1], bias[1] = -weights[0], -bias[0]
        elif oddity < 0.2 and name != "identity":
            weights *= rng.random(weights.shape) < 0.7
        elif oddity < 0.3:
            bias[:] = 0
        layers.append((weights, bias, name))
        fan_in = size
    return layers
