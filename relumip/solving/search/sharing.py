"""Groups of calls that are functions of the same few columns."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Problem
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.search.assemble import Form
from relumip.tightening.procedures import FEW_INPUTS

#: A call is tried with so many of the latest groups that use each of its columns.
_TRIED = 4
#: Equalities are followed through so many others.
_DEPTH = 8


@dataclass(frozen=True, eq=False)
class Tie:
    """The equality `row`, solved for a call's input, which is `weights @ x[sources] + constant`.

    The numbers are rounded at most once, and not at all if it `is_exact`.
    """

    row: int
    sources: Indices
    weights: Floats
    constant: float
    is_exact: bool = False


@dataclass(frozen=True, eq=False)
class Group:
    """The calls' inputs follow from the `free` columns, by `ties` and the calls' own outputs."""

    calls: tuple[Call, ...]
    free: tuple[int, ...]
    ties: Mapping[int, Tie]

    @property
    def inputs(self) -> Indices:
        return np.array(self.free, dtype=np.int64)

    @property
    def outputs(self) -> Indices:
        return np.concatenate([call.outputs for call in self.calls])


def find_groups(
    problem: Problem, columns: Bounds, forms: Mapping[Call, Form], run: Run
) -> list[Group]:
    """Each call joins the first group that it fits. Only groups that could be branched on count."""
    tracer = _Tracer(_ties(problem, columns), columns.width)
    groups: list[Group] = []
    users: dict[int, list[int]] = defaultdict(list)
    # A term would cost ReLU networks their meshes, so it joins only where there are none to lose.
    has_smooth = any(form == "branching" and c.network.is_smooth for c, form in forms.items())
    for call in run.checked(problem.calls):
        if forms[call] == "table" or (
            call.network.is_smooth and not (has_smooth and _is_total(call))
        ):
            continue
        alone = tracer.group([call])
        reads = {*call.inputs.tolist(), *tracer.traced([call], every_tie=True).free}
        for number in sorted({number for column in reads for number in users[column][-_TRIED:]}):
            joined = tracer.group([*groups[number].calls, call])
            if _fits(groups[number], alone, joined):
                groups[number] = joined
                break
        else:
            number = len(groups)
            groups.append(alone)
        for column in (*reads, *call.outputs.tolist()):
            if number not in users[column][-_TRIED:]:
                users[column].append(number)
    return [
        group
        for group in groups
        if len(group.calls) > 1 and any(forms[call] == "branching" for call in group.calls)
    ]


def _is_total(call: Call) -> bool:
    """Whether it has a value everywhere. A group's box reaches beyond its calls' own domains."""
    return not any(
        own.name == "log" or (own.name == "power" and (own.parameter < 0 or own.parameter % 1))
        for own in call.network.activations
    )


def _fits(group: Group, alone: Group, joined: Group) -> bool:
    """Whether a call can join, with few enough inputs left to branch on.

    A call that brings new inputs must share some too, or else every chain would be one group.
    """
    if sum(call.network.n_neurons for call in joined.calls) > thresholds.MERGED_NEURONS:
        return False
    n_free = len(joined.free)
    # A smooth call is branched on however many inputs it has.
    is_smooth = any(call.network.is_smooth for call in joined.calls)
    max_free = max(FEW_INPUTS, len(group.free), len(alone.free)) if is_smooth else FEW_INPUTS
    if n_free > max_free or not set(joined.free).isdisjoint(joined.outputs.tolist()):
        return False
    n_own = len(set(alone.free) - set(group.outputs.tolist()))
    return n_free - len(group.free) < max(1, n_own)


@dataclass(frozen=True, eq=False)
class _Tracer:
    """Follows calls' inputs back along the `ties`, to columns whose `widths` are not 0."""

    ties: Mapping[int, Tie]
    widths: Floats

    def group(self, calls: Sequence[Call]) -> Group:
        """f(x + d) and f(x) are best seen in x and d, but f(A x) and g(A x) may be so in A x."""
        choices = self.traced(calls, every_tie=True), self.traced(calls, every_tie=False)
        return min(choices, key=lambda group: len(group.free))

    def traced(self, calls: Sequence[Call], *, every_tie: bool) -> Group:
        """Without `every_tie`, it follows only those to one column, or to the calls' outputs.

        An input that is then a short step from a free one is written as that one and the step.
        """
        free: set[int] = set()
        followed: dict[int, Tie] = {}
        outputs: set[int] = set()

        def follow(columns: Iterable[int], depth: int) -> None:
            for column in columns:
                if column in outputs or column in free or column in followed:
                    continue
                if not self.widths[column] > 0:
                    continue
                tie = self.ties.get(column) if depth < _DEPTH else None
                if tie is not None and not every_tie and not is_plain(tie):
                    steps = (self._step(column, start) for start in sorted(free))
                    tie = next(filter(None, steps), None)
                if tie is None:
                    free.add(column)
                else:
                    follow(tie.sources.tolist(), depth + 1)
                    followed[column] = tie

        def is_plain(tie: Tie) -> bool:
            n_moving = int(np.count_nonzero(self.widths[tie.sources]))
            return n_moving <= 1 or not outputs.isdisjoint(tie.sources.tolist())

        for call in calls:
            follow(call.inputs.tolist(), 0)
            outputs.update(call.outputs.tolist())
        return Group(tuple(calls), tuple(sorted(free)), followed)

    def _step(self, column: int, start: int) -> Tie | None:
        """From a = u x + c and b = v x + d, the tie a = b + (u - v) x + (c - d).

        None unless at most one moving column is left in (u - v) x. Were a and b both free, the
        solutions would lie on a slanted plane in their box, which no split follows.
        """
        own, other = self.ties[column], self.ties.get(start)
        if other is None or not (own.is_exact and other.is_exact):
            return None
        sources = np.union1d(own.sources, other.sources)
        if start in sources or column in sources:
            return None
        weights = (sources[:, None] == own.sources) @ own.weights
        weights -= (sources[:, None] == other.sources) @ other.weights
        sources = np.append(sources[weights != 0], start)
        weights = np.append(weights[weights != 0], 1.0)
        spans = np.abs(weights) * self.widths[sources]
        if np.count_nonzero(spans) > 2 or spans.sum() > thresholds.TIE_REACH * self.widths[column]:
            return None
        return Tie(own.row, sources, weights, own.constant - other.constant)


