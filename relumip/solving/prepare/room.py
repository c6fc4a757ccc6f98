"""Room in the constraints for the rounding of the networks' outputs."""

from dataclasses import replace

import numpy as np

from relumip.arrays import Floats
from relumip.network.bounds import Bounds
from relumip.problem.model import Batch, Problem
from relumip.solving.prepare.arguments import is_defined, needed_range, within_domains
from relumip.solving.prepare.sizes import FEASIBLE, cancelling, column_sizes, rounding_errors

_SAMPLES = 16


def with_room(problem: Problem, columns: Bounds, near: Floats | None = None) -> Problem | None:
    """The problem with its constraints widened, or None if none has a call's output.

    The room covers the files' number type and SCIP's tolerance on the ranges `columns`. It is kept
    to what the check allows at the point `near`, if there is one.
    """
    linear = problem.linear
    room = np.zeros(len(columns))
    sizes = np.zeros(len(columns)) if near is None else column_sizes(problem, near)
    for batch in problem.batches:
        first = batch.calls[0]
        bounded = np.isfinite(columns[batch.inputs].width).all(axis=1)
        if needed_range(first.term):
            bounded &= np.array([is_defined(call, columns[call.inputs]) for call in batch.calls])
        if not bounded.any():
            continue
        box = columns[batch.inputs[bounded]]
        shares = np.random.default_rng(0).random((_SAMPLES, box.lower.shape[1]))
        outputs = np.array([first.network.evaluate(box.lower + box.width * s) for s in shares])
        spread = np.ptp(outputs, axis=0)
        size = np.abs(outputs).max(axis=0)
        if first.term is None:
            size += cancelling(first.network, box.lower, np.abs(box.lower))
        wanted = FEASIBLE * np.maximum(0.3 * spread, 1e-3 * size)  # a call may have no free input
        if first.source is not None:
            rounding = first.source.replay.rounding(box.lower + box.width * shares[0]) / 4
            most = FEASIBLE * (size + spread)
            wanted = np.minimum(most, np.maximum(wanted, rounding))
        if near is not None and first.source is not None:  # the inputs' own terms may cancel
            passed_on = rounding_errors(first.network, box.lower, sizes[batch.inputs[bounded]])
            wanted = np.maximum(wanted, passed_on)
        room[batch.outputs[bounded]] = wanted
    for group in problem.groups:
        if not isinstance(group, Batch):  # a maximum passes on the rounding of its pieces
            room[group.columns] = np.maximum.reduceat(abs(group.matrix) @ room, group.starts)
    if near is not None:
        room = np.minimum(room, 0.9 * FEASIBLE * sizes)
    give = (abs(linear.matrix) @ room) * (np.arange(linear.n_rows) < problem.n_constraints)
    if not give.any():
        return None
    held = within_domains(problem, columns)
    return replace(problem, linear=replace(linear, rows=linear.rows.widened(give), columns=held))
