import numpy as np
import onnx
import pytest
from onnx import TensorProto

import relumip
from relumip import InputError
from relumip.cli import describe
from relumip.importer.load import import_model
from relumip.run import Run
from tests.support.graphs import Graph, runtime_outputs
from tests.support.pipelines import FUELS, ML, SIZES, boiler, typed_input


def test_each_choice_of_categories_is_the_models_function():
    model, function = boiler()
    rows = [[0.3, fuel, -1.5, size] for fuel in FUELS for size in SIZES]
    network = relumip.load(model)
    assert (network.n_inputs, network.warnings) == (4, ())
    expected = [[function(*row)] for row in rows]
    np.testing.assert_allclose(network.evaluate(rows), expected, atol=1e-9)
    np.testing.assert_allclose(network.evaluate(rows[4]), expected[4], atol=1e-9)


def test_the_replay_gives_the_file_its_texts():
    model, function = boiler()
    source = import_model(model).at(("Öl", 8))
    points = np.random.default_rng(0).normal(size=(40, 2))
    assert source.replay.runner == "onnxruntime"
    assert source.network.input_names == ("load", "air")
    expected = [[function(load, "Öl", air, 8)] for load, air in points]
    np.testing.assert_allclose(source.replay(points), expected, atol=1e-4)


@pytest.mark.parametrize("batch", ["N", 1])
def test_a_category_among_the_columns_of_one_tensor(batch):
    graph = Graph()
    columns = graph.input(batch, 3)
    code = graph.op("Cast", graph.op("ArrayFeatureExtractor", columns, [1], **ML), to=7)
    hot = graph.op("Reshape", graph.op("OneHotEncoder", code, cats_int64s=SIZES, **ML), [-1, 3])
    model = graph.model(graph.dense(graph.op("Concat", hot, columns, axis=1), 6, 2))
    rows = [[0.5, size, -2.0] for size in SIZES]
    expected = runtime_outputs(model, rows)
    np.testing.assert_allclose(relumip.load(model).evaluate(rows), expected, atol=1e-5)


def test_several_texts_in_one_tensor():
    graph = Graph()
    texts, parts = typed_input(graph, "texts", TensorProto.STRING, "N", 2), []
    for column, known in enumerate((["a", "b"], ["b", "c"])):
        picked = graph.op("Gather", texts, [column], axis=1)
        hot = graph.op("OneHotEncoder", picked, cats_strings=known, **ML)
        parts.append(graph.op("Reshape", hot, [-1, 2]))
    features = graph.op("Concat", *parts, graph.input("N", 1), axis=1)
    weights = np.array([[1.0], [2.0], [10.0], [20.0], [100.0]])
    network = relumip.load(graph.model(graph.op("MatMul", features, weights)))
    assert network.evaluate([["b", "b", 1], ["a", "c", 2]]).tolist() == [[112], [221]]
    with pytest.raises(InputError, match=r"'texts\[1\]' has no category 'a'; it takes b, c"):
        network.evaluate(["a", "a", 1])


def test_a_model_of_categories_alone_is_a_table():
    graph = Graph()
    fuel = typed_input(graph, "fuel", TensorProto.STRING)
    with pytest.raises(InputError, match="every input is a category"):
        relumip.load(graph.model(graph.op("OneHotEncoder", fuel, cats_strings=FUELS, **ML)))


def test_a_text_needs_an_encoder():
    graph = Graph()
    number = graph.op("Cast", typed_input(graph, "word", TensorProto.STRING), to=1)
    with pytest.raises(InputError, match="'word' holds text, but no"):
        relumip.load(graph.model(graph.op("Add", number, graph.input("N", 1))))


def test_no_bounds_are_given_for_one_choice_as_if_for_all():
    with pytest.raises(InputError, match=r"'fuel' is a category \(coal, gas, Öl\)"):
        relumip.tighten(boiler()[0], input_bounds=(0, 1))


def test_inspect_lists_the_categories(tmp_path):
    onnx.save(boiler()[0], tmp_path / "m.onnx")
    document, _ = describe.model(tmp_path / "m.onnx", None, Run())
    assert document["categories"] == [
        {"name": "fuel", "input": 1, "values": tuple(FUELS)},
        {"name": "size", "input": 3, "values": tuple(SIZES)},
    ]
