"""Which index each row of a table is for.

Rows are in set order, unless columns label them. A column that nearly does is refused, as is a
choice between columns that disagree: either could put values on the wrong indices. A weaker doubt
is a warning. A table may have rows to spare, but only where a column clearly labels them.
"""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from itertools import compress, pairwise
from typing import NamedTuple

from relumip.errors import InputError
from relumip.problem.calendar_names import calendar_disorder
from relumip.problem.syntax import Key, shown
from relumip.problem.timestamps import time_disorder
from relumip.problem.values import Index, Member, element_name, member, spelt
from relumip.text.decode import folded
from relumip.text.listing import listing
from relumip.text.table import Table
from relumip.text.times import moment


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


class Spellings:
    """Tells which of these members a cell stands for."""

    def __init__(self, members: Iterable[Member]) -> None:
        self._members = set(members)
        texts = sorted(item for item in self._members if isinstance(item, str))
        self._loose = {_loose(item): item for item in texts}
        self.has_names = bool(texts)

    def read(self, cell: str) -> Member:
        """The member, or else the cell's own value."""
        found = member(cell)
        if found in self._members or not self._loose:
            return found
        return self._loose.get(_loose(found), found)

    def column(self, table: Table, column: int) -> list[Member]:
        """Numbers may be written in the table's own way, as 0,5 or 1.000."""
        found = [self.read(cell) for cell in table.cells(column)]
        with contextlib.suppress(InputError):
            for k, row in enumerate(table.rows):
                if found[k] in self._members or self.has_names:
                    continue
                if (number := table.number(row, column)) is None:
                    break
                if number in self._members:
                    found[k] = number
        return found


def _loose(item: Member) -> str:
    return moment(str(item)) or folded(item).lstrip("#")


class Labels(NamedTuple):
    """What the rows are wanted for."""

    key: Key
    indices: Sequence[Index]
    #: For each set that was read from a column, that column's name.
    origins: Mapping[str, str]


def labelled_rows(
    table: Table, taken: Iterable[int], labels: Labels, warn: Callable[[str], None]
) -> tuple[Table, Sequence[Index]]:
    """The rows that are needed, and the index of each. The `taken` columns hold the values."""
    free = sorted(set(range(len(table.names))) - set(taken))
    titles = [set_titles(table, labels, position) for position in range(len(labels.key.indices))]
    if len(table.rows) != len(labels.indices):
        table = _needed(table, free, titles, labels)
    return table, _row_indices(table, free, titles, labels, warn)


def set_titles(table: Table, labels: Labels, position: int) -> set[str]:
    """What a column is called that is named after this position of the key."""
    name, members = labels.key.indices[position]
    titles = {_title(name or ""), _title(shown(members))} - {""}
    sets = [shown(own) for _, own in labels.key.indices]
    origin = labels.origins.get(shown(members))
    if origin is None or sets.count(shown(members)) > 1 or named_columns(table, titles):
        return titles
    # The name of the set's own column may be as common as `id`, so it must have some member too.
    wanted = {index[position] for index in labels.indices}
    for column in named_columns(table, {_title(origin)}):
        if not wanted.isdisjoint(Spellings(wanted).column(table, column)):
            return titles | {_title(origin)}
    return titles


def named_columns(table: Table, titles: set[str]) -> list[int]:
    return [i for i, name in enumerate(table.names) if _title(name) in titles]


def _needed(table: Table, free: list[int], titles: list[set[str]], labels: Labels) -> Table:
    """The rows whose labels are among the indices, if that leaves one for each."""
    key, indices, _ = labels
    found: dict[int, list[Member]] = {}
    left = list(free)
    for position in range(len(titles)):
        wanted = {index[position] for index in indices}
        if clear := _clear_labels(table, left, titles, position, wanted):
            left.remove(clear.number)
            found[position] = clear.members
    count = (
        f"{key.name} needs {len(indices)} {'row' if len(indices) == 1 else 'rows'}, but "
        f"{table.source} has {len(table.rows)}"
    )
    if not found:
        remedy = "give one for each index"
        for position, (_, members) in enumerate(key.indices):
            if len({index[position] for index in indices}) == len(table.rows):
                remedy = f"give one for each index, or write {key.name}[{shown(members)}]"
        if len(table.rows) > len(indices):
            remedy = f"take the first with `rows: {len(indices)}`, or "
            remedy += (
                f"label the rows in a column named '{shown(key.indices[0][1])}'"
                if key.indices
                else f"give it an index, as in {key.name}[S]"
            )
        raise InputError(f"{count}; {remedy}")
    listed = list(zip(*found.values(), strict=True))
    held = Counter(listed)
    needed = Counter(tuple(index[position] for position in found) for index in indices)
    for label, times in needed.items():
        if held[label] == times:
            continue
        spelling = ",".join(map(spelt, label))
        if not held[label]:
            raise InputError(f"{count}, and none is labelled '{spelling}'; add one")
        lines = _lines(table, [own == label for own in listed]) or "one line"
        remedy = f"give it {times}"
        if held[label] > times:
            remedy += f", or give {key.name} another index that tells them apart"
        raise InputError(f"{count}, and '{spelling}' is on {lines}; {remedy}")
    return table.only(list(compress(table.rows, (label in needed for label in listed))))


