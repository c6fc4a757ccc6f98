"""Results as one CSV table: a row for each index, and a column for each name."""

import csv
import io
from collections import Counter
from collections.abc import Iterator

from relumip.report.sweep import Runs, indexed_tables, scalars, settings
from relumip.report.tables import Cell
from relumip.report.words import looks_like_formula, visible
from relumip.solving.answer.result import Result

#: The groups of columns, from left to right.
_PARAMETER, _SET, _QUANTITY, _ENDING = range(4)

#: A column's group and name, and how many sets of that name come before it, as in `x[S, S]`.
Key = tuple[int, str, int]


def to_csv(runs: Runs) -> bytes:
    """With a byte-order mark, without which Excel does not take it for UTF-8."""
    names, values = settings(runs)
    rows = [
        {(_PARAMETER, name, 0): value for name, value in zip(names, setting, strict=True)} | row
        for setting, (_, result) in zip(values, runs, strict=True)
        for row in _rows(result)
    ]
    keys = sorted(dict.fromkeys(key for row in rows for key in row), key=lambda key: key[0])
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, _headings(keys)))
    writer.writerows([_inert(row.get(key)) for key in keys] for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _rows(result: Result) -> Iterator[dict[Key, Cell]]:
    """What has no index is repeated in every row. So there is a row even with no solution."""
    shared = {(_QUANTITY, column.name, 0): value for column, value in scalars(result).items()}
    shared[_ENDING, "status", 0] = result.status
    shared[_ENDING, "objective", 0] = result.objective
    tables = [table for table in indexed_tables(result) if table.rows]
    if not tables:
        yield shared
    for table in tables:
        keys = [(_SET, name, table.index[:k].count(name)) for k, name in enumerate(table.index)]
        keys += [(_QUANTITY, column.name, 0) for column in table.columns]
        for row in table.rows:
            yield dict(zip(keys, row, strict=True)) | shared


def _headings(keys: list[Key]) -> list[str]:
    """A name that is taken gets a number: `status.1`. The user's own names come first."""
    seen = Counter[str]()
    headings = []
    for _, name, _ in keys:
        headings.append(f"{name}.{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return headings


def _inert(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = visible(cell)
    return f"'{text}" if looks_like_formula(text) else text
