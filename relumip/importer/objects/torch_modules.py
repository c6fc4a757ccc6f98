"""A PyTorch module. All work is done on a copy, in evaluation mode and on the CPU."""

import copy
import inspect
import io
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import onnx
import torch

from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.objects.original import Original, cause, require

Shapes = list[tuple[int, ...]]
#: A row of up to this many inputs is tried even if no layer has that width.
_TRIED_WIDTHS = 64


def torch_original(model: Any, input_shape: Any) -> Original:
    model = getattr(model, "_orig_mod", model)  # from torch.compile
    if isinstance(model, torch.nn.DataParallel | torch.nn.parallel.DistributedDataParallel):
        model = model.module
    name = getattr(model, "original_name", type(model).__name__)
    if any(map(torch.nn.parameter.is_lazy, model.parameters())):
        raise InputError(f"{name}: has lazy layers without weights; train it first")
    # A forward that makes float32 tensors of its own does not run in float64.
    copies = {dtype: _copy(model, dtype, name) for dtype in (torch.float64, torch.float32)}
    shapes = _inferred(copies, name) if input_shape is None else _given(input_shape)
    faults = {dtype: _fault(module, dtype, shapes, 1) for dtype, module in copies.items()}
    usable = [(copies[dtype], dtype) for dtype, fault in faults.items() if not fault]
    if not usable:
        raise InputError(
            f"{name}: does not run on one sample of `input_shape` {input_shape} "
            f"({faults[torch.float32]}); give the shape without the batch axis"
        )
    return Original(
        name,
        (_state(model), shapes),
        partial(_predict, *usable[0]),
        "torch.onnx.export",
        [partial(_export, module, dtype, shapes, name) for module, dtype in usable],
        _scale(usable[0][0], shapes),
    )


def _copy(model: Any, dtype: Any, name: str) -> Any:
    """A result that the module has kept, as weight_norm does, is copied without its history."""
    kept = (value for part in model.modules() for value in vars(part).values())
    memo = {id(t): t.detach().cpu().clone() for t in kept if torch.is_tensor(t) and not t.is_leaf}
    try:
        if isinstance(model, torch.jit.ScriptModule):
            # A deep copy shares the graph, which the exporter rewrites.
            saved = io.BytesIO(model.save_to_buffer())
            return torch.jit.load(saved, map_location="cpu").to(dtype).eval()
        return copy.deepcopy(model, memo).to("cpu", dtype).eval()
    except Exception as error:  # the module's own attributes may raise anything
        raise InputError(
            f"{name}: cannot be copied ({cause(error)}); export it with torch.onnx.export, and "
            "give the file"
        ) from error


def _state(model: Any) -> object:
    if isinstance(model, torch.jit.ScriptModule):
        return str(model.inlined_graph), list(model.state_dict().values())
    return [
        (path, type(part), {k: v for k, v in vars(part).items() if k != "_modules"})
        for path, part in model.named_modules()
    ]


def _given(shape: Any) -> Shapes:
    """A width, a shape, or a shape for each argument of `forward`."""
    shape = [shape] if isinstance(shape, Integral) else shape
    is_nested = isinstance(shape, list | tuple) and any(isinstance(s, list | tuple) for s in shape)
    shapes = list(shape) if is_nested else [shape]
    for sizes in shapes:
        if not isinstance(sizes, list | tuple) or not all(
            isinstance(size, Integral) and int(size) > 0 for size in sizes
        ):
            raise InputError(
                "`input_shape` is one sample's shape, such as 4 or (1, 28, 28), or a list with a "
                f"shape for each argument of `forward`, not {shape!r}"
            )
    return [tuple(map(int, sizes)) for sizes in shapes]


def _inferred(copies: dict[Any, Any], name: str) -> Shapes:
    """The width of the rows that it runs on, trying its layers' own widths first.

    Batches of both 1 and 2 must run, since a convolution takes a matrix for one sample. A module
    that also runs on a wider row does not tell how many inputs it was trained on.
    """

    def runs(width: int) -> bool:
        return any(
            not _fault(module, dtype, [(width,)], 1) and not _fault(module, dtype, [(width,)], 2)
            for dtype, module in copies.items()
        )

    module = copies[torch.float32]
    declared = [weight.shape[1] for weight in module.parameters() if weight.ndim == 2]
    widths = dict.fromkeys([*declared, *range(_TRIED_WIDTHS, 0, -1)])
    width = next(filter(runs, widths), None)
    if width is not None and not runs(width + 1):
        return [(width,)]
    example = "(4,)" if declared and width else "(1, 28, 28)"
    if (count := _n_arguments(module)) > 1:
        example = str([(2,)] * count)
    raise InputError(
        f"{name}: the shape of its input cannot be told from its layers; give that of one sample, "
        f"as in relumip.load(model, input_shape={example}), and use the network that this returns"
    )


def _n_arguments(module: Any) -> int:
    if isinstance(module, torch.jit.ScriptModule):
        return len(module.forward.schema.arguments) - 1
    parameters = inspect.signature(module.forward).parameters.values()
    return sum(p.default is p.empty and p.kind == p.POSITIONAL_OR_KEYWORD for p in parameters)


def _examples(dtype: Any, shapes: Shapes, batch: int) -> tuple[Any, ...]:
    return tuple(torch.ones(batch, *shape, dtype=dtype) for shape in shapes)


def _fault(module: Any, dtype: Any, shapes: Shapes, batch: int) -> str:
    try:
        with torch.no_grad():
            module(*_examples(dtype, shapes, batch))
    except Exception as error:  # the module's own code may raise anything
        return cause(error)
    return ""


def _predict(module: Any, dtype: Any, feeds: list[np.ndarray]) -> list[Floats]:
    """A sample at a time, as it is exported."""
    samples = zip(*(torch.tensor(feed, dtype=dtype).split(1) for feed in feeds), strict=True)
    with torch.no_grad():
        return [np.array([_flat(module(*sample)) for sample in samples])]


def _flat(result: Any) -> Floats:
    if torch.is_tensor(result):
        return result.double().numpy().ravel()
    parts = result.values() if isinstance(result, dict) else result
    return np.concatenate([_flat(part) for part in parts if part is not None])


def _export(module: Any, dtype: Any, shapes: Shapes, name: str) -> onnx.ModelProto:
    """The dynamo exporter refuses a branch on the inputs' values, where tracing would take one
    side. But it does not take TorchScript."""
    examples = _examples(dtype, shapes, 1)
    if isinstance(module, torch.jit.ScriptModule):
        stream = io.BytesIO()
        torch.onnx.export(module, examples, stream, dynamo=False)
        return onnx.ModelProto.FromString(stream.getvalue())
    require("onnxscript", "torch", name)
    return torch.onnx.export(module, examples, dynamo=True, verbose=False).model_proto


def _scale(module: Any, shapes: Shapes) -> tuple[Floats, Floats] | None:
    """A first layer that normalises its batches has the data's mean and variance."""
    first = next(part for part in module.modules() if not list(part.children()))
    mean = getattr(first, "running_mean", None)
    if mean is None or shapes != [tuple(mean.shape)]:
        return None
    return _flat(mean), np.sqrt(_flat(first.running_var))
