"""The problem as the search sees it, with each group of calls as one call.

Enclosed apart, the errors of f(x) and g(x) add up, even where the rows see only f(x) - g(x). So the
merged network's outputs are the combinations that the rows and the cost use, in new columns that
take their place there. Its weights are rounded products, so each row and the cost give way by as
much as that can change them. Every solution of the user's problem is then one of this problem.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, Mask, roundoff
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.network.composition import Composition, Values
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.network.samples import sample_box, typical_ranges
from relumip.problem.model import Call, Label, Problem
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.prepare.derive import held_columns
from relumip.solving.prepare.known import Known
from relumip.solving.prepare.propagate import activities
from relumip.solving.search.assemble import Form
from relumip.solving.search.rounds import narrowed
from relumip.solving.search.sharing import Group, find_groups
from relumip.tightening.interval import initial_bounds
from relumip.tightening.procedures import n_unstable

#: Combinations that agree to so many decimals share an output. Their rows allow for the rest.
_DECIMALS = 13
#: A combination's unit is at least this share of its terms', by which solutions are judged.
_FINEST = 1e-4
_SAMPLES = 128
#: Steep curves magnify rounding. Beyond this share of a combination's terms, the gap would show it.
_ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Merged:
    """The user's columns and rows keep their numbers. `calls` are those that are new."""

    problem: Problem
    known: Known
    forms: Mapping[Call, Form]
    calls: tuple[Call, ...] = ()


@dataclass(frozen=True, eq=False)
class _Uses:
    """A group's outputs in the `rows`, of which the last of the problem's is the cost.

    Row `rows[i]` has `factors[i]` times the combination `picks[i]`, give or take `misfits[i]`. The
    columns `kept` are needed for themselves, and are the first combinations. The rows `inner` only
    lead from one of the calls to another.
    """

    combinations: Floats
    kept: Indices
    inner: Indices
    rows: Indices
    picks: Indices
    factors: Floats
    misfits: Floats


@dataclass(frozen=True, eq=False)
class _Merger:
    """The network gives the combinations to within `errors`, which then lie in `bounds`."""

    group: Group
    uses: _Uses
    network: Network
    errors: Floats
    bounds: Bounds
    ranges: Floats
    is_precise: bool


def merge_calls(
    problem: Problem, known: Known, forms: Mapping[Call, Form], run: Run, *, finely: bool = False
) -> Merged:
    """Merged calls are to be held by branching on their inputs.

    Merging `finely` gives up speed for precision. It pairs no neurons, as that multiplies the bound
    on the rounding with each layer. And a combination's unit is its finest term's, like the gap's.
    """
    unchanged = Merged(problem, known, forms)
    if len(forms) < 2 or "branching" not in forms.values():
        return unchanged
    groups = find_groups(problem, known.columns, forms, run)
    if not groups:
        return unchanged
    usage = _Usage(problem, known.columns, groups)
    mergers = []
    for group in run.checked(groups):
        uses = usage.of(group)
        if _pays(group, uses, known, is_all=len(group.calls) == len(forms)):
            with np.errstate(all="ignore"):  # as exp may overflow
                merger = _merger(group, uses, known, finely=finely)
            if not merger.network.is_smooth or merger.is_precise:
                mergers.append(merger)
    if not mergers:
        return unchanged
    _explain(mergers, run)
    return _rewritten(unchanged, mergers, run)


