"""Which index each row of a CSV file is for.

Rows are in set order, unless columns label them. A column that nearly does is refused, as is a
choice between columns that disagree: either could put values on the wrong indices. A weaker doubt
is a warning.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from enum import IntEnum
from itertools import compress, pairwise
from typing import NamedTuple

from relumip.errors import InputError
from relumip.problem.calendar_names import calendar_disorder
from relumip.problem.syntax import Key, shown
from relumip.problem.timestamps import time_disorder
from relumip.problem.values import Index, Member, element_name, member, spelt
from relumip.text.decode import folded
from relumip.text.table import Table


class _Claim(IntEnum):
    """Why a column may hold labels, from the weakest reason to the strongest."""

    ROW_NUMBERS = 0  # an index, as pandas and R write one
    LATER = 1  # it has the set's numbers, but so might data
    LEADING = 2  # it comes first, after any index
    NAMED = 3  # it is named after the set, or holds the set's names


class _Column(NamedTuple):
    number: int
    claim: _Claim
    members: list[Member]


def row_indices(
    table: Table, column: int, key: Key, indices: Sequence[Index], warn: Callable[[str], None]
) -> Sequence[Index]:
    """`column` holds the values. The table has as many rows as there are `indices`."""
    free = [i for i in range(len(table.names)) if i != column]
    titles = [{_title(name or ""), _title(shown(members))} - {""} for name, members in key.indices]
    parts, doubts, by_order = [], [], False
    for position, own in enumerate(titles):
        in_order = [index[position] for index in indices]
        named = [i for i in free if _title(table.names[i]) in own]
        others = [i for i in free if _title(table.names[i]) not in set().union(*titles)]
        fitting = _fitting(table, named[:1] or others, in_order, key, bool(named))
        if not fitting:
            parts.append(in_order)
            by_order = True
            continue
        chosen = fitting[0]
        free.remove(chosen.number)
        parts.append(chosen.members)
        doubts.append(_doubt(table, fitting, in_order, key, position))
        by_order |= chosen.claim < _Claim.NAMED and chosen.members == in_order
    listed = list(zip(*parts, strict=True)) if parts else list(indices)
    labelled = set(listed)
    if missing := next((index for index in indices if index not in labelled), None):
        [(repeated, _)] = Counter(listed).most_common(1)
        lines = _lines(table, [index == repeated for index in listed])
        twice = f", but {element_name(key.name, repeated)} is on {lines}" if lines else ""
        raise InputError(
            f"{table.path}: no row is labelled for {element_name(key.name, missing)}{twice}; "
            "give each index one row"
        )
    if by_order:
        doubts.append(
            time_disorder(table, listed, indices) or calendar_disorder(table, listed, indices)
        )
    for doubt in filter(None, doubts):
        warn(doubt)
    return listed


def _title(name: str) -> str:
    return folded(name).removesuffix("s") or folded(name)


def _fitting(
    table: Table, columns: Sequence[int], in_order: list[Member], key: Key, named: bool
) -> list[_Column]:
    """Those of `columns` that hold these members, with the strongest claim first."""
    wanted = Counter(in_order)
    spellings = {folded(item): item for item in wanted if isinstance(item, str)}
    fitting, nearly = [], []
    for i in columns:
        cells = [member(cell) for cell in table.cells(i)]
        cells = [cell if cell in wanted else spellings.get(folded(cell), cell) for cell in cells]
        claim = _Claim.NAMED if named or spellings else _claim_by_place(table, i, key)
        held = Counter(cells)
        similar = named or 2 * len(wanted.keys() & held.keys()) >= len(wanted)
        if held == wanted or (held.keys() == wanted.keys() and claim != _Claim.LATER):
            fitting.append(_Column(i, claim, cells))
        elif similar and wanted.keys() - held.keys() and not _counts(cells):
            nearly.append(_Column(i, claim, cells))
    fitting.sort(key=lambda column: -column.claim)
    # A near miss counts, unless it may well be data or a better column fits.
    for i, claim, cells in nearly:
        if claim != _Claim.LATER and not (fitting and fitting[0].claim >= claim):
            raise InputError(
                f"{table.path}: {table.title(i)} seems to label the rows, but "
                f"{_misfit(table, cells, wanted)}, or remove the column if the rows are in "
                "set order"
            )
    return fitting


def _misfit(table: Table, cells: list[Member], wanted: Counter[Member]) -> str:
    """How the labels differ from the `wanted` ones, and what to do."""
    held = Counter(cells)
    numbers = sorted(cell for cell in cells if not isinstance(cell, str))
    members = sorted(item for item in wanted.elements() if not isinstance(item, str))
    if len(numbers) == len(members) == len(cells):
        shift = members[0] - numbers[0]
        if [number + shift for number in numbers] == members:
            change = f"add {spelt(shift)} to" if shift > 0 else f"subtract {spelt(-shift)} from"
            return (
                f"its labels start at {spelt(numbers[0])} and the set at {spelt(members[0])}; "
                f"start the set at {spelt(numbers[0])}, {change} the labels"
            )
    absent = next(item for item in wanted if item not in held)
    repeated = next((item for item in held if held[item] > max(1, wanted[item])), None)
    twice = ""
    if repeated is not None:
        twice = f", and has '{spelt(repeated)}' on {_lines(table, [c == repeated for c in cells])}"
    return f"has no '{spelt(absent)}'{twice}; correct its labels"


def _lines(table: Table, picked: Sequence[bool]) -> str:
    """The lines of the `picked` rows, if there are several."""
    lines = [str(line) for line, _ in compress(table.rows, picked)]
    if len(lines) > 4:
        lines[3:] = [f"{len(lines) - 3} more"]
    return f"lines {', '.join(lines[:-1])} and {lines[-1]}" if len(lines) > 1 else ""


def _claim_by_place(table: Table, column: int, key: Key) -> _Claim:
    if column < table.n_index_columns:
        return _Claim.ROW_NUMBERS
    return _Claim.LEADING if column < table.n_index_columns + len(key.indices) else _Claim.LATER


def _doubt(
    table: Table, fitting: Sequence[_Column], in_order: list[Member], key: Key, position: int
) -> str:
    """The warning that goes with taking the first of `fitting`. A close choice is refused."""
    chosen, name = fitting[0], shown(key.indices[position][1])
    # With several indices, the other columns may be theirs.
    for rival in fitting[1:] if len(key.indices) == 1 else ():
        if rival.members == chosen.members or rival.claim == _Claim.ROW_NUMBERS:
            continue
        first, second = table.titles([chosen.number]), table.titles([rival.number])
        both = f"{table.path}: both {first} and {second} could label the rows"
        if rival.claim == chosen.claim or rival.members == in_order:
            raise InputError(f"{both}; name the right column '{name}'")
        return f"{both}, and {first} is taken; name the right column '{name}'"
    if chosen.claim >= _Claim.LEADING or chosen.members == in_order:
        return ""
    return (
        f"{table.path}: {table.title(chosen.number)} holds the numbers of {name} in "
        f"another order, and is taken to label the rows; name it '{name}' if it does, or else add "
        "a column of that name"
    )


def _counts(cells: Sequence[Member]) -> bool:
    """Whether it only numbers the rows in their order, as hours from 0 do for a set from 1."""
    numbers = [cell for cell in cells if isinstance(cell, float)]
    return len(numbers) == len(cells) and all(a < b for a, b in pairwise(numbers))
