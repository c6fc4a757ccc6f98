"""ONNX to a network that has been checked against onnxruntime."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import onnx

from relumip import limits
from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.categories import find_categories, with_choices
from relumip.importer.graph import normalised, reads
from relumip.importer.imported import Choice, Imported, Port
from relumip.importer.interpreter import interpret
from relumip.importer.model_file import external_tensors, read_model
from relumip.importer.replay import ModelReplay
from relumip.network.ir import Network

_TYPES = onnx.TensorProto
_REALS = (_TYPES.FLOAT, _TYPES.DOUBLE, _TYPES.FLOAT16, _TYPES.BFLOAT16)
_INTEGERS = (_TYPES.INT8, _TYPES.INT16, _TYPES.INT32, _TYPES.INT64, _TYPES.UINT8, _TYPES.BOOL)
#: The domain is not known yet, so the check is made at several distances from the origin.
SPREADS = (0.1, 1.0, 1.0, 3.0, 30.0, 1000.0)


def import_model(
    source: "str | os.PathLike[str] | onnx.ModelProto", *, cut_at: str | None = None
) -> Imported:
    if not isinstance(source, onnx.ModelProto):
        model, files = read_model(Path(source))
        return import_graph(model, Path(source).name, str(source), cut_at, files)
    name = source.graph.name or "model"
    if external_tensors(source) or not source.graph.output:
        raise InputError(
            f"{name}: the model lacks its graph or its external weights; give its path"
        )
    return import_graph(source, name, name, cut_at)


def is_onnx(model: object) -> bool:
    """Whether it is for `import_model`."""
    return isinstance(model, str | os.PathLike | onnx.ModelProto)


def import_graph(
    source: onnx.ModelProto, name: str, place: str, cut_at: str | None, files: tuple[Path, ...] = ()
) -> Imported:
    """The network is called `name`, and messages start with `place`."""
    try:
        model = normalised(source, place, cut_at)
    except (ValueError, TypeError) as error:
        raise InputError(f"{place}: is damaged ({error}); copy or export it again") from None
    ports = [_port(value, place) for value in model.graph.input]
    if not 0 < sum(port.size for port in ports) <= limits.TENSOR_ELEMENTS:
        raise InputError(
            f"{place}: the graph has no inputs, or more than {limits.TENSOR_ELEMENTS:,}"
        )
    categories = find_categories(model, place, ports)

    @cache
    def at(choices: tuple[Choice, ...]) -> Imported:
        imported = _import(model, place, with_choices(ports, categories, choices))
        warnings = tuple(f"{place}: {text}" for text in _warnings(model, imported))
        network = replace(
            imported.network,
            name=name,
            input_names=_names([port for port in imported.inputs if port.n_free]),
            output_names=_names(imported.outputs),
        )
        return replace(imported, network=network, files=files, warnings=warnings)

    first = at(tuple(category.known[0] if category.known else "" for category in categories))
    return replace(first, categories=categories, importer=at) if categories else first


def _names(ports: Sequence[Port]) -> tuple[str, ...]:
    """Their names, if each is a single number and no two are named alike."""
    names = tuple(port.name for port in ports)
    return names if len(set(names)) == sum(port.size for port in ports) == len(ports) else ()


def _port(value: onnx.ValueInfoProto, place: str) -> Port:
    tensor, what = value.type.tensor_type, f"{place}: the input '{value.name}'"
    if tensor.elem_type not in (*_REALS, *_INTEGERS, _TYPES.STRING) or not tensor.HasField("shape"):
        raise InputError(
            f"{what} is not a tensor of numbers or texts with a shape; export the model with one"
        )
    sizes = [dimension.dim_value for dimension in tensor.shape.dim]
    batch = (tensor.shape.dim[0].dim_param or "batch") if sizes and sizes[0] <= 0 else None
    return Port(value.name, tensor.elem_type, tuple(max(1, size) for size in sizes), batch)


def _import(model: onnx.ModelProto, place: str, inputs: Sequence[Port]) -> Imported:
    """A fixed first dimension is a batch if the model does the same to each sample, on its own."""
    leading = {port.shape[:1] for port in inputs}
    if len(leading) == 1 and any(len(port.shape) > 1 for port in inputs) and inputs[0].shape[0] > 1:
        batch = inputs[0].shape[0]
        single = [replace(port, shape=(1, *port.shape[1:]), batch=batch) for port in inputs]
        for walked in (1, batch):  # the graph's own constants may insist on the batch
            with contextlib.suppress(InputError):
                return _checked(model, place, single, walked, batch)
    return _checked(model, place, inputs, 1, 1)


def _checked(
    model: onnx.ModelProto, place: str, inputs: Sequence[Port], walked: int, batch: int
) -> Imported:
    if sum(port.size for port in inputs) > limits.NEURONS:
        raise InputError(f"{place}: the graph has over {limits.NEURONS:,} inputs, the limit")
    found = interpret(model, place, inputs, walked)
    network, replay = found.network, ModelReplay(model, inputs, batch, found)
    rng, n_compared = np.random.default_rng(0), 0
    centre, reach = busy_box(network)
    for spread in SPREADS:
        noise = spread * rng.normal(size=(batch, network.n_inputs))
        for points in map(replay.rounded, (noise, centre + reach * noise)):
            theirs = replay.in_batches(points) if np.isfinite(points).all() else points
            if not np.isfinite(theirs).all():
                continue  # float16 overflows
            for point, expected in zip(points[[0, -1]][:batch], theirs[[0, -1]], strict=False):
                tolerance = replay.tolerance(point)
                if np.isfinite(tolerance).all():  # an exponential within may overflow
                    n_compared += 1
                    _compare(network.evaluate(point), expected, tolerance, place, replay.runner)
    if not n_compared:
        raise InputError(f"{place}: {replay.runner} gives no finite outputs; export it in float32")
    return Imported(network, replay, tuple(inputs), found.outputs)


def _compare(ours: Floats, theirs: Floats, tolerance: Floats, place: str, runner: str) -> None:
    if ours.shape != theirs.shape:
        found = f"{ours.size} outputs where {runner} gives {theirs.size}"
    elif not (excess := abs(ours - theirs) - tolerance).max() <= 0:
        worst = excess.argmax()
        found = f"{ours[worst]:.9g} for output {worst} where {runner} gives {theirs[worst]:.9g}"
    else:
        return
    raise InputError(
        f"{place}: is refused, as the import gives {found}; the runtime and the ONNX standard "
        "may differ on an operator, so export it with another opset, or explicit pads and sizes"
    )


def busy_box(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the extent of the inputs around which the first layer's neurons switch."""
    weights, bias = network.layer_weights[1][:, network.inputs], network.bias[network.layers[1]]
    strength = abs(weights).max(axis=0).toarray().ravel()
    reach = 1 / np.where(strength > 1e-30, strength, 1.0)
    if weights.shape[0] * weights.shape[1] > 100_000:
        return 0 * reach, reach
    return reach * np.linalg.lstsq(weights.toarray() * reach, -bias, rcond=None)[0], reach