class _Usage:
    """What reads each column: rows, the cost, bounds and calls."""

    def __init__(self, problem: Problem, columns: Bounds, groups: Sequence[Group]) -> None:
        linear, held = problem.linear, held_columns(problem)
        self._matrix = sparse.csc_array(_with_cost(linear))
        self._sizes = columns.size
        self._n_constraints = problem.n_constraints
        self._is_bounded = np.isfinite(held.lower) | np.isfinite(held.upper)
        # A group may read a column that none of its calls does, through a tie.
        reads = [call.inputs for call in problem.calls]
        reads += [group.inputs for group in groups]
        self._n_readers = np.bincount(np.concatenate(reads), minlength=linear.n_columns)

    def of(self, group: Group) -> _Uses:
        outputs, tied = group.outputs, np.array(list(group.ties), dtype=np.int64)
        is_inner = ~self._is_needed(tied, group) & (np.diff(self._matrix[:, tied].indptr) == 1)
        ties = [group.ties[column] for column in tied[is_inner].tolist()]
        # The user's own rows stay, as they give the named variables their values.
        ties = [tie for tie in ties if tie.row >= self._n_constraints]
        inner = [tie.row for tie in ties if np.isin(tie.sources, outputs).any()]
        block = self._matrix[:, outputs]
        rows = np.setdiff1d(block.indices[block.data != 0], inner).astype(np.int64)
        is_kept = self._is_needed(outputs, group)
        parts = np.vstack([np.eye(len(outputs))[is_kept], block[rows].toarray()])
        # Terms are compared by their sizes, as the outputs may be in very different units.
        sizes = np.where(self._sizes[outputs] > 0, self._sizes[outputs], 1.0)
        largest = np.abs(parts * sizes).argmax(axis=1)
        factors = parts[np.arange(len(parts)), largest]
        scaled = parts / factors[:, None]
        shares = scaled * sizes / sizes[largest, None]
        numbers: dict[bytes, int] = {}
        keys = (row.tobytes() for row in shares.round(_DECIMALS) + 0.0)
        picks = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)
        combinations = scaled[np.unique(picks, return_index=True)[1]]
        off = np.abs(parts - factors[:, None] * combinations[picks]) + roundoff(1) * np.abs(parts)
        own = slice(int(is_kept.sum()), None)
        return _Uses(
            combinations=combinations,
            kept=outputs[is_kept],
            inner=np.array(inner, dtype=np.int64),
            rows=rows,
            picks=picks[own],
            factors=factors[own],
            misfits=off[own] @ self._sizes[outputs],
        )

    def _is_needed(self, columns: Indices, group: Group) -> Mask:
        """Whether each has bounds of its own, or is read by a call outside the group."""
        reads = np.concatenate([call.inputs for call in group.calls])
        n_inside = (columns[:, None] == reads).sum(axis=1)
        return np.logical_or(self._is_bounded[columns], self._n_readers[columns] > n_inside)


def _pays(group: Group, uses: _Uses, known: Known, *, is_all: bool) -> bool:
    """Whether the calls cancel; or fewer graphs would do, and none is meshed whole on its own.

    A group that `is_all` of the calls, with a smooth network, can be searched with no LP.
    """
    n_outputs = len(uses.combinations)
    if not 0 < n_outputs <= thresholds.COMBINATIONS * len(group.outputs):
        return False
    if is_all and any(call.network.is_smooth and call.source for call in group.calls):
        return True
    n_large = sum(
        n_unstable(call.network, known.nodes[call]) > _meshed_neurons(known.n_free(call))
        for call in group.calls
    )
    return n_outputs < n_large or _cancels(group, uses.combinations, known.columns)


def _meshed_neurons(n_inputs: int) -> int:
    from relumip.geometry.subdivision import few_unstable  # which imports numba

    return few_unstable(n_inputs)


def _cancels(group: Group, combinations: Floats, columns: Bounds) -> bool:
    """Whether a combination moves far less than its terms do.

    That may be one that only leads to another call, as in abs(f(x) - g(x)).
    """
    outputs = group.outputs
    ties = [(outputs[:, None] == tie.sources) @ tie.weights for tie in group.ties.values()]
    weights = np.vstack([combinations, *ties]).T
    network, _ = _composed(group, np.eye(len(outputs)), columns)
    values = network.evaluate(sample_box(columns[group.inputs], _SAMPLES))
    masks = (np.isin(outputs, call.outputs) for call in group.calls)
    apart = sum(np.ptp(values[:, own] @ weights[own], axis=0) for own in masks)
    return bool((np.ptp(values @ weights, axis=0) / thresholds.CANCELLING < apart).any())


