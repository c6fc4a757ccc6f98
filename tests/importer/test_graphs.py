"""Whole graphs: their conventions, and random ones."""

import numpy as np
import onnx
import pytest
from onnx import helper

import relumip
from relumip.importer.load import import_model
from relumip.tightening.settings import PROCEDURES
from tests.support.graphs import LATEST, Graph, assert_imports, runtime_outputs


def perceptron(graph, batch=1):
    return graph.dense(graph.op("Relu", graph.dense(graph.input(batch, 3), 3, 5)), 5, 2)


def random_graph(seed):
    graph = Graph(int(np.random.default_rng(seed).integers(13, LATEST + 1)), seed=seed)
    rng, tensors = graph.rng, [graph.dense(graph.input("batch", 2), 2, 3)]
    steps = [
        lambda a, _: graph.dense(a, 3, 3),
        lambda a, _: graph.op(rng.choice(["Relu", "Abs", "Neg", "LeakyRelu", "HardSigmoid"]), a),
        lambda a, b: graph.op(rng.choice(["Add", "Sub", "Max", "Min", "Mean"]), a, b),
        lambda a, _: graph.op(rng.choice(["Mul", "PRelu", "Max"]), a, graph.weights(3)),
        lambda a, _: graph.op("Clip", a, -rng.random(), rng.random()),
        lambda a, b: graph.op(
            "Gather", graph.op("Concat", a, b, axis=1), rng.integers(6, size=3), axis=1
        ),
        lambda a, _: graph.op(
            "Flatten",
            graph.op("MaxPool", graph.op("Unsqueeze", a, [1]), kernel_shape=[2], pads=[1, 0]),
        ),
    ]
    for _ in range(6):
        step = steps[rng.integers(len(steps))]
        tensors.append(step(tensors[-1], tensors[rng.integers(len(tensors))]))
    return graph.model(tensors[-1], tensors[rng.integers(len(tensors) - 1)])


@pytest.mark.parametrize("seed", range(42))
def test_a_random_graph_imports_and_its_outputs_are_within_the_bounds(seed):
    model = random_graph(seed)
    network = assert_imports(model)
    bounds = relumip.tighten(network, input_bounds=(-2, 2), proc=PROCEDURES[seed % 7], jobs=1)
    outputs = runtime_outputs(model, np.random.default_rng(0).uniform(-2, 2, (100, 2)))
    assert np.all(outputs >= bounds.layers[-1].lower - 1e-4)
    assert np.all(outputs <= bounds.layers[-1].upper + 1e-4)


@pytest.mark.parametrize("opset", range(7, LATEST + 1))
def test_each_opset(opset):
    graph = Graph(opset)
    assert assert_imports(graph.model(perceptron(graph))).n_neurons == 5


@pytest.mark.parametrize("dtype, tolerance", [("f2", 1e-2), ("f4", 1e-5), ("f8", 1e-12)])
def test_each_number_type(dtype, tolerance):
    graph = Graph(dtype=dtype)
    assert_imports(graph.model(perceptron(graph)), tolerance)


@pytest.mark.parametrize("batch", [1, 8, "N", None])
def test_any_batch_is_one_sample(batch):
    graph, single = Graph(), Graph()
    network = relumip.load(graph.model(perceptron(graph, batch)))
    expected = runtime_outputs(single.model(perceptron(single)), [[1, 2, 3]])
    np.testing.assert_allclose(network.evaluate([[1, 2, 3]]), expected, rtol=1e-5)


def test_weights_that_cancel_when_merged_are_no_mismatch():
    graph = Graph()
    wide = graph.op("MatMul", graph.input(1, 1), [[1.1, 1.1003]])
    assert_imports(graph.model(graph.op("MatMul", wide, [[1.3], [-1.29]])))


def test_shape_subgraphs_fold():
    graph = Graph()
    x = graph.input("N", 2, 3)
    batch = graph.op("Unsqueeze", graph.op("Gather", graph.op("Shape", x), 0), [0])
    rest = graph.op("Constant", value_ints=[-1])
    flat = graph.op("Reshape", x, graph.op("Concat", batch, rest, axis=0))
    assert_imports(graph.model(graph.dense(flat, 6, 2)))


def test_local_functions_are_inlined():
    graph = Graph()
    body = [helper.make_node("Relu", ["a"], ["b"]), helper.make_node("Add", ["a", "b"], ["c"])]
    opsets = [helper.make_opsetid("", LATEST)]
    graph.functions.append(helper.make_function("own", "Block", ["a"], ["c"], body, opsets))
    once = graph.op("Block", graph.input(1, 3), domain="own")
    assert_imports(graph.model(graph.op("Block", graph.dense(once, 3, 2), domain="own")))


def test_an_if_on_a_constant_takes_its_branch():
    graph = Graph()
    x = graph.input(1, 3)
    branches = {
        f"{name}_branch": helper.make_graph(
            [helper.make_node(kind, [x], [name])], name, [], [onnx.ValueInfoProto(name=name)]
        )
        for name, kind in (("then", "Relu"), ("else", "Abs"))
    }
    assert_imports(graph.model(graph.op("If", False, **branches)))


def test_weights_listed_as_inputs_and_wrong_output_shapes_do_not_matter():
    graph = Graph()
    model = graph.model(perceptron(graph))
    expected = runtime_outputs(model, [[1, 2, 3]])
    for weights in model.graph.initializer:
        model.graph.input.append(helper.make_tensor_value_info(weights.name, 1, weights.dims))
    model.graph.output[0].CopyFrom(helper.make_tensor_value_info("t2", 1, [7, 7, 7]))
    np.testing.assert_allclose(relumip.load(model).evaluate([[1, 2, 3]]), expected, rtol=1e-5)


def test_external_weights(tmp_path):
    graph = Graph()
    model = graph.model(perceptron(graph))
    digest = import_model(model).network.sha256
    path = tmp_path / "m.onnx"
    onnx.save(model, path, save_as_external_data=True, location="m.onnx.data", size_threshold=0)
    assert import_model(path).network.sha256 == digest


def test_gemm_on_a_rank_4_input_says_how_it_was_checked():
    graph, weights = Graph(9), np.arange(6.0).reshape(2, 3)
    gemm = graph.op("Gemm", graph.input(1, 1, 1, 3), weights, np.ones(2), transB=1)
    network = relumip.load(graph.model(gemm))
    assert network.evaluate([1, 0, 2]).tolist() == [5, 14]
    assert "onnxruntime cannot run this file" in network.warnings[0]


def test_an_unused_input_draws_a_warning():
    graph = Graph()
    output = perceptron(graph)
    graph.input(1, 3)
    assert "nothing uses the graph input 'x1'" in relumip.load(graph.model(output)).warnings[0]


def test_convolutions_stay_sparse():
    graph = Graph()
    conv = graph.op("Conv", graph.input(1, 1, 30, 30), graph.weights(2, 1, 3, 3))
    network = import_model(graph.model(graph.op("Relu", conv))).network
    assert network.weights.nnz == 2 * 28 * 28 * (9 + 1)


def test_layers_are_named_after_the_models_tensors():
    graph = Graph()
    bounds = relumip.tighten(graph.model(perceptron(graph)), input_bounds=(0, 1), proc="lrr")
    assert [layer.name for layer in bounds.layers] == ["input", "t1", "output"]