def _warnings(model: onnx.ModelProto, imported: Imported) -> Iterator[str]:
    used = {end.name for end in model.graph.output}.union(*map(reads, model.graph.node))
    for value, port in zip(model.graph.input, imported.inputs, strict=True):
        if port.name not in used and port.n_free:
            yield (
                f"nothing uses the graph input '{port.name}', which still counts among the inputs. "
                "Keras leaks a Normalization layer's constants that way, and the file is then not "
                "the function that was trained: export it through a SavedModel and tf2onnx"
            )
        if port.element_type in _INTEGERS and port.n_free:
            yield f"the input '{port.name}' holds integers, but is bounded as if it were real"
        if sum(dimension.dim_value <= 0 for dimension in value.type.tensor_type.shape.dim) > 1:
            yield f"the input '{port.name}' has several open dimensions, each taken to be 1"
    if not imported.replay.independent:
        yield (
            "the import has no independent check: onnxruntime cannot run this file "
            f"({imported.replay.obstacle}), and ONNX's reference evaluator, which can, also "
            "computed part of the network; export it with an older opset, or update onnxruntime"
        )
    elif imported.replay.runner != "onnxruntime":
        yield (
            f"onnxruntime cannot run this file ({imported.replay.obstacle}), so the check was "
            f"made by {imported.replay.runner}"
        )
