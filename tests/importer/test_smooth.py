"""Smooth activations as exporters spell them, and what the check makes of them."""

import math

import numpy as np
import pytest

import relumip
from relumip.importer.export import to_onnx
from relumip.importer.load import import_model
from relumip.importer.node import OPERATORS
from relumip.network.activation import PRODUCT, RELU, Activation
from relumip.network.ir import Network
from tests.support.graphs import Graph, assert_imports, runtime_outputs

FLOAT = 1


def erf_gelu(op, x):
    return op("Mul", op("Mul", x, op("Add", op("Erf", op("Div", x, math.sqrt(2))), 1.0)), 0.5)


def tanh_gelu(op, x, cube):
    inner = op("Mul", math.sqrt(2 / math.pi), op("Add", x, op("Mul", 0.044715, cube)))
    return op("Mul", op("Mul", 0.5, x), op("Add", 1.0, op("Tanh", inner)))


def masked_elu(op, x):
    """Keras's, for an alpha that is not 1."""
    elu, right = op("Elu", x), op("Greater", x, 0.0)
    left = op("Mul", op("Mul", 0.7, elu), op("Cast", op("Not", right), to=FLOAT))
    return op("Add", op("Mul", op("Cast", right, to=FLOAT), elu), left)


def stable_softplus(op, x):
    small = op("Exp", op("Neg", op("Abs", x)))
    return op("Add", op("Max", x, 0.0), op("Log", op("Add", small, 1.0)))


def torch_softplus(op, x, threshold=20.0):
    scaled = op("Mul", x, 2.0)
    return op("Where", op("Greater", scaled, threshold), x, op("Div", op("Softplus", scaled), 2.0))


def where_elu(op, x, alpha):
    left = op("Mul", alpha, op("Sub", op("Exp", x), 1.0))
    return op("Where", op("Greater", x, 0.0), x, left)


def silu(op, x):
    return op("Mul", x, op("Sigmoid", x))


SINGLE = [
    *((kind.lower(), kind, {}) for kind in ("Tanh", "Sigmoid", "Softplus", "Softsign", "Selu")),
    *((kind.lower(), kind, {}) for kind in ("Gelu", "Mish", "HardSwish")),
    ("gelu_tanh", "Gelu", {"approximate": "tanh"}),
    ("elu", "Elu", {"alpha": 2.5}),
    ("elu", "Celu", {"alpha": 0.7}),
]
SPELLED = [
    ("gelu", erf_gelu),
    ("gelu_tanh", lambda op, x: tanh_gelu(op, x, op("Pow", x, 3.0))),
    ("gelu_tanh", lambda op, x: tanh_gelu(op, x, op("Mul", x, op("Mul", x, x)))),
    ("silu", silu),
    ("silu", lambda op, x: op("Mul", x, op("Sigmoid", op("Mul", x, 1.702)))),
    ("silu", lambda op, x: silu(op, op("Add", op("Mul", x, 3.0), 7.0))),
    ("mish", lambda op, x: op("Mul", x, op("Tanh", op("Softplus", x)))),
    ("hardswish", lambda op, x: op("Mul", x, op("HardSigmoid", x, alpha=1 / 6))),
    ("hardswish", lambda op, x: op("Mul", x, op("Clip", op("Add", x, 3.0), 0.0, 6.0))),
    ("softsign", lambda op, x: op("Div", x, op("Add", op("Abs", x), 1.0))),
    ("softplus", stable_softplus),
    ("softplus", torch_softplus),
    ("sigmoid", lambda op, x: op("Reciprocal", op("Add", op("Exp", op("Neg", x)), 1.0))),
    ("elu", lambda op, x: where_elu(op, x, 0.3)),
    ("selu", lambda op, x: op("Mul", where_elu(op, x, 1.6732632), 1.050701)),
]
ALL = [
    *((name, lambda op, x, k=kind, a=given: op(k, x, **a)) for name, kind, given in SINGLE),
    *SPELLED,
]


def between_dense_layers(spell, dtype="f4", width=5, seed=0):
    graph = Graph(dtype=dtype, seed=seed)
    hidden = spell(graph.op, graph.dense(graph.input("N", 3), 3, width))
    return graph.model(graph.dense(hidden, width, 2))


def kinds(model):
    return [activation.name for activation in import_model(model).network.activations]


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("name, spell", ALL)
def test_an_activation_is_one_layer_and_within_the_tolerance(name, spell, dtype):
    imported = import_model(between_dense_layers(spell, dtype, width=40))
    assert imported.network.sizes == (3, 40, 2)
    assert imported.network.activations[0].name == name
    rng = np.random.default_rng(0)
    spreads = np.geomspace(0.01, 30 if dtype == "f2" else 1000, 300)[:, None]
    points = imported.replay.rounded(rng.normal(size=(300, 3)) * spreads)
    errors = np.abs(imported.replay(points) - imported.network.evaluate(points))
    assert np.all(errors <= imported.replay.tolerance(points))


def test_the_masks_of_keras_give_an_elu():
    model = between_dense_layers(masked_elu)
    assert_imports(model)
    assert import_model(model).network.activations == (Activation("elu", float(np.float32(0.7))),)


