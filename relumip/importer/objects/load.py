"""A scikit-learn, PyTorch or Keras object to a network that gives the object's own predictions."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import onnx

from relumip.errors import InputError
from relumip.importer.imported import Choice, Imported
from relumip.importer.load import import_graph
from relumip.importer.objects.cache import LOCK, cached
from relumip.importer.objects.check import Predictions, compare
from relumip.importer.objects.original import Original, cause, require, silenced

Shape = int | Sequence[int] | Sequence[Sequence[int]]
_TREES = {"catboost", "lightgbm", "xgboost"}


def import_object(model: object, cut_at: str | None, input_shape: Shape | None) -> Imported:
    with LOCK:
        with silenced():
            original = _original(model, input_shape)
        if cut_at is not None:
            return _cut(original, cut_at)
        return cached(original, lambda: _checked(_imported(original, None), original))


def _original(model: object, input_shape: Shape | None) -> Original:
    """The classes that it derives from tell the framework, without an import of any."""
    kind = model if isinstance(model, type) else type(model)
    bases = {(base.__module__.partition(".")[0], base.__name__) for base in kind.__mro__}
    packages = {package for package, _ in bases}
    if isinstance(model, type):
        raise InputError(f"{kind.__name__} is a class; give a trained instance of it")
    if packages & _TREES:
        raise InputError(
            f"{kind.__name__}: is a tree model, not a neural network; fit a network to the same "
            "data, such as scikit-learn's MLPRegressor"
        )
    if ("torch", "Module") in bases and "keras" not in packages:
        from relumip.importer.objects.torch_modules import torch_original

        return torch_original(model, input_shape)
    if input_shape is not None:
        raise InputError("`input_shape` is only for a PyTorch module; leave it out")
    if ("keras", "Model") in bases:
        from relumip.importer.objects.keras_models import keras_original

        return keras_original(model)
    if ("sklearn", "BaseEstimator") in bases:
        require("skl2onnx", "sklearn", kind.__name__)
        from relumip.importer.objects.sklearn_models import sklearn_original

        return sklearn_original(model)
    check_not_weights(model)
    raise InputError(
        "a model is a path, an onnx.ModelProto, a fitted scikit-learn model, a PyTorch module or a "
        f"Keras model, not a {kind.__name__}"
    )


def check_not_weights(model: object) -> None:
    """Refuse a state_dict, or a checkpoint, which holds its state_dict one level down."""
    if isinstance(model, Mapping) and any(map(_is_state_dict, (model, *model.values()))):
        raise InputError(
            "a state_dict has only the weights; build the module, call its `load_state_dict`, "
            "and give the module"
        )


def _is_state_dict(item: object) -> bool:
    tensor = getattr(sys.modules.get("torch"), "Tensor", None)
    if tensor is None or not isinstance(item, Mapping):
        return False
    return any(isinstance(value, tensor) for value in item.values())


def _imported(original: Original, cut_at: str | None) -> Imported:
    """The first export that can be imported. If none can, the last says why."""
    for export in original.exports[:-1]:
        try:
            return _import(export, original, cut_at)
        except InputError:
            continue
    return _import(original.exports[-1], original, cut_at)


def _import(
    export: Callable[[], onnx.ModelProto], original: Original, cut_at: str | None
) -> Imported:
    try:
        with silenced():
            graph = export()
    except InputError:
        raise
    except Exception as error:  # exporters' exceptions have no common base
        raise InputError(
            f"{original.name}: {original.exporter} cannot export it ({cause(error)}); take out "
            "that step, or replace it with a standard one"
        ) from error
    return import_graph(graph, original.name, original.name, cut_at)


def _checked(source: Imported, original: Original) -> tuple[Imported, Predictions]:
    """Each choice of categories is compared when it is first used."""

    @cache
    def at(choices: tuple[Choice, ...]) -> Imported:
        chosen = source.at(choices)
        compare(chosen, original)
        return _named(chosen, source, original)

    first = _named(source, source, original)
    return replace(first, importer=at if source.categories else None), compare(source, original)


def _cut(original: Original, cut_at: str) -> Imported:
    """The object does not give a tensor within it, so the whole of it is compared if it can be."""
    source = _imported(original, cut_at)
    original = replace(original, output_names=())
    try:
        whole = _imported(original, None)
    except InputError:
        doubt = f"{original.name}: the part up to '{cut_at}' is checked only against its export"
        original = replace(original, warnings=(*original.warnings, doubt))
    else:
        compare(whole, original)
    at = partial(_named_choice, source, original) if source.categories else None
    return replace(_named(source, source, original), importer=at)


def _named_choice(source: Imported, original: Original, choices: tuple[Choice, ...]) -> Imported:
    return _named(source.at(choices), source, original)


def _named(chosen: Imported, source: Imported, original: Original) -> Imported:
    """With the object's names and warnings. Those of the graph are about a file."""
    names, positions = original.input_names, {c.position for c in source.categories}
    inputs = tuple(name for position, name in enumerate(names) if position not in positions)
    outputs = original.output_names * (len(original.output_names) == chosen.network.n_outputs)
    return replace(
        chosen,
        network=replace(chosen.network, input_names=inputs, output_names=outputs),
        categories=tuple(
            replace(c, name=names[c.position] if names else f"input {c.position + 1}")
            for c in chosen.categories
        ),
        warnings=original.warnings,
    )
