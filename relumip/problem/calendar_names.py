"""Whether a table's names of months or weekdays agree with the order in which its rows are taken.

Unlike timestamps they repeat, so January may follow December.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from relumip.problem.values import Index
from relumip.text.decode import folded
from relumip.text.table import Table
from relumip.text.times import has_date, readings

_CYCLES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "monday tuesday wednesday thursday friday saturday sunday",
    "montag dienstag mittwoch donnerstag freitag samstag sonntag",
)


def calendar_disorder(table: Table, listed: Sequence[Index], indices: Sequence[Index]) -> str:
    """A warning, unless they ascend along some position of the index. Row k is for `listed[k]`."""
    found = next(_named_columns(table), None)
    if found is None or any(_tells_year(table, i) for i in range(len(table.names))):
        return ""
    column, places, period = found
    row_of = {index: row for row, index in enumerate(listed)}
    faults = []
    for position in range(len(indices[0])):
        runs: dict[Index, list[int]] = {}
        for index in indices:
            runs.setdefault(index[:position] + index[position + 1 :], []).append(row_of[index])
        steps = [
            (a, b) for run in runs.values() for a, b in pairwise(run) if places[a] != places[b]
        ]
        # A long step back is a short one forward, into the next year or week.
        back = [(a, b) for a, b in steps if 0 < places[a] - places[b] < period / 2]
        if steps and not back:
            return ""
        faults += back[:1]
    if not faults:
        return ""
    (_, earlier), (line, later) = (table.rows[row] for row in faults[0])
    return (
        f"{table.place(line)}: '{later[column]}' follows '{earlier[column]}' in "
        f"{table.title(column)}, but the rows are taken in the file's order; put them in the "
        "calendar's order, or make these names the set's members"
    )


def _named_columns(table: Table) -> Iterator[tuple[int, list[int], int]]:
    """A column, each row's place in its cycle, and the cycle's length. Months come first."""
    for names in map(str.split, _CYCLES):
        starts = [(name[:n], k) for k, name in enumerate(names) for n in range(2, len(name) + 1)]
        counts = Counter(start for start, _ in starts)
        places = {start: k for start, k in starts if counts[start] == 1}
        for column, top in enumerate(table.rows[0][1]):
            if _bare(top) in places:
                cells = list(map(_bare, table.cells(column)))
                if places.keys() >= set(cells):
                    yield column, [places[cell] for cell in cells], len(names)


def _bare(cell: str) -> str:
    return folded(cell).removesuffix(".")


def _tells_year(table: Table, column: int) -> bool:
    """Whether it has dates or several years, beside which the names may be in any order."""
    cells = table.cells(column)
    if folded(table.names[column]) in ("year", "jahr"):
        return len(set(cells)) > 1
    return has_date(cells[0]) and bool(readings(cells))
