"""Products of tensors that depend on the inputs."""

import numpy as np
import pytest

from relumip.importer.load import import_model
from tests.support.graphs import Graph, assert_imports


def column(graph, x, *indices):
    return graph.op("Gather", x, list(indices), axis=1)


def gate(g, x):
    return g.op("Mul", g.op("Tanh", g.dense(x, 3, 2)), g.op("Sigmoid", g.dense(x, 3, 2)))


def with_a_constant_factor(g, x):
    return g.op("Mul", x, g.op("Concat", [[2.0]], column(g, x, 1, 0), axis=1))


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize(
    "build, layers",
    [
        (lambda g, x: g.op("Mul", x, x), [("power", 3)]),
        (lambda g, x: g.op("Mul", x, g.dense(x, 3, 1)), [("product", 6)]),
        (with_a_constant_factor, [("power", 1), ("product", 2)]),
        (gate, [("tanh", 2), ("sigmoid", 2), ("product", 4)]),
        (lambda g, x: g.op("Pow", x, [0.0, 1.0, 3.0]), [("power", 1)]),
        (lambda g, x: g.op("ReduceProd", x, [1]), [("product", 2), ("product", 2)]),
        (lambda g, x: g.op("ReduceProd", column(g, x, 1, 1, 1), [1]), [("power", 1)]),
        (lambda g, x: g.op("ReduceSumSquare", x, [1]), [("power", 3)]),
        (lambda g, x: g.op("MatMul", g.dense(x, 3, 3), g.op("Transpose", x)), [("product", 6)]),
        (lambda g, x: g.op("Einsum", x, x, equation="bi,bj->ij"), [("power", 3), ("product", 12)]),
        (lambda g, x: g.op("Exp", g.dense(x, 3, 1)), [("exp", 1)]),
    ],
)
def test_layers_and_values(build, layers, dtype):
    graph = Graph(dtype=dtype)
    model = graph.model(build(graph, graph.input(1, 3)))
    assert_imports(model, tolerance=1e-2 if dtype == "f2" else 1e-5)
    network = import_model(model).network
    names = [activation.name for activation in network.activations]
    assert list(zip(names, network.sizes[1:-1], strict=True)) == layers


def test_the_tolerance_of_a_product_follows_its_size():
    graph = Graph()
    x = graph.input("N", 3)
    shifted = graph.op("Sub", x, 1.0)
    imported = import_model(graph.model(graph.op("Mul", shifted, column(graph, x, 1, 2, 0))))
    sizes = np.geomspace(1e-4, 1e4, 200)[:, None]
    points = np.random.default_rng(0).normal(size=(200, 3)) * sizes
    errors = np.abs(imported.replay(points) - imported.network.evaluate(points))
    tolerance = imported.replay.tolerance(points)
    assert np.all(errors <= tolerance)
    assert np.all(tolerance < 1e-4 * sizes * (1 + sizes))
