"""A model with encoders, as skl2onnx writes a pipeline, and the same function in NumPy."""

import numpy as np
from onnx import TensorProto, helper

from tests.support.graphs import Graph

ML = {"domain": "ai.onnx.ml"}
FUELS, SIZES = ["coal", "gas", "Öl"], [2, 4, 8]


def typed_input(graph, name, kind, *shape):
    graph.inputs.append(helper.make_tensor_value_info(name, kind, shape or ("N", 1)))
    return name


def boiler():
    """Takes (load, fuel, air, size). The first fuel is dropped, and the size is ordinal."""
    graph = Graph()
    load = typed_input(graph, "load", TensorProto.FLOAT)
    fuel = typed_input(graph, "fuel", TensorProto.STRING)
    air = typed_input(graph, "air", TensorProto.FLOAT)
    size = typed_input(graph, "size", TensorProto.INT64)
    hot = graph.op("OneHotEncoder", fuel, cats_strings=FUELS, zeros=0, **ML)
    hot = graph.op("Reshape", graph.op("Gather", hot, [1, 2], axis=-1), [-1, 2])
    rank = graph.op("LabelEncoder", size, keys_int64s=SIZES, values_int64s=[0, 1, 2], **ML)
    features = graph.op("Concat", hot, graph.op("Cast", rank, to=1), load, air, axis=1)
    first, second = graph.weights(5, 6), graph.weights(6, 1)
    hidden = graph.op("Relu", graph.op("MatMul", features, first))
    model = graph.model(graph.op("MatMul", hidden, second))
    model.opset_import[1].version = 2

    def function(load, fuel, air, size):
        features = [fuel == "gas", fuel == "Öl", SIZES.index(size), load, air]
        return float(np.maximum(np.array(features, float) @ first, 0) @ second[:, 0])

    return model, function