def _merger(group: Group, uses: _Uses, known: Known, *, finely: bool) -> _Merger:
    box = known.columns[group.inputs]
    unstable = sum(n_unstable(call.network, known.nodes[call]) for call in group.calls)
    n_neurons = sum(call.network.n_neurons for call in group.calls)
    is_unmeshed = unstable > thresholds.PAIRED_MESHES * _meshed_neurons(len(box))
    is_unmeshed = is_unmeshed or any(call.network.is_smooth for call in group.calls)
    is_paired = is_unmeshed and n_neurons <= thresholds.PAIRED_NEURONS
    near = thresholds.NEAR_NEURONS if is_paired and not finely else 0.0
    network, errors = _composed(group, uses.combinations, known.columns, near)
    terms = activities(sparse.csr_array(uses.combinations), known.columns[group.outputs])
    ranges = typical_ranges(network, box)
    apart = np.concatenate([known.ranges[call][call.network.outputs] for call in group.calls])
    if finely:
        steps = np.where(uses.combinations != 0, np.abs(uses.combinations) * apart, np.inf)
        ranges[network.outputs] = np.minimum(ranges[network.outputs], steps.min(axis=1))
    finest = _FINEST * np.abs(uses.combinations) @ apart
    ranges[network.outputs] = np.maximum(ranges[network.outputs], finest)
    is_precise = bool((errors < _ROUNDING * np.abs(uses.combinations) @ apart).all())
    return _Merger(group, uses, network, errors, terms.widened(errors), ranges, is_precise)


def _composed(
    group: Group, combinations: Floats, columns: Bounds, near: float = 0.0
) -> tuple[Network, Floats]:
    """The network from the free columns to the combinations, and the most that each is off by."""
    box = columns[group.inputs]
    whole = Composition(box, sum(call.network.n_neurons for call in group.calls), near)
    values = {column: whole.inputs[i : i + 1] for i, column in enumerate(group.free)}

    def gathered(wanted: Indices) -> Values:
        for column in wanted.tolist():
            if column in values:
                continue
            if (tie := group.ties.get(column)) is None:  # so it is fixed
                parts = np.zeros((1, 1)), whole.one, columns.lower[[column]]
            else:
                parts = tie.weights[None], gathered(tie.sources), np.array([tie.constant])
            values[column] = whole.affine(*parts)
        return Values.join([whole.one[:0], *(values[column] for column in wanted.tolist())])

    for call in group.calls:
        outputs = whole.call(call.network, gathered(call.inputs))
        values |= {column: outputs[i : i + 1] for i, column in enumerate(call.outputs.tolist())}
    outputs = whole.affine(combinations, gathered(group.outputs), np.zeros(len(combinations)))
    return whole.network("merged", outputs), outputs.errors


def _rewritten(start: Merged, mergers: Sequence[_Merger], run: Run) -> Merged:
    problem, known = start.problem, start.known
    linear, outputs = _substituted(problem.linear, mergers)
    gone = {call for merger in mergers for call in merger.group.calls}
    forms = {call: form for call, form in start.forms.items() if call not in gone}
    nodes = {call: bounds for call, bounds in known.nodes.items() if call not in gone}
    ranges = {call: known.ranges[call] for call in nodes}
    calls, labels, columns = [], [], [known.columns]
    for merger, own in zip(mergers, outputs, strict=True):
        network, inputs = merger.network, merger.group.inputs
        call = Call(merger.group.calls[0].label, network, inputs, own)
        domain = Domain(known.columns[inputs], Bounds.unbounded(len(own)))
        forms[call] = "branching"
        nodes[call] = initial_bounds(network, domain).bounds
        ranges[call] = merger.ranges
        calls.append(call)
        labels += [call.label] * len(own)
        columns.append(merger.bounds)
    n_added = linear.n_rows - problem.linear.n_rows
    problem = replace(
        problem,
        linear=linear,
        column_labels=(*problem.column_labels, *labels),
        row_labels=(*problem.row_labels, *[Label("merged", "")] * n_added),
        conditions=np.pad(problem.conditions, (0, n_added), constant_values=-1),
        condition_values=np.pad(problem.condition_values, (0, n_added)),
        definitions=tuple(forms),
    )
    known = Known(Bounds.join(columns), nodes, ranges, known.cuts)
    known = narrowed(problem, known, forms, np.arange(linear.n_columns), known.columns, run)
    return Merged(problem, known, forms, tuple(calls))