@pytest.mark.parametrize(
    "name, spell",
    [
        ("gelu", lambda op, x: op("Mul", op("Mul", 0.5, x), op("Erfc", op("Mul", x, -(0.5**0.5))))),
        ("elu", lambda op, x: op("Add", op("Max", x, 0.0), op("Expm1", op("Min", x, 0.0)))),
        ("softplus", lambda op, x: op("Log1p", op("Exp", x))),
    ],
)
def test_operators_that_tensorflow_leaves_in(name, spell):
    network = relumip.load(between_dense_layers(spell))
    points = np.random.default_rng(0).normal(size=(9, 3))
    standard = between_dense_layers(lambda op, x: op(name.capitalize(), x))
    np.testing.assert_allclose(
        network.evaluate(points), runtime_outputs(standard, points), atol=1e-5
    )
    assert "is no ONNX operator" in network.warnings[0]


def test_activations_follow_each_other_and_mix_with_relu():
    def spell(op, x):
        return op("Relu", erf_gelu(op, silu(op, op("Tanh", op("LeakyRelu", x)))))

    model = between_dense_layers(spell)
    assert_imports(model)
    assert kinds(model) == ["relu", "tanh", "silu", "gelu", "relu"]


def test_a_step_that_is_also_used_elsewhere_keeps_its_layer():
    graph = Graph()
    x = graph.dense(graph.input(1, 3), 3, 4)
    gate = graph.op("Sigmoid", x)
    model = graph.model(graph.op("Mul", x, gate), gate)
    assert_imports(model)
    assert kinds(model) == ["sigmoid", "silu"]


def spike(op, x):
    """Of height 1 at 5.01, and 0 beyond 1e-4 from there."""
    return op("Relu", op("Sub", 1.0, op("Mul", op("Abs", op("Sub", x, 5.01)), 1e4)))


@pytest.mark.parametrize(
    "spell, point, expected",
    [
        (
            lambda op, x: op("Add", silu(op, x), spike(op, x)),
            5.01,
            1 + 5.01 / (1 + math.exp(-5.01)),
        ),
        (lambda op, x: op("Mul", op("Min", x, 1e9), op("Sigmoid", x)), 1e10, 1e9),
        (
            lambda op, x: op("Mul", x, op("Sigmoid", op("Add", x, 1e-4))),
            1,
            1 / (1 + math.exp(-1.0001)),
        ),
        (lambda op, x: op("Mul", x, op("HardSigmoid", x, alpha=0.25, beta=0.25)), 1, 0.5),
    ],
)
def test_what_only_resembles_an_activation_is_not_taken_for_it(spell, point, expected):
    graph = Graph(dtype="f8")
    network = relumip.load(graph.model(spell(graph.op, graph.input(1, 1))))
    assert network.evaluate([point]) == pytest.approx([expected], rel=1e-9)


def test_a_softplus_with_a_low_threshold_jumps():
    with pytest.raises(relumip.InputError, match=r"\(Where\).*jumps"):
        relumip.load(between_dense_layers(lambda op, x: torch_softplus(op, x, 5.0)))


@pytest.mark.parametrize(
    "kind, wrong, dtype",
    [("Gelu", "gelu_tanh", "f4"), ("Gelu", "silu", "f2"), ("Mish", "silu", "f2")],
)
def test_a_wrong_activation_is_refused(monkeypatch, kind, wrong, dtype):
    model = between_dense_layers(lambda op, x: op(kind, x), dtype)
    monkeypatch.setitem(
        OPERATORS, kind, lambda node: node.neurons.activated(node.inputs[0], Activation(wrong))
    )
    with pytest.raises(relumip.InputError, match="where onnxruntime gives"):
        relumip.load(model)


def test_errors_that_saturated_neurons_share_add_up():
    graph = Graph()
    hidden = graph.op("Sigmoid", graph.op("MatMul", graph.input("N", 1), np.ones((1, 3000))))
    imported = import_model(graph.model(graph.op("MatMul", hidden, np.ones((3000, 1)))))
    points = imported.replay.rounded(np.linspace(-25, 25, 400)[:, None])
    errors = np.abs(imported.replay(points) - imported.network.evaluate(points))
    assert np.all(errors <= imported.replay.tolerance(points))


@pytest.mark.parametrize(
    "activation",
    [
        *map(Activation, ["tanh", "sigmoid", "softplus", "softsign", "gelu", "gelu_tanh"]),
        *map(Activation, ["silu", "mish", "hardswish", "exp"]),
        Activation("elu", 0.75),
        Activation("selu", float(np.float32(1.6732632))),
        Activation("power", 3.0),
        PRODUCT,
    ],
    ids=lambda activation: activation.name,
)
def test_a_written_network_is_read_back_the_same(activation):
    rng = np.random.default_rng(0)
    second = np.hstack([rng.normal(size=(3, 2)), np.repeat(rng.normal(size=(3, 2)), 2, axis=1)])
    weights = [rng.normal(size=(4, 2)), second, rng.normal(size=(1, 3))]
    layers = [(f"layer{k}", w, rng.normal(size=len(w))) for k, w in enumerate(weights)]
    network = Network.from_layers("written", 2, layers, [activation, RELU])
    assert import_model(to_onnx(network)).network.sha256 == network.sha256