def _ties(problem: Problem, columns: Bounds) -> dict[int, Tie]:
    """The short equalities that give a call's input, by that column. No tie needs a later one."""
    linear, matrix = problem.linear, problem.linear.matrix
    is_output = np.zeros(linear.n_columns, dtype=bool)
    is_open = np.zeros(linear.n_columns, dtype=bool)
    for batch in problem.batches:
        is_open[batch.inputs] = True
        is_output[batch.outputs] = True
    is_open &= ~is_output & ~linear.integer & (columns.width > 0)
    short = np.diff(matrix.indptr) <= thresholds.SHORT_ROW
    ties = {}
    for row in np.flatnonzero((linear.rows.width == 0) & (problem.conditions < 0) & short).tolist():
        entries = slice(*matrix.indptr[row : row + 2])
        own, weights = matrix.indices[entries], matrix.data[entries]
        is_users = row < problem.n_constraints
        if not (is_open[own].any() and weights.all()) or (is_users and is_output[own].any()):
            continue
        spans = np.abs(weights) * columns.width[own]
        # Any other row defines its last column.
        pivot = int(np.argmax(np.where(is_open[own], spans, -1.0) if is_users else own))
        rest = np.arange(len(own)) != pivot
        # Where the sources reach far beyond the input's own bounds, their box is no use.
        if is_open[own[pivot]] and spans[rest].sum() <= thresholds.TIE_REACH * spans[pivot]:
            constant = linear.rows.lower[row] / weights[pivot]
            solved = -weights[rest] / weights[pivot]
            ties[int(own[pivot])] = Tie(row, own[rest], solved, constant, abs(weights[pivot]) == 1)
            is_open[own] = False
    return ties
