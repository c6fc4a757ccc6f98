"""Rewrites a scikit-learn model as a chain of steps that skl2onnx takes, with the same meaning."""

import copy
from numbers import Real
from typing import Any

import numpy as np
from skl2onnx.sklapi import CastTransformer
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer, PowerTransformer, QuantileTransformer
from sklearn.utils.validation import check_is_fitted

from relumip.errors import InputError
from relumip.importer.objects.sklearn_targets import TargetStep, inverse_steps

#: Models that are no networks, by a part of their module's name. Some take minutes to export.
_OTHER_KINDS = {
    **dict.fromkeys(["tree", "_forest", "_gb", "_hist_gradient_boosting"], "a tree model"),
    **dict.fromkeys(["xgboost", "lightgbm", "catboost"], "a tree model"),
    **dict.fromkeys(["gaussian_process", "kernel_ridge"], "a kernel model"),
    "neighbors": "a model of nearest neighbours",
}


def plain_steps(model: Any, real: type) -> list[Any]:
    """`real` is the number type of the export. The model is left as it is."""
    if model is None or isinstance(model, str):  # "passthrough"
        return []
    if isinstance(model, Pipeline):
        return [plain for _, step in model.steps for plain in plain_steps(step, real)]
    _check_usable(model)
    if hasattr(model, "best_estimator_"):
        return plain_steps(model.best_estimator_, real)
    if type(model).__name__ == "FrozenEstimator":
        return plain_steps(model.estimator, real)
    if isinstance(model, TransformedTargetRegressor):
        return plain_steps(model.regressor_, real) + inverse_steps(model.transformer_)
    if isinstance(model, MLPRegressor):
        return _regressor_steps(model)
    if _only_fills_gaps(model):
        return []
    if hasattr(model, "categories_"):
        # An encoder's float32 would spread to the columns beside it, and to the weights after it.
        return [model, CastTransformer(dtype=real)]
    return [_with_plain_parts(model, real)]


def chained(steps: list[Any]) -> Any:
    if len(steps) <= 1:
        return steps[0] if steps else FunctionTransformer()
    return Pipeline([(f"step{i}", step) for i, step in enumerate(steps)])


def final_step(steps: list[Any]) -> Any:
    """The last of the user's own."""
    return next(s for s in steps[::-1] if not isinstance(s, TargetStep | CastTransformer))


def _regressor_steps(model: MLPRegressor) -> list[Any]:
    """skl2onnx puts all outputs in one column, and lacks the exp that ends a Poisson model."""
    linear, width = copy.copy(model), model.n_outputs_
    linear.out_activation_ = "identity"
    return [linear, TargetStep(np.eye(width), np.zeros(width), model.out_activation_ == "exp")]


def _only_fills_gaps(model: Any) -> bool:
    """No input is ever missing, so such an imputer does nothing. skl2onnx takes few of them."""
    if getattr(model, "add_indicator", True) or not type(model).__module__.startswith("sklearn."):
        return False
    keeps_all = len(model.get_feature_names_out()) == model.n_features_in_
    is_value = isinstance(model.missing_values, str | Real)
    return keeps_all and not (is_value and model.missing_values == model.missing_values)


def _with_plain_parts(model: Any, real: type) -> Any:
    """Columns go by their positions, as skl2onnx takes only some names and ways to pick them."""

    def plain(part: Any) -> Any:
        return chained(plain_steps(part, real))

    model = copy.copy(model)
    if isinstance(model, ColumnTransformer):
        positions = model._transformer_to_input_indices
        model.transformers_ = [
            (name, plain(part), list(map(int, positions[name])))
            for name, part, _ in model.transformers_
            if part != "drop" and len(positions[name])
        ]
    elif isinstance(model, FeatureUnion):
        parts = model.transformer_list
        model.transformer_list = [(name, plain(part)) for name, part in parts if part != "drop"]
    elif isinstance(getattr(model, "estimators_", None), list):
        model.estimators_ = list(map(plain, model.estimators_))
        if getattr(model, "weights", None) is not None:
            # skl2onnx wants an array, with no entry for a model that is dropped.
            model.weights = np.asarray(model._weights_not_none, dtype=float)
            model.estimators = [pair for pair in model.estimators if pair[1] != "drop"]
    return model


def _check_usable(model: Any) -> None:
    name = type(model).__name__
    kinds = [_OTHER_KINDS.get(part) for part in type(model).__module__.split(".")]
    kinds.append("a kernel model" if hasattr(model, "support_vectors_") else None)
    if kind := next(filter(None, kinds), None):
        raise InputError(
            f"{name}: is {kind}, not a neural network; fit a network to the same data, such as "
            "scikit-learn's MLPRegressor"
        )
    if isinstance(model, PowerTransformer | QuantileTransformer):
        raise InputError(
            f"{name}: its curve is not among a network's functions; fit the model with a linear "
            "scaler in its place, such as StandardScaler"
        )
    if isinstance(model, FunctionTransformer):
        if model.func is not None:
            raise InputError(
                f"{name}: its function is Python code, which cannot be exported; fit the model on "
                "the transformed columns, and write the function in the problem"
            )
        return
    if hasattr(model, "best_params_") and not hasattr(model, "best_estimator_"):
        raise InputError(f"{name}: has kept no best model; fit it with refit=True")
    try:
        check_is_fitted(model)
    except NotFittedError:
        raise InputError(f"{name}: is not fitted; call `fit` first") from None
