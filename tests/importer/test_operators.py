"""Each operator, with its attributes and defaults, against onnxruntime."""

from itertools import product

import numpy as np
import onnx
import pytest
from onnx import TensorProto

import relumip
from relumip.importer.load import import_model
from tests.support.graphs import LATEST, Graph, assert_imports, runtime_outputs, scales, softshrink

RNG = np.random.default_rng(0)
ROW, CUBE, IMAGE = (1, 4), (1, 3, 4), (1, 2, 5, 6)
X = object()  # a further input of the same shape
COORDINATES = "coordinate_transformation_mode"
ML = {"domain": "ai.onnx.ml"}


def w(*shape):
    return RNG.normal(size=shape)


def case(kind, shape, *operands, opset=LATEST, **attributes):
    name = "-".join([kind, str(opset), *(f"{key}={value}" for key, value in attributes.items())])
    return pytest.param(kind, shape, operands, opset, attributes, id=name)


PADDINGS = [
    {},
    {"pads": [1, 0, 1, 1]},
    {"strides": [2, 3], "pads": [1, 1, 0, 1]},
    *({"auto_pad": mode, "strides": [2, 1]} for mode in ("SAME_UPPER", "SAME_LOWER", "VALID")),
]
REDUCTIONS = ("ReduceSum", "ReduceMean", "ReduceMax", "ReduceMin", "ReduceL1")
NORMALISATION = (w(2), w(2), w(2), 1 + w(2) ** 2)

