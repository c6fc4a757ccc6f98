"""What can run an original model, best first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import onnx
import onnxruntime

from relumip.importer import copies
from relumip.importer.interpreter import Interpretation
from relumip.importer.rounding import SINGLE


@dataclass(frozen=True, eq=False)
class Runner:
    """`start(model)` gives a session, whose results have the unit `roundoff`."""

    name: str
    model: onnx.ModelProto
    start: Callable[[onnx.ModelProto], Any]
    roundoff: float
    independent: bool = True


def runners(model: onnx.ModelProto, found: Interpretation) -> Iterator[Runner]:
    """onnxruntime on the model, then on ever more altered copies, then ONNX's own evaluator.

    A runner is to be tried before the next is asked for, as they share one copy.
    """
    yield Runner("onnxruntime", model, _session, found.roundoff)
    copy = onnx.ModelProto()
    copy.CopyFrom(model)
    changes = [
        copies.with_plain_gemms(copy, found.gemm_ranks),
        copies.with_standard_functions(copy),
    ]
    if not _knows_opsets(copy):
        changes.append(copies.in_oldest_opset(copy))
    if any(changes):
        yield Runner(_on_copy(changes), copy, _session, found.roundoff)
    if change := copies.in_float32(copy):
        yield Runner(_on_copy([*changes, change]), copy, _session, max(found.roundoff, SINGLE))
    from onnx.reference import ReferenceEvaluator

    independent = not found.borrowed
    name = "ONNX's reference evaluator" + ("" if independent else " (no independent check)")
    yield Runner(name, model, ReferenceEvaluator, found.roundoff, independent)


def _on_copy(changes: list[str]) -> str:
    return f"onnxruntime, on a copy {', '.join(filter(None, changes))}"


def _knows_opsets(model: onnx.ModelProto) -> bool:
    value = onnx.helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, [1])
    graph = onnx.helper.make_graph([], "empty", [value], [value])
    try:
        _session(
            onnx.helper.make_model(
                graph, opset_imports=model.opset_import, ir_version=model.ir_version
            )
        )
    except Exception:  # onnxruntime's exceptions have no common base
        return False
    return True


def _session(model: onnx.ModelProto) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.log_severity_level = 4
    providers = ["CPUExecutionProvider"]
    return onnxruntime.InferenceSession(
        model.SerializeToString(), options, providers, enable_fallback=0
    )
