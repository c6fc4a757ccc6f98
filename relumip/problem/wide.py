"""Wide tables: a column for each member of one of a key's sets, and a row for the rest.

That set is the last. It is another only where the table's own names leave no doubt of it.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from relumip.errors import InputError
from relumip.problem.columns import column_values
from relumip.problem.labels import Labels, Spellings, labelled_rows, named_columns, set_titles
from relumip.problem.syntax import shown
from relumip.problem.values import Index, Member, spelt
from relumip.text.document import Value
from relumip.text.numbers import lone_number
from relumip.text.table import Sheet, Table

_UNIT = re.compile(r"(?<=\w)\s*[(\[][^\d()\[\]][^()\[\]]*[)\]]$")


class Layout(NamedTuple):
    """The members at `position` of the key have these `columns` of the table."""

    table: Table
    position: int
    columns: dict[Member, int]


def find_layout(sheet: Sheet, labels: Labels, n_rows: int | None) -> Layout | None:
    last = len(labels.key.indices) - 1
    found = []
    for position in range(last, -1, -1):
        members = _members(labels, position)
        if (header := find_header(sheet, members)) is not None:
            table = sheet.table_under(header, n_rows)
            found.append(Layout(table, position, _columns(table, members)))
    # A set that has a column named after it runs down the rows.
    possible = [layout for layout in found if not _runs_down(layout, labels, layout.position)]
    if not possible:
        return found[0] if found else _without_header(sheet, labels, n_rows)
    layout = possible[0]
    named = any(isinstance(item, str) for item in layout.columns)
    listed = any(isinstance(item, str) for item in _members(labels, last))
    if layout.position == last or named or listed or _runs_down(layout, labels, last):
        return layout
    across, down = (shown(labels.key.indices[k][1]) for k in (layout.position, last))
    raise InputError(
        f"{layout.table.source}: its columns fit {across}, but should be the last set, {down}. If "
        f"the table is transposed, put {across} last in the key of {labels.key.name}, or label "
        f"the rows in a column named '{down}'"
    )


def wide_values(layout: Layout, labels: Labels, warn: Callable[[str], None]) -> dict[Index, Value]:
    table, position, columns = layout
    last = len(labels.key.indices) - 1
    if position != last and not absent(table.names, _members(labels, last)):
        across, down = (shown(labels.key.indices[k][1]) for k in (position, last))
        warn(
            f"{table.source}: a column is named after {down}, so the rows are taken to be {down} "
            f"and the columns {across}; if it is the other way round, name it '{across}'"
        )
    rest = without(labels, [position])
    table, listed = labelled_rows(table, columns.values(), rest, warn)
    needed = set(labels.indices)
    found: dict[Index, Value] = {}
    for item, column in columns.items():
        indices = [(*index[:position], item, *index[position:]) for index in listed]
        rows = {own: row for own, row in zip(indices, table.rows, strict=True) if own in needed}
        part = table if len(rows) == len(listed) else table.only(list(rows.values()))
        for row in part.rows:
            if not row[1][column]:
                raise table.fault(row, column, "give a value, such as 0")
        found.update(zip(rows, column_values(part, column), strict=True))
    return found


def without(labels: Labels, positions: Sequence[int]) -> Labels:
    """With these positions taken out of the key, and each index that is left once."""
    kept = [k for k in range(len(labels.key.indices)) if k not in positions]
    key = replace(labels.key, indices=tuple(labels.key.indices[k] for k in kept))
    indices = dict.fromkeys(tuple(index[k] for k in kept) for index in labels.indices)
    return Labels(key, list(indices), labels.origins)


def find_header(sheet: Sheet, members: Sequence[Member]) -> int | None:
    """The line that has all of `members`."""
    for line, cells in enumerate(sheet.headers(len(members))):
        if len(cells) >= len(members) and not absent(cells, members):
            return line
    return None


def absent(cells: Sequence[str], members: Sequence[Member]) -> list[Member]:
    held = set(_heads(cells, members))
    return [item for item in members if item not in held]


def _heads(cells: Sequence[str], members: Sequence[Member]) -> list[Member]:
    """What each name in a header stands for. `A (t)` is A, unless another column is just A."""
    spellings = Spellings(members)

    def head(name: str) -> Member:
        number = None if spellings.has_names else lone_number(name)
        return spellings.read(name) if number is None else number

    names = [cell.lstrip("# ") for cell in cells]
    heads = list(map(head, names))
    known, lacking = set(members), set(members) - set(heads)
    bare = [head(_UNIT.sub("", name)) for name in names] if lacking else heads
    return [
        short if full not in known and short in lacking else full
        for full, short in zip(heads, bare, strict=True)
    ]


def _members(labels: Labels, position: int) -> list[Member]:
    return list(dict.fromkeys(index[position] for index in labels.indices))


def _columns(table: Table, members: Sequence[Member]) -> dict[Member, int]:
    columns: dict[Member, list[int]] = {}
    for column, head in enumerate(_heads(table.names, members)):
        columns.setdefault(head, []).append(column)
    for item in members:
        if len(columns[item]) > 1:
            raise InputError(
                f"{table.source}: has {len(columns[item])} columns '{spelt(item)}'; "
                "rename all but one"
            )
    return {item: columns[item][0] for item in members}


def _runs_down(layout: Layout, labels: Labels, position: int) -> bool:
    """Whether a column is named after this position of the key, and after no other."""
    titles = [set_titles(layout.table, labels, k) for k in range(len(labels.key.indices))]
    own = titles.pop(position)
    named = set(named_columns(layout.table, own.difference(*titles)))
    return bool(named - set(layout.columns.values()))


def _without_header(sheet: Sheet, labels: Labels, n_rows: int | None) -> Layout | None:
    """Nothing but numbers, in just the key's shape."""
    last = len(labels.key.indices) - 1
    table, members = sheet.table((), n_rows), _members(labels, last)
    height = len(without(labels, [last]).indices)
    full = height * len(members) == len(labels.indices)
    if (
        any(table.names)
        or not full
        or (len(table.rows), len(table.names)) != (height, len(members))
    ):
        return None
    if any(table.number(table.rows[0], column) is None for column in range(len(members))):
        return None
    return Layout(table, last, {item: column for column, item in enumerate(members)})
