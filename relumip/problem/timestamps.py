"""Whether a table's timestamps agree with the order in which its rows are taken."""

from collections.abc import Sequence

from relumip.problem.values import Index
from relumip.text.table import Table
from relumip.text.times import has_clock, has_date, readings


def time_disorder(table: Table, listed: Sequence[Index], indices: Sequence[Index]) -> str:
    """A warning, unless time ascends along some position of the index. Row k is for `listed[k]`."""
    columns, series = _timeline(table)
    if not series:
        return ""
    row_of = {index: row for row, index in enumerate(listed)}
    # A date alone may stand on several rows, as it does beside a column of hours.
    strictly = any(has_clock(table.rows[0][1][column]) for column in columns)
    faults = [
        _first_descent(seconds, indices, row_of, position, strictly)
        for seconds in series
        for position in range(len(indices[0]))
    ]
    pairs = [pair for pair in faults if pair is not None]
    if len(pairs) < len(faults):
        return ""
    earlier, later = (table.rows[row] for row in max(pairs))
    first, second = (" ".join(cells[i] for i in columns) for _, cells in (earlier, later))
    return (
        f"{table.path}:{later[0]}: the times in {table.titles(columns)} do not ascend ('{second}' "
        f"follows '{first}'), but the rows are taken in the file's order; sort them, or label "
        "them in a column named after the set"
    )


def _timeline(table: Table) -> tuple[list[int], list[list[float]]]:
    """The first column of dates, with one of times of day if it has none, and their readings."""
    stamps = {i: found for i in range(len(table.names)) if (found := readings(table.cells(i)))}
    top = table.rows[0][1]
    dates = [i for i in stamps if has_date(top[i])][:1]
    clocks = [i for i in stamps if not has_date(top[i])][:1]
    if dates and clocks and not has_clock(top[dates[0]]):
        times = stamps[clocks[0]][0]
        sums = [list(map(sum, zip(days, times, strict=True))) for days in stamps[dates[0]]]
        return dates + clocks, sums
    columns = dates or clocks
    return columns, stamps[columns[0]] if columns else []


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
