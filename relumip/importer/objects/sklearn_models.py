"""A fitted scikit-learn model or pipeline. All work is done on a copy."""

import copy
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import onnx
from scipy import sparse
from skl2onnx import convert_sklearn
from skl2onnx.common import data_types
from sklearn.base import is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.objects.original import Original
from relumip.importer.objects.sklearn_steps import chained, final_step, plain_steps

#: A scaler's attributes with the centre and the spread of its data.
_STATISTICS = (
    *(("mean_", "scale_"), ("center_", "scale_"), ("data_min_", "data_range_")),
    ("max_abs_", "max_abs_"),
)


def sklearn_original(model: Any) -> Original:
    own = copy.deepcopy(model)
    steps = plain_steps(own, np.float64)
    if not steps:
        raise InputError(f"{type(model).__name__}: has no step that predicts; give the whole model")
    last = final_step(steps)
    name = type(last).__name__
    names = tuple(map(str, _first_known("feature_names_in_", own, steps[0], default=())))
    width = _first_known("n_features_in_", own, steps[0], default=None)
    if width is None:
        raise InputError(f"{name}: its first step does not say how many columns it takes")
    readers = list(_readers(steps, range(width)))
    kinds = _category_types(readers)
    classes = list(last.classes_) if is_classifier(last) else []
    used = {column for _, columns in readers for column in columns}
    return Original(
        name,
        model,
        partial(_predict, own, names),
        "skl2onnx",
        [partial(_export, own, width, kinds, real) for real in (np.float64, np.float32)],
        _scale(readers, width),
        names,
        tuple(map(str, classes)) if all(isinstance(label, str) for label in classes) else (),
        tuple(
            f"{name}: drops the column {repr(names[i]) if names else i}, which still counts among "
            "the inputs and takes a number; fit the pipeline without it to leave it out"
            for i in range(width)
            if i not in used
        ),
    )


def _first_known(attribute: str, *models: Any, default: Any) -> Any:
    return next((getattr(m, attribute) for m in models if hasattr(m, attribute)), default)


def _readers(steps: Sequence[Any], columns: Sequence[int]) -> Iterator[tuple[Any, list[int]]]:
    """The steps that are given the model's own inputs, each with its columns."""
    first, *rest = steps
    if isinstance(first, Pipeline):
        yield from _readers([step for _, step in first.steps] + rest, columns)
    elif isinstance(first, ColumnTransformer):
        for _, branch, picked in first.transformers_:
            yield from _readers([branch], [columns[i] for i in picked])
    else:
        yield first, list(columns)
        if rest and len(getattr(first, "statistics_", ())) == len(columns):  # an imputer
            yield from _readers(rest, columns)


def _category_types(readers: Sequence[tuple[Any, list[int]]]) -> dict[int, type]:
    """By column, for those that an encoder reads."""
    kinds: dict[int, type] = {}
    for step, columns in readers:
        for column, known in zip(columns, getattr(step, "categories_", ()), strict=False):
            if any(isinstance(value, str) for value in known):
                kinds[column] = np.str_
            else:
                kinds[column] = np.float32 if (known.astype(float) % 1).any() else np.int64
    return kinds


def _scale(readers: Sequence[tuple[Any, list[int]]], width: int) -> tuple[Floats, Floats]:
    scale = np.array([np.zeros(width), np.ones(width)])
    for step, columns in readers:
        for pair in _STATISTICS:
            found: list[Any] = [getattr(step, attribute, None) for attribute in pair]
            if all(np.shape(values) == (len(columns),) for values in found):
                scale[:, columns] = found
    return scale[0], scale[1]


def _predict(model: Any, names: tuple[str, ...], feeds: list[np.ndarray]) -> list[np.ndarray]:
    rows: Any = np.hstack(feeds)
    if names:
        import pandas

        rows = pandas.DataFrame(rows, columns=list(names)).infer_objects()
    if hasattr(model, "predict_proba"):
        return [model.predict_proba(rows)]
    if is_classifier(model):
        scores = model.decision_function(rows)
        return [-scores, scores] if scores.ndim == 1 else [scores]
    outputs = model.predict(rows) if hasattr(model, "predict") else model.transform(rows)
    return [outputs.toarray() if sparse.issparse(outputs) else outputs]


def _export(model: Any, width: int, kinds: dict[int, type], real: type) -> onnx.ModelProto:
    """The graph has one input, or one for each column where they differ in type."""
    types: dict[Any, Any] = {
        np.float64: data_types.DoubleTensorType,
        np.float32: data_types.FloatTensorType,
        np.int64: data_types.Int64TensorType,
        np.str_: data_types.StringTensorType,
    }
    inputs = [("X", types[real]([None, width]))]
    if kinds:
        inputs = [(f"x{i}", types[kinds.get(i, real)]([None, 1])) for i in range(width)]
    steps = plain_steps(model, real)
    last, options = final_step(steps), {}
    if is_classifier(last):
        options[id(last)] = {"zipmap": False}
        if not hasattr(last, "predict_proba"):
            options[id(last)]["raw_scores"] = True
    return convert_sklearn(chained(steps), initial_types=inputs, options=options)