def _substituted(linear: Model, mergers: Sequence[_Merger]) -> tuple[Model, list[Indices]]:
    """The model in the combinations' columns, and those columns for each merger."""
    entries = _with_cost(linear).tocoo()
    replaced = np.concatenate([merger.group.outputs for merger in mergers])
    stays = ~np.isin(entries.col, replaced)
    triples = [(entries.row[stays], entries.col[stays], entries.data[stays])]
    give = np.zeros(linear.n_rows + 1)
    outputs, n_columns = [], linear.n_columns
    for merger in mergers:
        uses = merger.uses
        outputs.append(n_columns + np.arange(len(merger.errors)))
        n_columns += len(merger.errors)
        triples.append((uses.rows, outputs[-1][uses.picks], uses.factors))
        give[uses.rows] += np.abs(uses.factors) * merger.errors[uses.picks] + uses.misfits
        give[uses.inner] = np.inf
    row, column, value = map(np.concatenate, zip(*triples, strict=True))
    matrix = sparse.csr_array((value, (row, column)), shape=(len(give), n_columns))
    sides = Bounds.join([linear.rows, Bounds.at(np.array([linear.offset]))])
    sides = _outward(sides.widened(give), give > 0)
    n_added = n_columns - linear.n_columns
    builder = Builder(
        Model(
            matrix=matrix[:-1],
            rows=sides[:-1],
            columns=Bounds.join([linear.columns, Bounds.unbounded(n_added)]),
            integer=np.pad(linear.integer, (0, n_added)),
            cost=matrix[-1:].toarray()[0],
            units=np.pad(linear.units, (0, n_added), constant_values=np.nan),
            offset=float(sides.lower[-1]),
        )
    )
    for merger, own in zip(mergers, outputs, strict=True):
        kept = merger.uses.kept
        errors = merger.errors[: len(kept)]
        rows = builder.add_rows(Bounds(-errors, errors))
        builder.add_entries(rows, [kept, own[: len(kept)]], [[1.0], [-1.0]])
    return builder.model(), outputs


def _with_cost(linear: Model) -> sparse.csr_array:
    return sparse.vstack([linear.matrix, sparse.csr_array(linear.cost[None])], format="csr")


def _outward(bounds: Bounds, rounded: Mask) -> Bounds:
    lower = np.where(rounded, np.nextafter(bounds.lower, -np.inf), bounds.lower)
    return Bounds(lower, np.where(rounded, np.nextafter(bounds.upper, np.inf), bounds.upper))


def _explain(mergers: Sequence[_Merger], run: Run) -> None:
    """A line for the first group of each set of networks."""
    alike: dict[tuple[str, ...], list[_Merger]] = {}
    for merger in mergers:
        alike.setdefault(tuple(c.network.name for c in merger.group.calls), []).append(merger)
    for first, *others in alike.values():
        names, network = ", ".join(call.label.name for call in first.group.calls), first.network
        more = f"; and {len(others):,} more such groups" if others else ""
        run.note(
            f"merged {names} into one network: free inputs {network.n_inputs}, neurons "
            f"{network.n_neurons}, outputs {network.n_outputs}, rounding {first.errors.max():.0e}"
            + more
        )
