"""Some blocks as a problem of their own, for the methods that solve any problem."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.errors import RelumipError
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.problem.model import Call, Problem
from relumip.run import Run, Stopped
from relumip.solving.blocks.structure import Structure, part_of
from relumip.solving.improve.incumbent import FEASIBLE, Incumbent
from relumip.solving.job import Job
from relumip.solving.options import Options
from relumip.solving.prepare.derive import derive
from relumip.solving.prepare.known import Infeasible, Known
from relumip.solving.prepare.store import Store
from relumip.solving.search.strategies import auto


@dataclass(frozen=True, eq=False)
class Learnt:
    """A subproblem's bounds, by the order of its calls, as those of a copy are other objects."""

    columns: Bounds
    nodes: list[Bounds]
    ranges: list[Floats]
    is_tightened: bool


@dataclass
class Subproblem:
    """Column j of `problem` is the structure's `columns[j]`. Its bounds serve every cost."""

    problem: Problem
    columns: Indices
    known: Known
    is_tightened: bool = False

    @staticmethod
    def of(problem: Problem, columns: Indices, run: Run) -> "Subproblem | None":
        """For what `cut_out` gives. None if no bounds can be derived."""
        try:
            return Subproblem(problem, columns, derive(problem, run.quiet()))
        except (Infeasible, RelumipError):
            return None

    @property
    def learnt(self) -> Learnt:
        known, calls = self.known, self.problem.calls
        nodes = [known.nodes[call] for call in calls]
        ranges = [known.ranges[call] for call in calls]
        return Learnt(known.columns, nodes, ranges, self.is_tightened)

    def learn(self, learnt: Learnt) -> None:
        """Take over the bounds of a copy."""
        nodes = dict(zip(self.problem.calls, learnt.nodes, strict=True))
        ranges = dict(zip(self.problem.calls, learnt.ranges, strict=True))
        self.known = Known(learnt.columns, nodes, ranges)
        self.is_tightened = learnt.is_tightened

    def job(self, cost: Floats, start: Floats | None, run: Run, nodes: int | None = None) -> Job:
        problem = replace(self.problem, linear=replace(self.problem.linear, cost=cost))
        run = replace(run.quiet(), jobs=1)
        options = Options(nodes=nodes)
        incumbent = Incumbent(problem, self.known, options.gap, run)
        if start is not None:
            incumbent.offer(start, FEASIBLE)
        job = Job(problem, options, Store(None, run), run, self.known, incumbent, lambda _: None)
        job.is_tightened = self.is_tightened
        return job

    def search(self, job: Job, gap: float) -> float:
        """Search to an absolute `gap`. Returns a bound, which is -inf if nothing is known."""
        incumbent = job.incumbent
        incumbent.enough = gap
        with contextlib.suppress(Stopped, RelumipError):
            try:
                auto(job)
            except Infeasible:
                incumbent.take_bound(incumbent.cutoff)
        self.known, self.is_tightened = job.tightened, job.is_tightened
        incumbent.doubt_search()
        return incumbent.bound if incumbent.bound < math.inf else -math.inf


def cut_out(
    structure: Structure, blocks: list[int], others: Floats | None = None
) -> tuple[Problem, Indices]:
    """The blocks as a problem that can be pickled, and the structure's column for each of its own.

    It has the links too, if the `others` give the rest their values.
    """
    model, starts = structure.model, structure.column_starts
    columns = np.concatenate([np.arange(starts[b], starts[b + 1]) for b in blocks])
    calls = [(call, starts[b]) for b in blocks for call in structure.calls_of(b)]
    outputs = np.concatenate([call.outputs + start for call, start in calls])
    columns = np.concatenate([np.setdiff1d(columns, outputs), outputs])
    rows = np.concatenate([np.arange(*structure.row_starts[b : b + 2]) for b in blocks])
    if others is not None:
        touched = np.flatnonzero(np.diff(structure.link_matrix[:, columns].indptr))
        rows = np.concatenate([rows, structure.links.start + touched])
    linear = replace(part_of(model, rows, columns), offset=0.0)
    if others is not None:
        own = linear.matrix @ others[columns]
        rest = model.matrix[rows] @ others - own
        # The present values stay feasible, though they may use a little of the tolerance.
        lower, upper = linear.rows.lower - rest, linear.rows.upper - rest
        miss = own - np.clip(own, lower, upper)
        linear = replace(linear, rows=Bounds(lower + miss, upper + miss))
    place = np.zeros(model.n_columns, dtype=np.int64)
    place[columns] = np.arange(len(columns))
    whole = structure.problem
    sources = {c.source: replace(c.source, replay=_Exact(c.network)) for c, _ in calls if c.source}
    problem = replace(
        whole,
        linear=linear,
        maximize=False,
        n_variables=len(columns) - len(outputs),
        n_constraints=len(rows),
        column_labels=tuple(whole.column_labels[j] for j in structure.origins[columns]),
        row_labels=(calls[0][0].label,) * len(rows),
        conditions=np.full(len(rows), -1),
        condition_values=np.zeros(len(rows), dtype=np.int64),
        definitions=tuple(
            Call(
                call.label,
                call.network,
                place[call.inputs + start],
                place[call.outputs + start],
                call.source and sources[call.source],
                held=call.held and replace(call.held, label=calls[0][0].label, recent=[]),
            )
            for call, start in calls
        ),
        options=None,
        quantities=(),
        allowed={},
        reported=None,
    )
    return problem, columns


@dataclass
class _Exact:
    """A `Replay` in place of the model's, which cannot be pickled and checks only the whole."""

    network: Network
    runner: str = "the network"
    obstacle: str = ""
    independent: bool = False

    def __call__(self, points: Floats) -> Floats:
        return self.network.evaluate(points)

    def rounding(self, points: Floats) -> Floats:
        return np.zeros_like(self(points))

    def tolerance(self, points: Floats) -> Floats:
        return self.rounding(points)