def _clear_labels(
    table: Table, free: list[int], titles: list[set[str]], position: int, wanted: set[Member]
) -> _Column | None:
    """The column that is named after the set, has its names, or leads and counts through it."""
    spellings = Spellings(wanted)
    for i in named_columns(table, titles[position]):
        if i in free:
            return _Column(i, _Claim.NAMED, spellings.column(table, i))
    others = [i for i in free if i not in named_columns(table, set().union(*titles))]
    columns = [_Column(i, _Claim.NAMED, spellings.column(table, i)) for i in others]
    if not spellings.has_names:
        leading = [own for own in columns if own.number == table.n_index_columns]
        fits = len(titles) == 1 and leading and wanted <= set(leading[0].members)
        return leading[0] if fits and _counts(leading[0].members) else None
    full = [own for own in columns if wanted <= set(own.members)]
    if len(titles) == 1 and any(own.members != full[0].members for own in full):
        raise InputError(
            f"{table.source}: each of {table.titles([own.number for own in full])} could label "
            "the rows; name the right column after the set"
        )
    nearly = [own for own in columns if 2 * len(wanted & set(own.members)) >= len(wanted)]
    return next(iter(full or nearly), None)


def _row_indices(
    table: Table,
    free: list[int],
    titles: list[set[str]],
    labels: Labels,
    warn: Callable[[str], None],
) -> Sequence[Index]:
    """The table has as many rows as there are indices."""
    key, indices, _ = labels
    parts, doubts, by_order = [], [], False
    for position, own in enumerate(titles):
        in_order = [index[position] for index in indices]
        named = [i for i in free if _title(table.names[i]) in own]
        others = [i for i in free if _title(table.names[i]) not in set().union(*titles)]
        fitting = _fitting(table, named[:1] or others, in_order, key, bool(named))
        if not fitting:
            parts.append(in_order)
            by_order = True
            doubts.append(_other_labels(table, free, own, labels, position))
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
            f"{table.source}: no row is labelled for {element_name(key.name, missing)}{twice}; "
            "give each index one row"
        )
    if by_order:
        doubts.append(
            time_disorder(table, listed, indices) or calendar_disorder(table, listed, indices)
        )
    for doubt in filter(None, doubts):
        warn(doubt)
    return listed


def _other_labels(
    table: Table, free: list[int], titles: set[str], labels: Labels, position: int
) -> str:
    """A warning, where a set came from one table and another has other labels under that name."""
    name = shown(labels.key.indices[position][1])
    if name not in labels.origins:
        return ""
    for column in named_columns(table, titles | {_title(labels.origins[name])}):
        if column in free:
            return (
                f"{table.source}: {table.title(column)} does not hold the members of {name}, so "
                "the rows are taken in the file's order; correct it, or remove it if that is meant"
            )
    return ""


def _title(name: str) -> str:
    return folded(name).removesuffix("s") or folded(name)


def _fitting(
    table: Table, columns: Sequence[int], in_order: list[Member], key: Key, named: bool
) -> list[_Column]:
    """Those of `columns` that hold these members, with the strongest claim first."""
    wanted = Counter(in_order)
    spellings = Spellings(wanted)
    fitting, nearly = [], []
    for i in columns:
        cells = spellings.column(table, i)
        claim = _Claim.NAMED if named or spellings.has_names else _claim_by_place(table, i, key)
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
                f"{table.source}: {table.title(i)} seems to label the rows, but "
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
        return f"lines {listing(lines, 3)}"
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
        both = f"{table.source}: both {first} and {second} could label the rows"
        if rival.claim == chosen.claim or rival.members == in_order:
            raise InputError(f"{both}; name the right column '{name}'")
        return f"{both}, and {first} is taken; name the right column '{name}'"
    if chosen.claim >= _Claim.LEADING or chosen.members == in_order:
        return ""
    return (
        f"{table.source}: {table.title(chosen.number)} holds the numbers of {name} in "
        f"another order, and is taken to label the rows; name it '{name}' if it does, or else add "
        "a column of that name"
    )


def _counts(cells: Sequence[Member]) -> bool:
    """Whether it only numbers the rows in their order, as hours from 0 do for a set from 1."""
    numbers = [cell for cell in cells if isinstance(cell, float)]
    return len(numbers) == len(cells) and all(a < b for a, b in pairwise(numbers))
