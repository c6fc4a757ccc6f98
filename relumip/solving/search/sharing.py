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
from relumip.solving.search.names import Equality, Names, Tie
from relumip.tightening.procedures import FEW_INPUTS

#: A call is tried with so many of the latest groups that use each of its columns.
_TRIED = 4
#: Equalities are followed through so many others.
_DEPTH = 8


@dataclass(frozen=True, eq=False)
class Group:
    """The calls' inputs follow from the `free` columns, by `ties` and the calls' own outputs.

    So do the `named` variables, whether or not a call reads them.
    """

    calls: tuple[Call, ...]
    free: tuple[int, ...]
    ties: Mapping[int, Tie]
    named: frozenset[int]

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
    groups: list[Group] = []
    users: dict[int, list[int]] = defaultdict(list)
    # A term would cost ReLU networks their meshes, so it joins only where there are none to lose.
    has_smooth = any(form == "branching" and c.network.is_smooth for c, form in forms.items())
    equalities = _equalities(problem)
    naming = [own for own in equalities if has_smooth and own.row < problem.n_constraints]
    names = Names(problem, naming, columns.width)
    tracer = _Tracer(_ties(problem, equalities, columns), names, columns.width)
    for call in run.checked(_in_order(problem.calls, tracer, run) if naming else problem.calls):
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
        for column in (*reads, *call.outputs.tolist(), *groups[number].named):
            if number not in users[column][-_TRIED:]:
                users[column].append(number)
    return [
        group
        for group in groups
        if len(group.calls) > 1 and any(forms[call] == "branching" for call in group.calls)
    ]


def _in_order(calls: Sequence[Call], tracer: "_Tracer", run: Run) -> list[Call]:
    """A call that reads a named variable comes after the calls that it names.

    Calls that wait for each other, or for too many in turn, come last in their own order.
    """
    missing = {column for call in calls for column in call.outputs.tolist()}
    waiting = {}
    for call in run.checked(calls):
        reads = {*call.inputs.tolist(), *tracer.traced([call], every_tie=True).free}
        waiting[call] = (reads | tracer.names.outputs_beside(reads)) - set(call.outputs.tolist())
    ordered = []
    for _ in range(_DEPTH):
        for call in list(waiting):
            if missing.isdisjoint(waiting[call]):
                ordered.append(call)
                missing.difference_update(call.outputs.tolist())
                del waiting[call]
    return [*ordered, *waiting]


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
    n_own = len(set(alone.free) - set(group.outputs.tolist()) - group.named)
    return n_free - len(group.free) < max(1, n_own)


@dataclass(frozen=True, eq=False)
class _Tracer:
    """Follows calls' inputs back along the `ties`, to columns whose `widths` are not 0.

    A variable that `names` gives from the earlier calls is followed that way instead.
    """

    ties: Mapping[int, Tie]
    names: Names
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
        named: dict[int, Tie] = {}

        def is_known(column: int) -> bool:
            return column in outputs or column in free or column in followed or column in named

        def follow(columns: Iterable[int], depth: int) -> None:
            for column in columns:
                if column in outputs or column in free or column in followed:
                    continue
                if not self.widths[column] > 0:
                    continue
                if column in named:
                    follow(named[column].sources.tolist(), depth + 1)
                    followed[column] = named[column]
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
            return n_moving <= 1 or any(c in outputs or c in named for c in tie.sources.tolist())

        for call in calls:
            follow(call.inputs.tolist(), 0)
            outputs.update(call.outputs.tolist())
            named.update(self.names.after(call.outputs.tolist(), is_known))
        return Group(tuple(calls), tuple(sorted(free)), followed, frozenset(named))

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


def _equalities(problem: Problem) -> list[Equality]:
    """Those that are short and always hold."""
    rows, matrix = problem.linear.rows, problem.linear.matrix
    short = np.diff(matrix.indptr) <= thresholds.SHORT_ROW
    equalities = []
    for row in np.flatnonzero((rows.width == 0) & (problem.conditions < 0) & short).tolist():
        entries = slice(*matrix.indptr[row : row + 2])
        if (weights := matrix.data[entries]).all():
            equalities.append(Equality(row, matrix.indices[entries], weights, rows.lower[row]))
    return equalities


def _ties(problem: Problem, equalities: Sequence[Equality], columns: Bounds) -> dict[int, Tie]:
    """The equalities that give a call's input, by that column. No tie needs a later one."""
    linear = problem.linear
    is_output = np.zeros(linear.n_columns, dtype=bool)
    for batch in problem.batches:
        is_output[batch.outputs] = True
    is_open = problem.is_input & ~is_output & ~linear.integer & (columns.width > 0)
    ties = {}
    for equality in equalities:
        own, weights = equality.columns, equality.weights
        is_users = equality.row < problem.n_constraints
        if not is_open[own].any() or (is_users and is_output[own].any()):
            continue
        spans = np.abs(weights) * columns.width[own]
        # Any other row defines its last column.
        pivot = int(np.argmax(np.where(is_open[own], spans, -1.0) if is_users else own))
        rest = np.arange(len(own)) != pivot
        # Where the sources reach far beyond the input's own bounds, their box is no use.
        if is_open[own[pivot]] and spans[rest].sum() <= thresholds.TIE_REACH * spans[pivot]:
            ties[int(own[pivot])] = equality.solved(pivot)
            is_open[own] = False
    return ties
