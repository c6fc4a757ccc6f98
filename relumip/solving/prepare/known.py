"""What is known of where a problem's solutions lie."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices
from relumip.milp.big_m import node_units
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Problem
from relumip.solving.prepare.propagate import MEETING
from relumip.solving.prepare.tables import Tables

_NARROWEST = 1e-2


class Infeasible(Exception):
    """No solution is left. `columns` were the bounds just before that was seen."""

    def __init__(self, columns: Bounds, reason: str = "") -> None:
        super().__init__(reason)
        self.columns, self.reason = columns, reason


@dataclass(frozen=True, eq=False)
class Known:
    """Bounds on the columns and on each call's nodes, with the nodes' typical ranges.

    `cuts` are rows on the columns, with their sides. They keep any optimum under the cut-off.
    """

    columns: Bounds
    nodes: dict[Call, Bounds]
    ranges: dict[Call, Floats]
    cuts: tuple[sparse.csr_array, Bounds] | None = None

    def n_free(self, call: Call) -> int:
        return int((self.columns[call.inputs].width > 0).sum())

    def tables(self, problem: Problem) -> Tables:
        if problem not in self._tables:
            self._tables[problem] = Tables(problem, self.columns)
        return self._tables[problem]

    @cached_property
    def _tables(self) -> dict[Problem, Tables]:
        return {}

    def units(self, problem: Problem) -> Floats:
        """The size of a meaningful change in the calls' columns, and NaN for the others."""
        as_inputs = np.full(len(self.columns), np.nan)
        as_outputs = as_inputs.copy()
        for batch in problem.batches:
            network = batch.calls[0].network
            ranges = np.array([self.ranges[call] for call in batch.calls])
            widest = ranges[:, network.inputs]
            narrowed = node_units(self.columns[batch.inputs], widest)
            np.fmin.at(as_inputs, batch.inputs, np.minimum(narrowed, widest))
            np.fmin.at(as_outputs, batch.outputs, ranges[:, network.outputs])
        # An output that the rows pin still errs by a share of its range, whatever reads it.
        is_pinned = ~np.isnan(as_outputs) & (self.columns.width <= MEETING * self.columns.size)
        return np.where(is_pinned, as_outputs, np.fmin(as_inputs, as_outputs))


def wide_enough(box: Bounds) -> Bounds:
    """The box, with each range widened to a share of its values.

    Tolerances follow the ranges. Tightening narrows them again, and SCIP would take what is then
    left for a fixed number.
    """
    return box.widened(np.maximum(0.0, _NARROWEST * box.size - box.width) / 2)


def end_nodes(call: Call) -> Indices:
    return np.r_[call.network.inputs, call.network.outputs]


def interval_text(low: float, high: float, digits: int = 7) -> str:
    least, most = f"{low:.{digits}g}", f"{high:.{digits}g}"
    if least == most:
        return least
    if low == -np.inf:
        return f"at most {most}"
    return f"at least {least}" if high == np.inf else f"within [{least}, {most}]"
