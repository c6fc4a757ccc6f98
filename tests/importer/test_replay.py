"""The run of the original model that checks an import or a solution."""

import numpy as np
import pytest

from relumip.importer.load import import_model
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