AFFINE = [
    case("Gemm", ROW, w(4, 3)),
    case("Gemm", ROW, w(4, 3), w(1), opset=7),
    case("Gemm", ROW, w(3, 4), w(1, 3), transB=1, alpha=-0.5, beta=2.0),
    case("Gemm", (4, 1), w(4, 3), w(3), transA=1),
    *(case("MatMul", shape, w(4, 2)) for shape in ((4,), ROW, CUBE)),
    case("MatMul", CUBE, w(4)),
    case("MatMul", CUBE, w(2, 4, 2), opset=9),
    case("Einsum", CUBE, w(4, 2), equation="bij,jk->bki"),
    case("Einsum", CUBE, w(4, 2), equation="...j,jk->...k"),
    case("Einsum", ROW, w(4, 2), equation="ij,jk"),
    case("Einsum", (1, 3, 3), equation="bii->bi"),
    *(case("Conv", IMAGE, w(3, 2, 2, 3), w(3), **padding) for padding in PADDINGS),
    case("Conv", IMAGE, w(4, 1, 2, 2), group=2, dilations=[2, 1], opset=7),
    case("Conv", CUBE, w(2, 3, 2)),
    case("Conv", (1, 1, 3, 3, 3), w(2, 1, 2, 2, 2)),
    case("ConvTranspose", CUBE, w(3, 2, 2), w(2), strides=[2]),
    case("ConvTranspose", (1, 4, 3, 2), w(4, 3, 2, 2), w(6), group=2, strides=[2, 1]),
    case("ConvTranspose", CUBE, w(3, 1, 3), w(3), group=3, dilations=[2], pads=[1, 2]),
    case("ConvTranspose", CUBE, w(3, 2, 3), strides=[2], auto_pad="SAME_LOWER"),
    case("ConvTranspose", CUBE, w(3, 2, 3), strides=[3], output_padding=[1], opset=9),
    case("BatchNormalization", IMAGE, *NORMALISATION),
    case("BatchNormalization", (1, 2), *NORMALISATION, epsilon=0.1, opset=9),
    case("BatchNormalization", IMAGE, *NORMALISATION, opset=7),
    *(case(kind, CUBE, w(3, 1), opset=7) for kind in ("Add", "Sub", "Mul", "Div")),
    *(case(kind, ROW, X) for kind in ("Add", "Sub")),
    *(case(kind, ROW, X, w(1, 4)) for kind in ("Sum", "Mean")),
    case("Neg", ROW),
    *(
        case("AveragePool", IMAGE, kernel_shape=[2, 3], count_include_pad=count, **padding)
        for padding, count in product(PADDINGS, (0, 1))
    ),
    case("AveragePool", IMAGE, kernel_shape=[2, 4], strides=[2, 3], ceil_mode=1),
    case("AveragePool", IMAGE, kernel_shape=[2, 2], dilations=[2, 2]),
    case("GlobalAveragePool", IMAGE),
    case("CumSum", CUBE, 2, exclusive=1, reverse=1),
    case("Resize", IMAGE, None, scales(1, 1, 2, 1), mode="linear"),
    *(
        case("Resize", IMAGE, None, None, [1, 2, 7, 4], mode=mode, **{COORDINATES: way})
        for mode in ("nearest", "linear", "cubic")
        for way in ("half_pixel", "pytorch_half_pixel", "align_corners", "asymmetric")
    ),
    case(
        "Resize",
        IMAGE,
        [],
        scales(),
        [1, 2, 7, 4],
        opset=11,
        **{COORDINATES: "tf_half_pixel_for_nn"},
    ),
    case("Resize", (1, 1, 1, 700), None, None, [1, 1, 1, 997], mode="linear"),
    *(
        case(kind, IMAGE, scales(1, 1, scale, 2.5), mode=mode, opset=opset)
        for kind, opset, scale in (("Resize", 10, 0.6), ("Upsample", 9, 2.0))
        for mode in ("nearest", "linear")
    ),
    case("Upsample", IMAGE, scales=[1.0, 1.0, 2.0, 3.0], mode="linear", opset=7),
    case("Imputer", ROW, imputed_value_floats=[1.0], replaced_value_float=np.nan, **ML),
    case("Scaler", ROW, offset=[1.0, 2.0, 3.0, 4.0], scale=[2.0, 1.0, -1.0, 0.5], **ML),
    case("Scaler", ROW, offset=[1.0], scale=[2.0], **ML),
    case("LinearRegressor", (1, 2), coefficients=[1.0, -2.0], **ML),
    case(
        "LinearRegressor", (1, 1), coefficients=[1.0, 2.0], intercepts=[3.0, 4.0], targets=2, **ML
    ),
]
PIECEWISE = [
    *(case(kind, CUBE) for kind in ("Relu", "LeakyRelu", "HardSigmoid", "Abs", "Clip")),
    *(case("LeakyRelu", ROW, alpha=alpha, opset=7) for alpha in (0.0, 0.3, 1.0, 2.0, -1.0)),
    case("PRelu", CUBE, w(3, 1)),
    case("PRelu", ROW, w(1), opset=7),
    case("Clip", ROW, -1.0, 0.5),
    case("Clip", ROW, None, 0.5),
    case("Clip", ROW, -np.inf, 0.5),
    case("Clip", ROW, 0.0, np.inf),
    case("Clip", ROW, 0.0, float(np.finfo("f4").max)),
    case("Clip", ROW, 1.0, -1.0),
    case("Clip", ROW, min=0.0, max=2.0, opset=7),
    case("Clip", ROW, min=-1.0, opset=10),
    case("HardSigmoid", ROW, alpha=0.7, beta=0.1),
    case("ThresholdedRelu", ROW, alpha=0.0),
    case("Shrink", ROW, lambd=1.0, bias=1.0),
    *(case(kind, ROW, *others) for kind in ("Max", "Min") for others in ((), (X,), (X, w(4), 1.0))),
    *(case("MaxPool", IMAGE, kernel_shape=[2, 3], **padding) for padding in PADDINGS),
    case("MaxPool", IMAGE, kernel_shape=[2, 4], strides=[2, 3], ceil_mode=1),
    case("MaxPool", IMAGE, kernel_shape=[2, 2], dilations=[2, 2]),
    case("MaxPool", CUBE, kernel_shape=[3], opset=7),
    case("GlobalMaxPool", IMAGE),
    *(case(kind, CUBE) for kind in REDUCTIONS),
    *(case(kind, IMAGE, [1, -1], keepdims=0) for kind in REDUCTIONS),
    *(case(kind, CUBE, axes=[1], opset=11) for kind in REDUCTIONS),
    case("ReduceSum", CUBE, noop_with_empty_axes=1),
]
LAYOUT = [
    case("Reshape", CUBE, [0, -1, 2]),
    case("Reshape", CUBE, [12], opset=7),
    *(case("Flatten", IMAGE, axis=axis) for axis in (0, 2, -1)),
    case("Squeeze", (1, 3, 1)),
    case("Squeeze", (1, 3, 1), [-1]),
    case("Squeeze", (1, 3, 1), axes=[2], opset=11),
    case("Unsqueeze", ROW, [-1, 1]),
    case("Unsqueeze", ROW, axes=[1], opset=7),
    case("Transpose", CUBE),
    case("Transpose", IMAGE, perm=[0, 2, 3, 1]),
    case("Concat", CUBE, X, w(1, 3, 2), axis=-1),
    case("Split", CUBE, [1, 3], axis=2, n_outputs=2),
    case("Split", (1, 5), axis=1, num_outputs=3, n_outputs=3),
    case("Split", CUBE, axis=2, n_outputs=2, opset=13),
    case("Split", CUBE, axis=1, split=[2, 1], n_outputs=2, opset=7),
    case("Slice", CUBE, [0, 1], [1, 99]),
    case("Slice", CUBE, [-1], [-99], [2], [-2]),
    case("Slice", CUBE, [99], [0], [-1], [-1]),
    case("Slice", CUBE, starts=[1], ends=[-1], axes=[2], opset=9),
    case("Gather", CUBE, [[0, -1], [2, 2]], axis=2),
    case("Gather", ROW, 1, axis=1),
    case("Gather", (4,), [3, 0]),
    case("GatherElements", ROW, [[3, 0]], axis=1),
    case("FeatureVectorizer", ROW, X, X, inputdimensions=[4, 2, 5], **ML),
    case("ArrayFeatureExtractor", ROW, [2, 0], **ML),
    *(case("Pad", CUBE, [0, 1, 2, 0, 0, 1], mode=mode) for mode in ("reflect", "edge", "wrap")),
    case("Pad", CUBE, [0, 1, -1, 0, 0, 2], 1.5),
    case("Pad", CUBE, [1, 2], None, [-1]),
    case("Pad", CUBE, pads=[0, 0, 1, 0, 1, 0], value=2.0, opset=7),
    case("Expand", (1, 3, 1), [1, 1, 2]),
    case("Trilu", CUBE, 1, upper=0),
    case("Tile", CUBE, [1, 2, 1]),
    case("SpaceToDepth", (1, 1, 4, 4), blocksize=2),
    case("Identity", ROW),
    *(case("Cast", ROW, to=to) for to in (TensorProto.FLOAT, TensorProto.DOUBLE)),
    case("Dropout", ROW, 0.5),
    case("Dropout", ROW, ratio=0.3, opset=7),
]


