"""What to do about an operator that cannot be imported."""

from collections.abc import Sequence

import onnx

from relumip.errors import either
from relumip.importer.tensor import UnsupportedError

_WEIGHTED = (
    "Gemm",
    "MatMul",
    "Conv",
    "ConvTranspose",
    "Einsum",
    "LinearRegressor",
    "LinearClassifier",
)
STANDARD_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
CATEGORIES = (
    "Export the model without its encoder, so that it takes a number for each category, and give "
    "those binary variables that add up to 1"
)
IN_THE_PROBLEM = (
    "Export the model without this step, and write it in the problem, which takes `/`, `**`, "
    "`sqrt` and `log` of bounded expressions"
)

#: Operators, why they are refused, and the remedy.
_FAMILIES = (
    (
        "Erf Erfc Expm1",
        "it is taken only as a step of a known activation, such as GELU or ELU",
        "Retrain the model with a standard activation, such as Tanh, in its place",
    ),
    (
        "TreeEnsemble TreeEnsembleClassifier TreeEnsembleRegressor",
        "it is a tree model, not a neural network",
        "Fit a network to the same data, such as scikit-learn's MLPRegressor",
    ),
    (
        "SVMClassifier SVMRegressor",
        "it is a support vector machine, not a neural network",
        "Fit a network to the same data, such as scikit-learn's MLPRegressor",
    ),
    (
        "CategoryMapper DictVectorizer LabelEncoder OneHot OneHotEncoder",
        "it encodes categories, and is taken only as a OneHotEncoder or LabelEncoder of an input",
        CATEGORIES,
    ),
    (
        "GroupNormalization InstanceNormalization LayerNormalization LpNormalization LRN "
        "MeanVarianceNormalization Normalizer RMSNormalization",
        "it divides by a size that depends on the inputs",
        "Retrain the model with a fixed scaling instead, such as BatchNormalization",
    ),
    (
        "GRU LSTM RNN Loop Scan",
        "it is a loop",
        "Export one step, such as an LSTMCell, and call it once for each period",
    ),
    (
        "ConvInteger DequantizeLinear DynamicQuantizeLinear MatMulInteger QLinearConv "
        "QLinearMatMul QuantizeLinear",
        "it quantises values that depend on the inputs, which rounds",
        "Export the model as it was before quantisation",
    ),
    (
        "ArgMax ArgMin Hardmax TopK ZipMap",
        "it gives classes or ranks, which jump",
        "Export the model with its scores as the output",
    ),
    (
        "Log Log1p Reciprocal ReduceL2 ReduceLogSum Sqrt",
        "it is not defined, or has no slope, at some values",
        IN_THE_PROBLEM,
    ),
    (
        "Acos Acosh Asin Asinh Atan Atanh Cos Cosh Sin Sinh Tan",
        "it is not among the functions that are known",
        "Export the model without this transformation, and state the problem in the transformed "
        "quantity",
    ),
    (
        "Binarizer Ceil Floor Mod Round",
        "it jumps, and only continuous functions are taken",
        "Export the model without it, and use an integer variable for its result",
    ),
)


def unsupported(node: onnx.NodeProto) -> UnsupportedError:
    """The refusal of an operator that is not taken on tensors that depend on the inputs."""
    for kinds, reason, remedy in _FAMILIES:
        if node.op_type in kinds.split():
            return UnsupportedError(reason, remedy)
    if node.domain not in STANDARD_DOMAINS:
        return UnsupportedError(
            f"it belongs to '{node.domain}', not to the ONNX standard",
            "Export the model with standard operators, before any runtime has optimised it",
        )
    return UnsupportedError("it is not among the operators that are known")


def advice(error: UnsupportedError, nodes: Sequence[onnx.NodeProto], at: int, tensor: str) -> str:
    """The remedy for the node `at`. A cut at its operand `tensor` is offered only where that
    keeps all of the model's weights."""
    weighted = [i for i, node in enumerate(nodes) if node.op_type in _WEIGHTED]
    if not tensor or not weighted or weighted[-1] >= at:
        return error.remedy
    cut = either(f"--cut-at '{tensor}'", f"relumip.load(model, cut_at='{tensor}')")
    in_problem = f"in a problem file, {{file: ..., cut_at: '{tensor}'}}"
    return f"{error.remedy}; or end the graph before it with {cut} ({in_problem})"
