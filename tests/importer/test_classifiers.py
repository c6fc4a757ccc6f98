"""Softmax, and classifiers as skl2onnx writes them."""

import json

import numpy as np
import onnx
import pytest
from scipy import special

import relumip
from relumip.importer.load import import_model
from tests.support.graphs import Graph, assert_imports

ML = {"domain": "ai.onnx.ml"}
POINTS = np.random.default_rng(0).normal(size=(20, 3)) * np.geomspace(0.1, 300, 20)[:, None]


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 30])
@pytest.mark.parametrize(
    "kind, function", [("Softmax", special.softmax), ("LogSoftmax", special.log_softmax)]
)
def test_softmax_takes_few_neurons_and_never_overflows(kind, function, count):
    graph = Graph()
    network = relumip.load(graph.model(graph.op(kind, graph.input("N", count))))
    scores = np.random.default_rng(0).normal(size=(9, count)) * np.geomspace(0.1, 1e4, 9)[:, None]
    np.testing.assert_allclose(network.evaluate(scores), function(scores, axis=1), atol=1e-10)
    assert network.n_neurons <= (count - 1 if count < 3 else 4 * count)


@pytest.mark.parametrize("opset", [11, 13])
def test_the_axis_of_a_softmax_follows_the_opset(opset):
    graph = Graph(opset=opset)
    assert_imports(graph.model(graph.op("Softmax", graph.input(1, 3, 2), axis=1)))


def test_a_softmax_that_is_written_out():
    graph = Graph()
    x = graph.input(1, 3)
    powers = graph.op("Exp", graph.op("Sub", x, graph.op("ReduceMax", x, [1])))
    model = graph.model(graph.op("Div", powers, graph.op("ReduceSum", powers, [1])))
    assert assert_imports(model).n_neurons == 6


def linear_classifier(graph, weights, transform):
    return graph.op(
        "LinearClassifier",
        graph.input("N", 3),
        n_outputs=2,
        classlabels_strings=list("abcd"[: len(weights)]),
        coefficients=weights.ravel().tolist(),
        intercepts=[0.0] * len(weights),
        post_transform=transform,
        **ML,
    )


def one_against_the_rest(scores):
    return special.softmax(special.log_expit(scores), axis=1)


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize(
    "weights, transform, function, n_neurons",
    [
        ([[-1, 2, -3], [1, -2, 3]], "LOGISTIC", special.expit, 1),
        ([[1, 0, 2], [0, -1, 1], [-1, 1, -3]], "SOFTMAX", lambda z: special.softmax(z, axis=1), 6),
        ([[1, 0, 2], [0, -1, 1], [-1, 1, -3]], "LOGISTIC", one_against_the_rest, 9),
        ([[1, 0, 2], [0, -1, 1], [1, 1, 1]], "LOGISTIC", one_against_the_rest, 9),
    ],
)
def test_a_linear_classifier_gives_its_probabilities(
    weights, transform, function, n_neurons, zipped
):
    graph, weights = Graph(), np.array(weights, dtype=float)
    label, scores = linear_classifier(graph, weights, transform)
    shares = graph.op("Normalizer", scores, norm="L1", **ML)
    if zipped:
        shares = graph.op("ZipMap", shares, classlabels_strings=list("abcd"[: len(weights)]), **ML)
    network = relumip.load(graph.model(graph.op("Identity", label), shares))
    np.testing.assert_allclose(network.evaluate(POINTS), function(POINTS @ weights.T), atol=1e-10)
    assert network.n_neurons == n_neurons


def test_sigmoids_over_their_guarded_sum():
    """As SGDClassifier is exported. The check is lenient only where that sum is tiny."""
    graph = Graph()
    op = graph.op
    chances = op("Reciprocal", op("Add", op("Exp", op("Mul", graph.input("N", 3), -1.0)), 1.0))
    total = op("ReduceSum", chances, [1])
    is_zero = op("Not", op("Cast", total, to=onnx.TensorProto.BOOL))
    guard = op("Cast", is_zero, to=onnx.TensorProto.FLOAT)
    shares = op("Div", op("Add", chances, guard), op("Add", total, op("Mul", guard, 3.0)))
    imported = import_model(graph.model(shares))
    expected = one_against_the_rest(POINTS)
    np.testing.assert_allclose(imported.network.evaluate(POINTS), expected, atol=1e-10)
    assert np.all(np.abs(imported.replay(POINTS) - expected) <= imported.replay.tolerance(POINTS))
    assert imported.replay.tolerance(np.array([1.0, -2.0, -30.0])).max() < 1e-4


def test_a_label_alone_is_refused():
    graph = Graph()
    label, _ = linear_classifier(graph, np.eye(3), "SOFTMAX")
    with pytest.raises(relumip.InputError, match=r"label jumps.*probabilities"):
        relumip.load(graph.model(label))


def test_a_network_that_classifies_loses_its_label(cli, work):
    graph = Graph()
    hidden = graph.op("Relu", graph.dense(graph.input("N", 3), 3, 4))
    yes = graph.op("Sigmoid", graph.dense(hidden, 4, 1))
    both = graph.op("Concat", graph.op("Sub", 1.0, yes), yes, axis=1)
    expected = assert_imports(graph.model(both)).evaluate(POINTS)
    label = graph.op("ArrayFeatureExtractor", [3, 8], graph.op("ArgMax", both, axis=1), **ML)
    label = graph.op("Cast", graph.op("Reshape", label, [-1]), to=onnx.TensorProto.INT64)
    zipped = graph.op("ZipMap", both, classlabels_int64s=[3, 8], **ML)
    onnx.save(graph.model(label, zipped), work / "m.onnx")
    np.testing.assert_array_equal(relumip.load("m.onnx").evaluate(POINTS), expected)
    layers = json.loads(cli("inspect", "m.onnx", "--json").out)["layers"]
    assert [layer["kind"] for layer in layers] == ["input", "relu", "sigmoid", "output"]
