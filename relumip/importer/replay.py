"""Runs the original model, and knows how far its number type may take it from the exact values."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import onnx
from onnx.helper import tensor_dtype_to_np_dtype

from relumip import limits
from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.imported import Port
from relumip.importer.interpreter import Interpretation
from relumip.importer.runners import runners

#: Rows of a run along an open batch axis that are run again on their own.
_SPOT_CHECKS = 32


class ModelReplay:
    """A `Replay`. A graph that was exported for a fixed `batch` gets that many samples at once."""

    def __init__(
        self, model: onnx.ModelProto, inputs: Sequence[Port], batch: int, found: Interpretation
    ):
        self.batch, self._inputs, self._found = batch, inputs, found
        self._most_rows = limits.TENSOR_ELEMENTS // found.network.n_nodes
        reasons: list[str] = []
        for runner in runners(model, found):
            self.runner, self.independent = runner.name, runner.independent
            self._runner = runner
            self._types = [
                tensor_dtype_to_np_dtype(v.type.tensor_type.elem_type)
                for v in runner.model.graph.input
            ]
            try:
                self._session = runner.start(runner.model)
                self(np.zeros(found.network.n_inputs))
            except Exception as error:  # onnxruntime's exceptions have no common base
                reasons.append(" ".join(str(error).split()))
            else:
                self.obstacle = _obstacle(reasons[0], found) if reasons else ""
                return
        raise InputError(
            f"{found.network.name}: the import cannot be checked, as onnxruntime cannot run the "
            f"model ({reasons[0][:300]}); export it again"
        )

    def __getstate__(self) -> dict[str, Any]:
        """A user's model that holds a network may be pickled, but a session cannot be."""
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._session = self._runner.start(self._runner.model)

    def __call__(self, points: Floats) -> Floats:
        if np.ndim(points) == 1:
            return self.in_batches(np.atleast_2d(points))[0]
        if not len(points):
            return np.empty((0, self._found.network.n_outputs))
        outputs = self._at_once(points)
        return self.in_batches(points) if outputs is None else outputs

    def rounded(self, points: Floats) -> Floats:
        """The nearest points that the model's inputs can hold."""
        return np.hstack([values.astype(float) for values in self._typed(points)])

    def tolerance(self, points: Floats) -> Floats:
        return self._found.rounding.utmost(points, self._runner.roundoff)

    def rounding(self, points: Floats) -> Floats:
        return self._found.rounding.typical(points, self._found.roundoff)

    def in_batches(self, points: Floats) -> Floats:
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
        alone = self.in_batches(points[spots])
        if alone.shape != outputs[spots].shape:
            return None
        same = np.abs(alone - outputs[spots]) <= self.tolerance(points[spots])
        return outputs if same.all() else None

    def _run(self, points: Floats, batch: int) -> Floats:
        """The outputs, a row for each point, from runs of `batch` points each."""
        names = [port.name for port in self._inputs]
        feeds = [
            port.filled(values).reshape(
                -1, *((batch, *port.shape[1:]) if batch > 1 else port.shape)
            )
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
        ends = np.cumsum([port.n_free for port in self._inputs])[:-1]
        for values, dtype in zip(np.split(points, ends, axis=1), self._types, strict=True):
            with np.errstate(all="ignore"):
                typed = (np.rint(values) if dtype.kind in "iub" else values).astype(dtype)
            yield typed


def _obstacle(reason: str, found: Interpretation) -> str:
    """Why onnxruntime failed, from its own message."""
    if unknown := re.search(r"No Op registered for (Erfc|Expm1|Log1p)", reason):
        return f"{unknown[1]} is no ONNX operator"
    if "opset" in reason.lower():
        return "it lacks the file's opset"
    if any(rank > 2 for rank in found.gemm_ranks.values()):
        return "a Gemm has an input of rank over 2"
    if missing := re.search(r"Could not find an implementation for (\w+)", reason):
        return f"it lacks {missing[1]} for this number type and opset"
    return reason[-120:]
