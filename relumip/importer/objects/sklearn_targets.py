"""The way back from transformed targets, for which skl2onnx has no converter of its own."""

import warnings
from typing import Any

import numpy as np
from onnx import TensorProto
from skl2onnx import update_registered_converter
from skl2onnx.common.data_types import guess_proto_type
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from relumip.arrays import Floats
from relumip.errors import InputError

#: A slope is read off a step this long, so that it is not lost beside a large offset.
_STEP = 2.0**40


class TargetStep(BaseEstimator):
    """`y @ matrix + offset`, or the same of `exp(y)`."""

    def __init__(self, matrix: Floats, offset: Floats, of_exp: bool = False) -> None:
        self.matrix = matrix
        self.offset = offset
        self.of_exp = of_exp


def inverse_steps(transformer: Any) -> list[TargetStep]:
    if isinstance(transformer, Pipeline):
        parts = [part for _, part in transformer.steps if part not in (None, "passthrough")]
        return [step for part in parts[::-1] for step in inverse_steps(part)]
    width = getattr(transformer, "n_components_", None) or transformer.n_features_in_
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        steps = _affine(transformer, width) or _exponential(transformer, width)
    if not steps:
        raise InputError(
            f"TransformedTargetRegressor: the inverse of its {type(transformer).__name__} is not "
            "linear or exponential; give its `regressor_`, and write the inverse in the problem"
        )
    return steps


def _inverse(transformer: Any, rows: Floats) -> Floats:
    try:
        return np.asarray(transformer.inverse_transform(rows), float).reshape(len(rows), -1)
    except Exception:  # a function of the user's may raise anything outside its domain
        return np.full(rows.shape, np.nan)


def _affine(transformer: Any, width: int) -> list[TargetStep]:
    """The inverse, if it is affine at points of all sizes."""
    sizes = np.logspace(-6, 12, 100)[:, None]
    points = sizes * np.random.default_rng(0).normal(size=(len(sizes), width))
    values = _inverse(transformer, np.vstack([np.zeros(width), _STEP * np.eye(width), points]))
    offset, matrix = values[0], (values[1 : width + 1] - values[0]) / _STEP
    errors = abs(points @ matrix + offset - values[width + 1 :])
    is_affine = (errors <= 1e-9 * (abs(points) @ abs(matrix) + abs(offset))).all()
    return [TargetStep(matrix, offset)] if is_affine and np.isfinite(values).all() else []


def _exponential(transformer: Any, width: int) -> list[TargetStep]:
    """The inverse, if it is `exp(rate * y) + shift` at all sizes, as that of a logarithm is."""
    at_zero, at_one = _inverse(transformer, np.array([np.zeros(width), np.ones(width)]))
    if len(at_zero) != width:
        return []
    shift = at_zero - 1
    rate = np.log(at_one - shift)
    exponents = np.random.default_rng(0).uniform(-1, 1, (100, width))
    exponents *= np.geomspace(1e-3, 700, len(exponents))[:, None]
    errors = abs(np.exp(exponents) + shift - _inverse(transformer, exponents / rate))
    if not (errors <= 1e-9 * (np.exp(exponents) + abs(shift))).all():
        return []
    return [TargetStep(np.diag(rate), 0 * rate), TargetStep(np.eye(width), shift, of_exp=True)]


def _set_shape(operator: Any) -> None:
    width = len(operator.raw_operator.offset)
    operator.outputs[0].type = type(operator.inputs[0].type)([None, width])


def _convert(scope: Any, operator: Any, container: Any) -> None:
    step, real = operator.raw_operator, guess_proto_type(operator.inputs[0].type)

    def constant(values: np.ndarray, element_type: int) -> str:
        name = scope.get_unique_variable_name("target")
        container.add_initializer(name, element_type, values.shape, values.ravel().tolist())
        return name

    def node(kind: str, *inputs: str, output: str = "") -> str:
        output = output or scope.get_unique_variable_name("target")
        container.add_node(kind, list(inputs), output, name=scope.get_unique_operator_name(kind))
        return output

    shape = constant(np.array([-1, len(step.matrix)]), TensorProto.INT64)
    rows = node("Reshape", operator.inputs[0].full_name, shape)
    product = node(
        "MatMul", node("Exp", rows) if step.of_exp else rows, constant(step.matrix, real)
    )
    node("Add", product, constant(step.offset, real), output=operator.outputs[0].full_name)


update_registered_converter(TargetStep, "RelumipTargetStep", _set_shape, _convert)