def one_node(kind, shape, operands, opset, attributes, dtype="f4"):
    graph = Graph(opset, dtype)
    first = graph.input(*shape)
    others = [graph.input(*shape) if operand is X else operand for operand in operands]
    outputs = graph.op(kind, first, *others, **attributes)
    return graph.model(*([outputs] if isinstance(outputs, str) else outputs))


@pytest.mark.parametrize("kind, shape, operands, opset, attributes", AFFINE + PIECEWISE + LAYOUT)
def test_operator(kind, shape, operands, opset, attributes):
    assert_imports(one_node(kind, shape, operands, opset, attributes))


@pytest.mark.parametrize("kind, shape, operands, opset, attributes", AFFINE + PIECEWISE)
def test_operator_in_float64(kind, shape, operands, opset, attributes):
    single, double = (one_node(kind, shape, operands, opset, attributes, t) for t in ("f4", "f8"))
    imported = import_model(double)
    assert imported.replay.runner.startswith("onnxruntime") and imported.replay.independent
    points = np.random.default_rng(0).normal(size=(3, imported.network.n_inputs))
    expected = runtime_outputs(single, points)
    np.testing.assert_allclose(imported.network.evaluate(points), expected, atol=1e-3)


def test_each_group_of_a_transposed_convolution_has_its_own_bias():
    graph = Graph(dtype="f8")
    x, kernels = graph.input(1, 2, 1), [[[1.0, 2.0]], [[3.0, 4.0]]]
    network = relumip.load(graph.model(graph.op("ConvTranspose", x, kernels, [5.0, 7.0], group=2)))
    assert network.evaluate([1, 10]).tolist() == [6, 7, 37, 47]
    assert "onnxruntime, on a copy in float32" in network.warnings[0]


