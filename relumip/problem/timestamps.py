"""Whether a table's timestamps agree with the order in which its rows are taken."""

import re
from collections.abc import Sequence

from relumip.problem.values import Index
from relumip.text.numbers import plain_number
from relumip.text.table import Table
from relumip.text.times import has_clock, has_date, readings

#: The number that a spreadsheet has for the first day of 1970. Smaller ones may be durations.
_FIRST_SERIAL = 25_569


def time_disorder(table: Table, listed: Sequence[Index], indices: Sequence[Index]) -> str:
    """A warning, unless time ascends along some position of the index. Row k is for `listed[k]`."""
    columns, series = _timeline(table)
    positions = [k for k, members in enumerate(zip(*indices, strict=True)) if len(set(members)) > 1]
    if not series or not positions:
        return ""
    row_of = {index: row for row, index in enumerate(listed)}
    # A date alone may stand on several rows, as it does beside a column of hours.
    strictly = any(has_clock(table.rows[0][1][column]) for column in columns)
    faults = [
        _first_descent(seconds, indices, row_of, position, strictly)
        for seconds in series
        for position in positions
    ]
    pairs = [pair for pair in faults if pair is not None]
    if len(pairs) < len(faults):
        return ""
    earlier, later = (table.rows[row] for row in max(pairs))
    first, second = (" ".join(cells[i] for i in columns) for _, cells in (earlier, later))
    return (
        f"{table.place(later[0])}: the times in {table.titles(columns)} do not ascend ('{second}' "
        f"follows '{first}'), but the rows are taken in the file's order; sort them, or label "
        "them in a column named after the set"
    )


def _timeline(table: Table) -> tuple[list[int], list[list[float]]]:
    """The first column of dates, with one of times of day if it has none, and their readings."""
    stamps = {i: found for i in range(len(table.names)) if (found := _readings(table, i))}
    top = table.rows[0][1]
    clocks = [i for i in stamps if has_clock(top[i]) and not has_date(top[i])]
    dates = [i for i in stamps if i not in clocks][:1]
    if dates and clocks and has_date(top[dates[0]]) and not has_clock(top[dates[0]]):
        times = stamps[clocks[0]][0]
        sums = [list(map(sum, zip(days, times, strict=True))) for days in stamps[dates[0]]]
        return [dates[0], clocks[0]], sums
    columns = dates or clocks[:1]
    return columns, stamps[columns[0]] if columns else []


def _readings(table: Table, column: int) -> list[list[float]]:
    """Under a fitting name, large numbers are times too: serial days, Unix time or 20240115."""
    if re.search("date|time", table.names[column], re.IGNORECASE):
        numbers = [plain_number(cell) or 0.0 for cell in table.cells(column)]
        if min(numbers) >= _FIRST_SERIAL:
            return [numbers]
    return readings(table.cells(column))


def _first_descent(
    seconds: Sequence[float],
    indices: Sequence[Index],
    row_of: dict[Index, int],
    position: int,
    strictly: bool,
) -> tuple[int, int] | None:
    """Two rows that follow each other in `position`, and agree in the rest, but not in time."""
    latest: dict[Index, int] = {}
    for index in indices:
        rest, row = index[:position] + index[position + 1 :], row_of[index]
        if (before := latest.get(rest)) is not None:
            step = seconds[row] - seconds[before]
            if step < 0 or (strictly and step == 0):
                return before, row
        latest[rest] = row
    return None
