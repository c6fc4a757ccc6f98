"""Runs the original model, and knows how far its number type may take it from the exact values."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import onnx
import onnxruntime

from relumip import limits
from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.imported import Port
from relumip.importer.interpreter import Interpretation

#: Rows of a run along an open batch axis that are run again on their own.
_SPOT_CHECKS = 32
#: Weights that cancel when affine operators are merged hide their rounding from that estimate. A
#: number type with digits to spare is allowed this many times more.
_HIDDEN, _SPARE_DIGITS = 100, 1e-6


class ModelReplay:
    """A `Replay`. A graph that was exported for a fixed `batch` gets that many samples at once."""

    def __init__(
        self, model: onnx.ModelProto, inputs: Sequence[Port], batch: int, found: Interpretation
    ):
        self.batch, self._inputs, self._found = batch, inputs, found
        self._types = [onnx.helper.tensor_dtype_to_np_dtype(port.element_type) for port in inputs]
        self._most_rows = limits.TENSOR_ELEMENTS // found.network.n_nodes
        reasons: list[str] = []
        for self.runner, start in _runners(model, found.flattened):
            try:
                self._session = start()
                self(np.zeros(found.network.n_inputs))
            except Exception as error:  # onnxruntime's exceptions have no common base
                reasons.append(" ".join(str(error).split())[:300])
            else:
                self.obstacle = _obstacle(reasons, found)
                return
        raise InputError(
            f"{found.network.name}: the import cannot be checked, as onnxruntime cannot run the "
            f"model ({reasons[0]}); export it again"
        )

    @property
    def independent(self) -> bool:
        return self.runner.startswith("onnxruntime") or not self._found.borrowed

    def __call__(self, points: Floats) -> Floats:
        if np.ndim(points) == 1:
            return self._in_batches(np.atleast_2d(points))[0]
        if not len(points):
            return np.empty((0, self._found.network.n_outputs))
        outputs = self._at_once(points)
        return self._in_batches(points) if outputs is None else outputs

    def rounded(self, points: Floats) -> Floats:
        """The nearest points that the model's inputs can hold."""
        return np.hstack([values.astype(float) for values in self._typed(points)])

    def tolerance(self, points: Floats) -> Floats:
        return self.rounding(points) * (_HIDDEN if self._found.roundoff < _SPARE_DIGITS else 1)

    def rounding(self, points: Floats) -> Floats:
        return self._found.rounding.reach(points, self._found.roundoff)

    def _in_batches(self, points: Floats) -> Floats:
        """A run for each batch of the graph's own size. The last is filled up with repeats."""
        filled = np.pad(points, ((0, -len(points) % self.batch), (0, 0)), "edge")
        return self._run(filled, self.batch)[: len(points)]

    def _at_once(self, points: Floats) -> Floats | None:
        """One run along an open batch axis. None if there is none, or if its rows interact."""
        is_open = all(isinstance(port.batch, str) for port in self._inputs)
        if not is_open or not _SPOT_CHECKS < len(points) <= self._most_rows:
            return None
        try:
            outputs = self._run(points, len(points))
        except Exception:  # the graph's own constants insist on one sample
            return None
        spots = np.linspace(0, len(points) - 1, _SPOT_CHECKS).astype(int)
        alone = self._in_batches(points[spots])
        if alone.shape != outputs[spots].shape:
            return None
        same = np.abs(alone - outputs[spots]) <= self.tolerance(points[spots])
        return outputs if same.all() else None

    def _run(self, points: Floats, batch: int) -> Floats:
        """The outputs, a row for each point, from runs of `batch` points each."""
        names = [port.name for port in self._inputs]
        feeds = [
            values.reshape(-1, *((batch, *port.shape[1:]) if batch > 1 else port.shape))
            for port, values in zip(self._inputs, self._typed(points), strict=True)
        ]
        with np.errstate(all="ignore"):
            runs = [
                self._session.run(None, dict(zip(names, map(np.asarray, feed), strict=True)))
                for feed in zip(*feeds, strict=True)
            ]
        outputs = zip(*runs, strict=True)
        return np.hstack([np.array(output, float).reshape(len(points), -1) for output in outputs])

    def _typed(self, points: Floats) -> Iterator[np.ndarray]:
        ends = np.cumsum([port.size for port in self._inputs])[:-1]
        for values, dtype in zip(np.split(points, ends, axis=1), self._types, strict=True):
            with np.errstate(all="ignore"):
                typed = (np.rint(values) if dtype.kind in "iub" else values).astype(dtype)
            yield typed


def _obstacle(reasons: Sequence[str], found: Interpretation) -> str:
    if not reasons:
        return "a Gemm has an input of rank over 2" if found.flattened else ""
    return "it lacks the file's opset" if "opset" in reasons[0].lower() else reasons[0][-120:]


def _runners(
    model: onnx.ModelProto, flattened: Sequence[str]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    runner = "onnxruntime"
    if flattened:
        model, runner = (
            _with_flatten(model, flattened),
            "onnxruntime, with a Flatten put before Gemm",
        )
    yield runner, lambda: _session(model)
    from onnx.reference import ReferenceEvaluator

    yield "ONNX's reference evaluator", lambda: ReferenceEvaluator(model)


def _session(model: onnx.ModelProto) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level = 4
    providers = ["CPUExecutionProvider"]
    return onnxruntime.InferenceSession(
        model.SerializeToString(), options, providers, enable_fallback=0
    )


def _with_flatten(model: onnx.ModelProto, gemms: Sequence[str]) -> onnx.ModelProto:
    patched = onnx.ModelProto()
    patched.CopyFrom(model)
    del patched.graph.node[:]
    for node in model.graph.node:
        flat = f"{node.output[0]}/flattened" if node.output[0] in gemms else None
        if flat:
            patched.graph.node.append(onnx.helper.make_node("Flatten", node.input[:1], [flat]))
        patched.graph.node.append(node)
        if flat:
            patched.graph.node[-1].input[0] = flat
    return patched
