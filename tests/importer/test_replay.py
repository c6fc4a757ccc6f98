"""The run of the original model that checks an import or a solution."""

import numpy as np
import onnx
import pytest

import relumip
from relumip.importer import runners
from relumip.importer.load import import_model
from relumip.importer.node import OPERATORS
from relumip.importer.tensor import multiply
from tests.support.graphs import Graph

POINTS = np.random.default_rng(0).normal(size=(101, 3))


def assert_rows_are_as_alone(imported):
    replay = imported.replay
    for method in (replay, replay.tolerance, replay.rounding):
        alone = np.array([method(point) for point in POINTS])
        np.testing.assert_allclose(method(POINTS), alone, atol=1e-5 * np.abs(alone).max())
        assert method(POINTS[:0]).shape == (0, imported.network.n_outputs)
    errors = np.abs(replay(POINTS) - imported.network.evaluate(POINTS))
    assert np.all(errors <= replay.tolerance(POINTS))


@pytest.mark.parametrize("batch", [1, 8, "N"])
def test_many_points_give_a_row_each(batch):
    graph = Graph()
    hidden = graph.op("Relu", graph.dense(graph.input(batch, 3), 3, 5))
    assert_rows_are_as_alone(import_model(graph.model(graph.dense(hidden, 5, 2), hidden)))


@pytest.mark.parametrize(
    "build",
    [
        lambda g, x: g.op("Add", x, g.op("ReduceMean", x, [0])),
        lambda g, x: g.op("ReduceMax", x, [0]),
        lambda g, x: g.op("Reshape", x, [1, 3]),
        lambda g, x: g.op("Transpose", x),
    ],
)
def test_an_open_axis_whose_rows_interact_is_run_a_point_at_a_time(build):
    graph = Graph()
    assert_rows_are_as_alone(import_model(graph.model(build(graph, graph.input("N", 3)))))


def assert_within_tolerance(model, points):
    imported = import_model(model)
    errors = np.abs(imported.replay(points) - imported.network.evaluate(points))
    assert np.all(errors <= imported.replay.tolerance(points))
    return imported, errors


def test_weights_that_cancel_keep_their_rounding():
    graph = Graph()
    wide = graph.op("MatMul", graph.input("N", 1), [[1.1, 1.1000011]])
    model = graph.model(graph.op("MatMul", wide, [[1.3], [-1.3]]))
    imported, errors = assert_within_tolerance(model, POINTS[:, :1])
    assert errors.max() > 1e-3 * np.abs(imported.network.evaluate(POINTS[:, :1])).max()


def test_an_error_that_all_neurons_share_adds_up():
    graph = Graph()
    tensor = graph.op("Sub", graph.input("N", 1), 1e5)
    for fan_in, size in ((1, 200), (200, 200), (200, 200), (200, 1)):
        tensor = graph.op("Relu", graph.op("MatMul", tensor, np.full((fan_in, size), 1 / fan_in)))
    _, errors = assert_within_tolerance(graph.model(tensor), 1e5 + np.abs(POINTS[:, :1]))
    assert errors.max() > 1e-3


def test_a_long_sum_of_equal_terms():
    graph = Graph()
    model = graph.model(graph.op("MatMul", graph.input(1, 5000), np.full((5000, 1), 0.1)))
    assert_within_tolerance(model, np.tile(POINTS[:, :1], 5000))


@pytest.mark.parametrize("dtype, share", [("f4", 2e-5), ("f8", 1e-13)])
def test_a_slightly_wrong_import_is_refused(monkeypatch, dtype, share):
    honest, graph = OPERATORS["Gemm"], Graph(dtype=dtype)
    model = graph.model(graph.dense(graph.input(1, 3), 3, 2))
    relumip.load(model)
    monkeypatch.setitem(OPERATORS, "Gemm", lambda node: multiply(honest(node), 1 + share))
    with pytest.raises(relumip.InputError, match="where onnxruntime gives"):
        relumip.load(model)


def test_a_float32_copy_widens_the_tolerance_but_not_the_files_rounding():
    graph = Graph(dtype="f8")
    model = graph.model(graph.op("ConvTranspose", graph.input(1, 1, 3), graph.weights(1, 1, 2)))
    imported, errors = assert_within_tolerance(model, POINTS)
    assert imported.replay.rounding(POINTS).max() < 1e-12 < errors.max()


@pytest.mark.parametrize("kind, independent", [("Gather", True), ("GatherElements", False)])
def test_the_reference_evaluator_is_no_check_of_what_it_computed(
    monkeypatch, cli, work, kind, independent
):
    def lacking(_):
        raise RuntimeError("unknown opset")

    graph = Graph()
    onnx.save(graph.model(graph.op(kind, graph.input(1, 3), [[2, 0]], axis=1)), "m.onnx")
    assert import_model("m.onnx").replay.independent
    monkeypatch.setattr(runners, "_session", lacking)
    assert import_model("m.onnx").replay.independent is independent
    told = [
        relumip.load("m.onnx").warnings[0],
        cli("inspect", "m.onnx").out,
        cli("inspect", "m.onnx").err,
        cli("tighten", "m.onnx", "--input-bounds", "0:1", "--proc", "lrr").err,
    ]
    assert ["no independent check" in text for text in told] == [not independent] * 4
    (work / "p.yaml").write_text(
        "networks: {m: m.onnx}\nvariables:\n  x[1..3]: {lower: 0, upper: 1}\nmaximize: m(x)[0]"
    )
    assert ("passed" in cli("solve", "p.yaml", "-o", "r.json").out) is independent
    assert ("passed" in cli("inspect", "r.json").out) is independent