@pytest.mark.skipif(onnx.defs.onnx_opset_version() < 29, reason="needs a newer onnx")
@pytest.mark.parametrize("shape", [(4,), (1, 4), (1, 4, 4), (1, 2, 4, 4)])
@pytest.mark.parametrize("turned", [0, 1])
def test_gemm_of_any_rank(shape, turned):
    shape = shape[::-1] if turned and len(shape) == 2 else shape
    weights, bias, x = w(3, 4), w(3), w(*shape)
    attributes = {"transA": turned, "transB": 1, "alpha": 2.0, "beta": -0.5}
    imported = import_model(one_node("Gemm", shape, (weights, bias), 29, attributes, "f8"))
    expected = 2 * (x.swapaxes(-1, -2) if turned and x.ndim > 1 else x) @ weights.T - bias / 2
    np.testing.assert_allclose(imported.network.evaluate(x.ravel()), expected.ravel())
    assert imported.outputs[0].shape == expected.shape
    assert imported.replay.runner.startswith("onnxruntime")


def test_sequences():
    graph = Graph()
    pieces = graph.op("SplitToSequence", graph.input(*CUBE), axis=1)
    pair = graph.op("SequenceConstruct", *(graph.op("SequenceAt", pieces, i) for i in (2, 0)))
    assert_imports(graph.model(graph.op("ConcatFromSequence", pair, axis=2)))


@pytest.mark.parametrize("lowest", [-np.inf, float(np.finfo("f4").min)])
def test_max_pool_after_padding_with_the_lowest_number(lowest):
    graph = Graph()
    padded = graph.op("Pad", graph.input(*CUBE), [0, 0, 1, 0, 0, 1], lowest)
    assert_imports(graph.model(graph.op("MaxPool", padded, kernel_shape=[3])))


def test_where_on_a_comparison_is_a_leaky_relu():
    graph = Graph()
    x = graph.input(*ROW)
    leaky = graph.op("Where", graph.op("Greater", x, 0.0), x, graph.op("Mul", x, 0.1))
    assert assert_imports(graph.model(leaky)).n_neurons == 4


@pytest.mark.parametrize("batch", [1, 3])
def test_softshrink_by_a_sign_takes_two_neurons_an_element(batch):
    graph = Graph()
    shrunk = softshrink(graph, graph.dense(graph.input(batch, 2), 2, 4), 0.5, 0.5)
    model = graph.model(graph.dense(graph.op("Relu", shrunk), 4, 1))
    network, points = relumip.load(model), w(20, batch, 2)
    expected = runtime_outputs(model, points.reshape(20, -1))[:, :1]
    np.testing.assert_allclose(network.evaluate(points[:, 0]), expected, atol=1e-5)
    assert network.n_neurons == 2 * 4 + 4


def test_an_absolute_value_with_another_use_outlives_a_softshrink():
    graph = Graph()
    shrunk = softshrink(graph, graph.input(*ROW), 0.5, 0.5)
    assert assert_imports(graph.model(shrunk, "t0")).n_neurons == 3 * 4
