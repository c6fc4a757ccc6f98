"""A Keras model, on any of its backends."""

import contextlib
import math
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any

import keras
import numpy as np
import onnx

from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.model_file import read_model
from relumip.importer.objects.original import Original, require

_EXPORTERS = {"tensorflow": "tf2onnx", "torch": "onnxscript"}


def keras_original(model: Any) -> Original:
    name = model.name
    if not model.built:
        raise InputError(f"{name}: is not built, so it has no weights; train it first")
    inputs = getattr(model, "inputs", None) or []
    if any(None in tensor.shape[1:] for tensor in inputs):
        raise InputError(
            f"{name}: its input has an open size besides the batch; build it on a keras.Input "
            "with all sizes given"
        )
    layers = list(model._flatten_layers())
    return Original(
        name,
        (model.get_weights(), list(map(_settings, layers))),
        partial(_predict, model),
        "model.export",
        [partial(_export, model, layers)],
        _scale(model, inputs),
        _names(inputs, [tensor.name for tensor in inputs]),
        _output_names(model),
    )


def _settings(layer: Any) -> object:
    plain = int | float | str | FunctionType
    public = ((key, value) for key, value in vars(layer).items() if not key.startswith("_"))
    return id(layer), [(key, value) for key, value in public if isinstance(value, plain)]


def _names(tensors: list[Any], names: list[str]) -> tuple[str, ...]:
    """If there are several, each a single number. A lone tensor mostly has a generated name."""
    are_numbers = all(math.prod(tensor.shape[1:]) == 1 for tensor in tensors)
    return tuple(names) if are_numbers and len(set(names)) == len(tensors) > 1 else ()


def _output_names(model: Any) -> tuple[str, ...]:
    outputs = getattr(model, "outputs", None) or []
    if len(outputs) > 1 and isinstance(model.output, dict):
        return _names(
            outputs, [str(path[0]) for path, _ in keras.tree.flatten_with_path(model.output)]
        )
    return _names(outputs, list(getattr(model, "output_names", [])))


def _predict(model: Any, feeds: list[np.ndarray]) -> list[np.ndarray]:
    """`model.predict` would keep a compiled function in the model, with the constants of today."""
    given = [keras.ops.convert_to_tensor(feed, model.input_dtype) for feed in feeds]
    structure = getattr(model, "input", given[0] if len(given) == 1 else given)
    outputs = model(keras.tree.pack_sequence_as(structure, given), training=False)
    return list(map(keras.ops.convert_to_numpy, keras.tree.flatten(outputs)))


def _export(model: Any, layers: list[Any]) -> onnx.ModelProto:
    if package := _EXPORTERS.get(keras.backend.backend()):
        require(package, "keras" if package == "tf2onnx" else "torch", model.name)
    with tempfile.TemporaryDirectory() as folder, _exportable(model, layers):
        path = Path(folder, "model.onnx")
        model.export(str(path), format="onnx", verbose=False)
        return read_model(path)[0]


@contextlib.contextmanager
def _exportable(model: Any, layers: list[Any]) -> Iterator[None]:
    """Keras cannot copy every model, so this one is changed for the export, and changed back.

    The exporter asks that it has been called, which one that was just loaded has not. It turns a
    layer's constant tensors, such as a Normalization's, into graph inputs, but keeps arrays. On
    the PyTorch backend it leaves evaluation mode on.
    """
    with contextlib.ExitStack() as stack:

        def change(layer: Any, key: str, value: object) -> None:
            stack.callback(vars(layer).__setitem__, key, vars(layer)[key])
            vars(layer)[key] = value

        change(model, "_called", True)
        on_tensorflow = keras.backend.backend() == "tensorflow"
        for layer in layers:
            for key, value in list(vars(layer).items()):
                if on_tensorflow and type(value).__name__ == "EagerTensor":
                    change(layer, key, value.numpy())
                elif key == "training":
                    change(layer, key, value)
        yield


def _scale(model: Any, inputs: list[Any]) -> tuple[Floats, Floats] | None:
    """A Normalization layer at the start has the data's mean and variance."""
    first = next((x for x in model.layers if not isinstance(x, keras.layers.InputLayer)), None)
    if len(inputs) != 1 or not isinstance(first, keras.layers.Normalization):
        return None
    mean, variance = map(keras.ops.convert_to_numpy, (first.mean, first.variance))
    if mean.size != math.prod(inputs[0].shape[1:]):
        return None
    return mean.astype(float).ravel(), np.sqrt(variance.astype(float)).ravel()
