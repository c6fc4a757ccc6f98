"""Finds a problem's blocks and links.

A *block* is a call, or calls that share inputs, with the columns and rows that only they use. A
column that several blocks use, such as a tank's level, is a block without a call. The rows that
span several blocks are *links*.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, Mask, power_of_two
from relumip.matrices import components
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Problem
from relumip.solving import thresholds
from relumip.solving.blocks.sides import no_remainders, subtracted, with_exact_conditions
from relumip.solving.blocks.slacks import Total, with_bounded_slacks, without_totals
from relumip.solving.prepare.arguments import within_domains
from relumip.solving.prepare.convexity import convex_terms
from relumip.solving.prepare.derive import held_columns
from relumip.solving.prepare.known import Known
from relumip.solving.prepare.tables import Roots
from relumip.solving.search.assemble import linear_part

_FREE, _SHARED = -1, -2
#: Blocks take in the columns of their rows, this many rows deep.
_WAVES = 4
#: Derived bounds are rounded outward to about this share of their width, so that more blocks are
#: alike.
_GRID = 1 / 16


@dataclass(frozen=True, eq=False)
class Structure:
    """The problem as `model`, with each block's columns and rows together and the links last.

    The blocks with calls come first, and `calls` has theirs, numbered within the block. Column j
    stands for the problem's column `origins[j]`; several may, and fixed ones need none. `constants`
    has the fixed columns' values, and `row_origins` the problem's row, or -1, for each row.
    The `totals` follow from the other columns, and have none either. The `remainders` are what
    the rows' sides lack of being exact.
    """

    problem: Problem
    model: Model
    column_starts: Indices
    row_starts: Indices
    calls: tuple[tuple[Call, ...], ...]
    origins: Indices
    row_origins: Indices
    constants: Floats
    totals: tuple[Total, ...]
    remainders: Bounds

    @property
    def n_blocks(self) -> int:
        return len(self.column_starts) - 1

    @property
    def links(self) -> slice:
        return slice(int(self.row_starts[-1]), self.model.n_rows)

    @cached_property
    def link_matrix(self) -> sparse.csr_array:
        return self.model.matrix[self.links]

    @cached_property
    def owners(self) -> Indices:
        """The block of each column."""
        return np.repeat(np.arange(self.n_blocks), np.diff(self.column_starts))

    @cached_property
    def is_output(self) -> Mask:
        mask = np.zeros(self.model.n_columns, dtype=bool)
        for start, calls in zip(self.column_starts, self.calls, strict=False):
            for call in calls:
                mask[start + call.outputs] = True
        return mask

    @cached_property
    def steps(self) -> Floats:
        """About how far each column moves in a period.

        That is its range; but at most what the outputs can move it, if a block's row has both.
        """
        model = self.model
        ranges = np.where(np.isnan(model.units), model.columns.width, model.units)
        weights = abs(model.matrix[: self.links.start])
        by_outputs = weights @ np.where(self.is_output, ranges, 0.0)
        entries = weights.tocoo()
        moved = np.zeros(model.n_columns)
        np.maximum.at(moved, entries.col, by_outputs[entries.row] / entries.data)
        return np.where(moved > 0, np.minimum(ranges, moved), ranges)

    def columns(self, block: int) -> slice:
        return slice(*self.column_starts[block : block + 2].tolist())

    def rows(self, block: int) -> slice:
        return slice(*self.row_starts[block : block + 2].tolist())

    def calls_of(self, block: int) -> tuple[Call, ...]:
        return self.calls[block] if block < len(self.calls) else ()

    def original(self, values: Floats) -> Floats:
        """The problem's columns, from the model's."""
        whole = self.constants.copy()
        whole[self.origins] = values
        for total in reversed(self.totals):
            whole[total.column] = total.constant + total.weights @ whole[total.others]
        return whole


def find_structure(problem: Problem, known: Known) -> Structure | None:
    """None if there are too few blocks to speak of."""
    if len(problem.calls) < thresholds.FEW_BLOCKS:
        return None
    declared = held_columns(problem).intersect(within_domains(problem, known.columns))
    columns = _coarse(known.columns, declared, problem.linear.integer)
    model = linear_part(problem, replace(known, columns=columns))
    model, remainders = with_exact_conditions(problem, model)
    model, ends, origins = _with_copies(problem, model)
    remainders = Bounds.join([remainders, no_remainders(model.n_rows - len(remainders))])
    owner = _groups([*ends, *_shared_tables(problem, known)], model.n_columns)
    groups = owner[[call_ends[0] for call_ends in ends]]
    if owner.max() + 1 < thresholds.FEW_BLOCKS or _suits_one_tree(problem, known, groups):
        return None
    model, totals = without_totals(model, owner == _FREE, declared[origins], known.columns[origins])
    model = with_bounded_slacks(model, owner == _FREE)
    is_constant = (model.columns.width == 0) & (owner == _FREE)
    constants = np.where(is_constant, model.columns.lower, 0.0)
    is_constant[[total.column for total in totals]] = True
    model, remainders = _without(model, remainders, constants, is_constant)
    model = replace(model, integer=model.integer | (_is_whole_at_best(model) & (owner == _FREE)))
    local = _local_rows(model, _grown(model, owner, _is_small(problem, model, ends, owner)))
    block = _components([*_pairs(model.matrix[local]), *_call_pairs(ends)], model.n_columns)

    # Number the blocks with calls first, in the order of their calls.
    firsts = block[[call_ends[0] for call_ends in ends]]
    ranked = list(dict.fromkeys([*firsts.tolist(), *block[~is_constant].tolist()]))
    number = np.full(model.n_columns, -1)
    number[ranked] = np.arange(len(ranked))
    block = number[block]
    kept = np.flatnonzero(~is_constant)
    column_order = kept[np.argsort(block[kept], kind="stable")]
    rows = np.flatnonzero(np.diff(model.matrix.indptr) > 0)
    first_columns = model.matrix.indices[model.matrix.indptr[rows]]
    row_block = np.where(local[rows], block[first_columns], len(ranked))
    row_order = rows[np.argsort(row_block, kind="stable")]

    numbers = np.arange(len(ranked) + 1)
    column_starts = np.searchsorted(block[column_order], numbers)
    place = np.empty(model.n_columns, dtype=np.int64)
    place[column_order] = np.arange(len(kept)) - column_starts[block[column_order]]
    calls: list[list[Call]] = [[] for _ in range(number[firsts].max() + 1)]
    for call, call_ends, own in zip(problem.calls, ends, number[firsts].tolist(), strict=True):
        inputs, outputs = place[call_ends[: len(call.inputs)]], place[call_ends[len(call.inputs) :]]
        calls[own].append(
            Call(call.label, call.network, inputs, outputs, call.source, held=call.held)
        )
    return Structure(
        problem=problem,
        model=part_of(model, row_order, column_order),
        column_starts=column_starts,
        row_starts=np.searchsorted(np.sort(row_block), numbers),
        calls=tuple(map(tuple, calls)),
        origins=origins[column_order],
        row_origins=np.where(row_order < problem.linear.n_rows, row_order, -1),
        constants=constants[: problem.linear.n_columns],
        totals=tuple(totals),
        remainders=remainders[row_order],
    )


def _shared_tables(problem: Problem, known: Known) -> list[Indices]:
    """An output of each call in a table. Such calls share inputs, if only through other steps."""
    outputs: dict[Roots, list[int]] = defaultdict(list)
    for step, roots in known.tables(problem).roots.items():
        if isinstance(step, Call) and roots:
            outputs[roots].append(step.outputs[0])
    return [np.array(own) for own in outputs.values()]


def _suits_one_tree(problem: Problem, known: Known, groups: Indices) -> bool:
    """Whether there is little to branch on, however many `groups` the calls are in.

    Convex terms need no branching, and terms alone need no more than their variables do.
    """
    if problem.linear.integer.sum() > thresholds.QUICK_INTEGERS:
        return False
    n_free = np.count_nonzero(known.columns.width[: problem.n_variables])
    if n_free <= thresholds.FEW_VARIABLES and all(call.term for call in problem.calls):
        return True
    convex = convex_terms(problem, known.columns)
    is_branched = [call not in convex for call in problem.calls]
    return len(np.unique(groups[is_branched])) < thresholds.FEW_BLOCKS


def part_of(model: Model, rows: Indices | slice, columns: Indices | slice) -> Model:
    matrix = model.matrix[rows][:, columns]
    matrix.sort_indices()
    return Model(
        matrix=matrix,
        rows=model.rows[rows],
        columns=model.columns[columns],
        integer=model.integer[columns],
        cost=model.cost[columns],
        units=model.units[columns],
        offset=model.offset,
    )


def coarse(bounds: Bounds) -> Bounds:
    """Rounded outward to a grid that follows the width."""
    usable = np.isfinite(bounds.width) & (bounds.width > 0)
    step = power_of_two(np.where(usable, _GRID * bounds.width, 1.0))
    lower = np.where(usable, np.floor(bounds.lower / step) * step, bounds.lower)
    return Bounds(lower, np.where(usable, np.ceil(bounds.upper / step) * step, bounds.upper))


def _coarse(derived: Bounds, declared: Bounds, integer: Mask) -> Bounds:
    return declared.intersect(coarse(derived)).intersect(derived[integer], integer)


def _with_copies(problem: Problem, model: Model) -> tuple[Model, list[Indices], Indices]:
    """The model, each call's inputs and outputs in it, and the origin of each column.

    A call gets its own copy of a fixed input. So it does of a free one, with a row that equates
    them, where sharing would join a long chain of calls in one block.
    """
    ends = [call.ends for call in problem.calls]
    starts = np.cumsum([0, *map(len, ends)])
    flat = np.concatenate(ends)
    is_input = np.ones(len(flat), dtype=bool)
    for call, stop in zip(problem.calls, starts[1:].tolist(), strict=True):
        is_input[stop - len(call.outputs) : stop] = False
    fixed = is_input & (model.columns.width[flat] == 0)
    apart = flat.copy()
    apart[fixed] = model.n_columns + np.arange(fixed.sum())
    group = _groups(np.split(apart, starts[1:-1]), model.n_columns + int(fixed.sum()))[apart]
    in_crowd = np.bincount(group[starts[:-1]])[group] > thresholds.CALLS_IN_A_BLOCK
    n_users = np.bincount(flat)[flat]
    is_first = np.zeros(len(flat), dtype=bool)
    is_first[np.unique(flat, return_index=True)[1]] = True
    tied = in_crowd & ~fixed & ~is_first & is_input & (n_users <= thresholds.NEIGHBOURS)

    builder, copied = Builder(model), flat[fixed | tied]
    renamed = flat.copy()
    renamed[fixed | tied] = builder.add_columns(
        model.columns[copied], model.units[copied], model.integer[copied]
    )
    rows = builder.add_rows(Bounds.at(np.zeros(tied.sum())))
    builder.add_entries(rows, flat[tied], 1.0)
    builder.add_entries(rows, renamed[tied], -1.0)
    origins = np.concatenate([np.arange(model.n_columns), copied])
    return builder.model(), np.split(renamed, starts[1:-1]), origins


def _components(pairs: list[Indices], size: int) -> Indices:
    """For each node, the least node that these pairs connect it to."""
    first, second = np.concatenate([np.empty((2, 0), dtype=np.int64), *pairs], axis=1)
    return components(first, second, size)


def _pairs(matrix: sparse.csr_array) -> list[Indices]:
    firsts = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))
    return [np.stack([matrix.indices[firsts], matrix.indices])]


def _call_pairs(ends: list[Indices]) -> list[Indices]:
    firsts = np.repeat([own[0] for own in ends], [len(own) for own in ends])
    return [np.stack([firsts, np.concatenate(ends)])]


def _groups(ends: list[Indices], size: int) -> Indices:
    """For each column, the number of the group of calls that shares it, or `_FREE`."""
    used = np.unique(np.concatenate(ends))
    group = np.full(size, _FREE)
    group[used] = np.unique(_components(_call_pairs(ends), size)[used], return_inverse=True)[1]
    return group


def _without(
    model: Model, remainders: Bounds, constants: Floats, is_constant: Mask
) -> tuple[Model, Bounds]:
    """With the constant columns moved into the rows' sides and the offset."""
    entries = model.matrix.tocoo()
    terms = entries.data * constants[entries.col]
    rows, remainders = subtracted(model.rows, remainders, entries.row, terms)
    matrix = model.matrix.copy()
    matrix.data[is_constant[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    matrix.data[np.repeat(np.isinf(rows.lower) & np.isinf(rows.upper), np.diff(matrix.indptr))] = 0
    matrix.eliminate_zeros()
    offset = model.offset + float(model.cost @ constants)
    return replace(model, matrix=matrix, rows=rows, offset=offset), remainders


def _is_whole_at_best(model: Model) -> Mask:
    """The columns that nothing gains from raising, and that only whole numbers push up.

    With `start >= on - was_on`, the best start is 0 or 1, whatever its declared type.
    """
    entries, box = model.matrix.tocoo(), model.columns
    side = np.where(entries.data > 0, model.rows.lower[entries.row], model.rows.upper[entries.row])
    n_continuous = np.bincount(entries.row[~model.integer[entries.col]], minlength=model.n_rows)
    is_unit = np.bincount(entries.row[np.abs(entries.data) != 1], minlength=model.n_rows) == 0
    is_plain = (is_unit & (n_continuous == 1))[entries.row] & (side == np.floor(side))
    whole = (model.cost >= 0) & (box.lower == np.floor(box.lower)) & (box.width == 1)
    whole[entries.col[np.isfinite(side) & ~is_plain]] = False
    return whole


def _is_small(problem: Problem, model: Model, ends: list[Indices], owner: Indices) -> Mask:
    """For each group, whether it has few enough free inputs to be meshed."""
    is_input = np.zeros(model.n_columns, dtype=bool)
    for call, own in zip(problem.calls, ends, strict=True):
        is_input[own[: len(call.inputs)]] = True
    free = is_input & (model.columns.width > 0) & ~model.integer
    return np.bincount(owner[free], minlength=owner.max() + 1) <= thresholds.MESHED_INPUTS


def _row_owners(model: Model, owner: Indices) -> tuple[Indices, Indices]:
    """Each entry's row, and each row's group: `_FREE` if none has it, `_SHARED` if several do."""
    row = np.repeat(np.arange(model.n_rows), np.diff(model.matrix.indptr))
    owners = owner[model.matrix.indices]
    owned = owners != _FREE
    lowest, highest = np.full(model.n_rows, len(owner)), np.full(model.n_rows, _SHARED)
    np.minimum.at(lowest, row[owned], owners[owned])
    np.maximum.at(highest, row[owned], owners[owned])
    return row, np.where(lowest == len(owner), _FREE, np.where(lowest == highest, lowest, _SHARED))


def _grown(model: Model, owner: Indices, is_small: Mask) -> Indices:
    """Each group claims the free columns of the rows that only it has. Two claims make it shared.

    A small group leaves long rows alone, so that it can still be meshed. Binaries that exclude
    each other, as those of listed values, count as one column.
    """
    owner, column = owner.copy(), model.matrix.indices
    choices = _choices(model)[column]
    for _ in range(_WAVES):
        row, row_owner = _row_owners(model, owner)
        is_free = owner[column] == _FREE
        distinct = np.unique(row[is_free] * model.n_columns + choices[is_free]) // model.n_columns
        is_short = np.bincount(distinct, minlength=model.n_rows) <= thresholds.SHORT_ROW
        claims = is_free & ((row_owner >= 0) & (is_short | ~is_small[row_owner.clip(0)]))[row]
        if not claims.any():
            break
        claimed, claimer = column[claims], row_owner[row[claims]]
        owner[claimed] = claimer
        owner[claimed[owner[claimed] != claimer]] = _SHARED
    return owner


def _choices(model: Model) -> Indices:
    """For each column, the first of some binaries of which a row allows only one; or itself."""
    matrix, box = model.matrix, model.columns
    row = np.repeat(np.arange(model.n_rows), np.diff(matrix.indptr))
    is_binary = model.integer & (box.lower >= 0) & (box.upper <= 1)
    is_other = ~is_binary[matrix.indices] | (matrix.data != 1)
    is_choice = (model.rows.upper == 1) & (np.bincount(row[is_other], minlength=model.n_rows) == 0)
    entries = is_choice[row]
    firsts = np.arange(model.n_columns)
    np.minimum.at(firsts, matrix.indices[entries], matrix.indices[matrix.indptr[row[entries]]])
    return firsts


def _local_rows(model: Model, owner: Indices) -> Mask:
    """Those within one group; and among the other columns, bounds and equalities of two."""
    row, row_owner = _row_owners(model, owner)
    lengths = np.diff(model.matrix.indptr)
    n_outside = np.bincount(row[owner[model.matrix.indices] < 0], minlength=model.n_rows)
    is_alias = (lengths == 2) & (n_outside == 2) & (model.rows.width == 0)
    # Aliases of aliases, as along a store that stands idle, would make one long block.
    n_aliases = np.bincount(model.matrix.indices[is_alias[row]], minlength=model.n_columns)
    is_alias[row[n_aliases[model.matrix.indices] > 1]] = False
    return ((row_owner >= 0) & (n_outside == 0)) | (lengths == 1) | is_alias
