"""Seeded dense networks, trained or random, and their ONNX and domain files."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from onnx import ModelProto, TensorProto, helper, numpy_helper
from scipy.special import expit

from relumip.arrays import Floats

#: The weights (a row for each node) and the biases of each layer.
Layers = list[tuple[Floats, Floats]]
Box = Mapping[str, tuple[float, float]]
#: By the names of their ONNX operators, in lower case.
_ACTIVATIONS = {"relu": lambda x: np.maximum(x, 0), "tanh": np.tanh, "sigmoid": expit}


def sample(box: Box, count: int, seed: int) -> Floats:
    lower, upper = np.array(list(box.values())).T
    return np.random.default_rng(seed).uniform(lower, upper, (count, len(box)))


def train(
    inputs: Floats,
    targets: Floats,
    hidden: Sequence[int],
    seed: int,
    steps: int = 4000,
    activation: str = "relu",
) -> Layers:
    """Fit standardised data in about `steps` steps of Adam, and return to the data's own units."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    targets = targets.reshape(len(inputs), -1)
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    level, scale = targets.mean(axis=0), targets.std(axis=0)
    batch = min(128, len(inputs))
    epochs = max(1, steps * batch // len(inputs))
    model = MLPRegressor(
        hidden_layer_sizes=tuple(hidden),
        activation="logistic" if activation == "sigmoid" else activation,
        alpha=1e-3,
        batch_size=batch,
        learning_rate_init=1e-2 if activation == "sigmoid" else 3e-3,
        max_iter=epochs,
        n_iter_no_change=epochs,
        random_state=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit((inputs - centre) / spread, ((targets - level) / scale).squeeze())
    layers = [(w.T, b) for w, b in zip(model.coefs_, model.intercepts_, strict=True)]
    weights, bias = layers[0]
    layers[0] = weights / spread, bias - weights @ (centre / spread)
    weights, bias = layers[-1]
    layers[-1] = scale[:, None] * weights, scale * bias + level
    return layers


def he_initialised(sizes: Sequence[int], seed: int) -> Layers:
    """Zero biases and normal weights that keep the variance of standard normal inputs."""
    random = np.random.default_rng(seed)
    gains = [1] + [2] * (len(sizes) - 2)  # no ReLU halves what the first layer sees
    return [
        (random.normal(0, np.sqrt(gain / n_in), (n_out, n_in)), np.zeros(n_out))
        for gain, (n_in, n_out) in zip(gains, pairwise(sizes), strict=True)
    ]


def evaluate(layers: Layers, points: Floats, activation: str = "relu") -> Floats:
    for weights, bias in layers[:-1]:
        points = _ACTIVATIONS[activation](points @ weights.T + bias)
    weights, bias = layers[-1]
    return points @ weights.T + bias


def dense_model(layers: Layers, name: str, activation: str = "relu") -> ModelProto:
    """Named nodes in float32, with every attribute of Gemm spelt out, as PyTorch writes."""
    nodes, constants, tensor = [], [], "input"
    for number, (weights, bias) in enumerate(layers, 1):
        names = [f"weight{number}", f"bias{number}"]
        for own, values in zip(names, (weights, bias), strict=True):
            constants.append(numpy_helper.from_array(values.astype(np.float32), own))
        total = "output" if number == len(layers) else f"dense{number}"
        attributes = {"name": f"gemm{number}", "alpha": 1.0, "beta": 1.0, "transB": 1}
        nodes.append(helper.make_node("Gemm", [tensor, *names], [total], **attributes))
        if number < len(layers):
            tensor = f"{activation}{number}"
            nodes.append(helper.make_node(activation.title(), [total], [tensor], f"act{number}"))
    ends = (("input", layers[0][0].shape[1]), ("output", len(layers[-1][1])))
    first, last = (helper.make_tensor_value_info(n, TensorProto.FLOAT, ["N", k]) for n, k in ends)
    graph = helper.make_graph(nodes, name, [first], [last], constants)
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])


def save(layers: Layers, path: Path, box: Box | None = None, activation: str = "relu") -> None:
    """Write the model, and its domain file if there is a box."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(dense_model(layers, path.stem, activation).SerializeToString())
    if box is not None:
        lines = "".join(f"  {name}: [{low:g}, {high:g}]\n" for name, (low, high) in box.items())
        path.with_suffix(".domain.yaml").write_text(f"inputs:\n{lines}")
