"""CSV files as spreadsheets and scripts save them."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from relumip import limits
from relumip.errors import InputError, suggestion
from relumip.text.decode import folded, read_text
from relumip.text.numbers import decimal_marks, marked_number, plain_number

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SNIFFED_LINES = 200
_TOTALS = re.compile(r"(grand )?totals?:?|sum:?|summe|mean|average", re.IGNORECASE)
_INDEX = re.compile(r"|index|idx|id|row|unnamed:0(\.\d)?|level0|no\.?|nr\.?|#")

#: A line number and the cells on that line.
Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Table:
    """`names` are empty where the file gives none. Every row has a cell for each."""

    path: Path
    names: list[str]
    rows: list[Row]
    delimiter: str

    def find(self, name: str) -> int:
        found = [i for i, own in enumerate(self.names) if own == name.strip()]
        found = found or [i for i, own in enumerate(self.names) if folded(own) == folded(name)]
        if len(found) > 1:
            raise InputError(f"{self.path}: has {len(found)} columns '{name}'; rename all but one")
        if not found:
            hint = suggestion(name, self.names) or f" It has: {self.listing()}."
            raise InputError(f"{self.path}: has no column '{name}'.{hint}")
        return found[0]

    def listing(self) -> str:
        return ", ".join(name or "(unnamed)" for name in self.names[:30])

    def title(self, column: int) -> str:
        """For a message."""
        if self.names[column]:
            return f"the column '{self.names[column]}'"
        if not any(self.names):
            return f"column {column + 1}"
        return f"the unnamed column {column + 1}" if column else "the unnamed first column"

    def titles(self, columns: Sequence[int]) -> str:
        """For a list in a message. Without a header, a column has its number."""
        if any(self.names):
            titles = [f"'{self.names[i]}'" if self.names[i] else self.title(i) for i in columns]
        else:
            titles = [str(i + 1) for i in columns]
        return ", ".join(titles if len(titles) <= 12 else [*titles[:10], "...", titles[-1]])

    @cached_property
    def n_index_columns(self) -> int:
        """How many of the first columns have no name, or the name of an index."""
        named = (i for i, name in enumerate(self.names) if not _INDEX.fullmatch(folded(name)))
        return next(named, 0)

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def number(self, row: Row, column: int) -> float | None:
        """The number in a cell, or None if it holds something else."""
        line, text = row[0], row[1][column]
        if self._decimal is not None:
            quick = plain_number(text) if self._decimal == "." else None
            return marked_number(text, self._decimal) if quick is None else quick
        readings = {marked_number(text, mark) for mark in ".,"}
        if len(readings) > 1:
            raise InputError(
                f"{self.path}:{line}: the mark in '{text}' may stand for decimals or "
                "for thousands; "
                "save the file with commas between the columns and with decimal points"
            )
        return readings.pop()

    def numbers(self, column: int) -> list[float]:
        values = []
        for row in self.rows:
            if (value := self.number(row, column)) is None or not math.isfinite(value):
                found = f"holds '{row[1][column][:40]}'" if row[1][column] else "is empty"
                raise InputError(
                    f"{self.path}:{row[0]}: column '{self.names[column] or column + 1}' {found}; "
                    "give a finite number, or remove the row"
                )
            values.append(value)
        return values

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark that the numbers show, or else the one that goes with the delimiter."""
        cells = [cell for _, row in self.rows for cell in row]
        commas = any("," in cell and marked_number(cell, ",") is not None for cell in cells)
        if not commas and self.delimiter != ";":
            return "."
        marks = decimal_marks(cells)
        if len(marks) > 1:
            line = max(next(n for n, row in self.rows if text in row) for text in marks.values())
            raise InputError(
                f"{self.path}:{line}: the file has both '{marks['.']}' and '{marks[',']}'; "
                "use one decimal mark throughout"
            )
        points = any("." in cell and plain_number(cell) is not None for cell in cells)
        return next(iter(marks), "," if self.delimiter == ";" and not points else None)


class Sheet:
    """A file that is read once, however many columns are taken from it."""

    def __init__(self, path: Path) -> None:
        text = read_text(path, limits.TABLE_BYTES)
        declared = re.match(r'"?sep=(.)"?\n', text)
        try:
            self._delimiter = declared[1] if declared else _delimiter(text)
            self._rows = _rows(text, self._delimiter)[bool(declared) :]
        except (csv.Error, ValueError) as error:
            raise InputError(f"{path}: is not a CSV file ({error})") from None
        self._path = path
        self._tables: dict[int | None, Table] = {}

    def table(self, wanted: Sequence[str]) -> Table:
        """The header is the line with the `wanted` names, or else the fullest above the numbers."""
        header = _header(self._rows, wanted)
        if header not in self._tables:
            self._tables[header] = _table(self._path, self._rows, header, self._delimiter)
        return self._tables[header]


def read_table(path: Path, wanted: Sequence[str] = ()) -> Table:
    return Sheet(path).table(wanted)


def _table(path: Path, rows: list[Row], header: int | None, delimiter: str) -> Table:
    names: list[str] = []
    if header is not None:
        names = [name.lstrip("# ") for name in rows[header][1]]
        rows = rows[header + 1 :]
    rows = [row for row in rows if not row[1][0].startswith("#") or _has_number(row[1])]
    if not rows:
        raise InputError(f"{path}: has no rows of data")
    width = len(names or rows[0][1])
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}:{line}: has {_width(cells)} cells, where the first line has {width}; "
                "with decimal commas, put semicolons between the columns"
            )
    rows = [
        (line, cells if len(cells) == width else (cells + [""] * width)[:width])
        for line, cells in rows
    ]
    line, last = rows[-1]
    if _TOTALS.fullmatch(last[0]):
        raise InputError(f"{path}:{line}: '{last[0]}' looks like a summary of the rows; remove it")
    names = names or [""] * width
    used = [i for i in range(width) if names[i] or any(cells[i] for _, cells in rows)]
    if len(used) < width:
        rows = [(line, [cells[i] for i in used]) for line, cells in rows]
    return Table(path, [names[i] for i in used], rows, delimiter)


def _rows(text: str, delimiter: str) -> list[Row]:
    """Empty cells at the end are kept, as a header's are columns. Spaces there make none."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            rows.append((reader.line_num, cells[: _width(cells)] if delimiter == " " else cells))
    return rows


def _width(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is filled."""
    return max(i + 1 for i, cell in enumerate(cells) if cell)


def _delimiter(text: str) -> str:
    """The first that splits most lines. A comma under a lone name is a decimal mark."""
    sample = "\n".join(text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES])
    for delimiter in _DELIMITERS:
        rows = [cells for _, cells in _rows(sample, delimiter)]
        if delimiter == "\t":  # a stray tab may end the lines of any file
            rows = [cells[: _width(cells)] for cells in rows]
        filled = [cells for cells in rows if _has_number(cells)] or rows
        if filled and 2 * sum(len(cells) > 1 for cells in filled) > len(filled):
            width = Counter(map(len, filled)).most_common(1)[0][0]
            words = [len(cells) for cells in rows if not _has_number(cells)]
            if delimiter != "," or not words or max(words) > 1 or width > 2:
                return delimiter
    return "\t"


def _has_number(cells: Sequence[str]) -> bool:
    return any(marked_number(cell, mark) is not None for cell in cells for mark in ".,")


def _header(rows: Sequence[Row], wanted: Sequence[str]) -> int | None:
    top = [cells[: _width(cells)] for _, cells in rows[:_SNIFFED_LINES]]
    sought = set(map(folded, wanted))
    for index, cells in enumerate(top):
        if (
            sought
            and sought <= {folded(cell.lstrip("#")) for cell in cells}
            and not _has_number(cells)
        ):
            return index
    width = Counter(map(len, top)).most_common(1)[0][0] if top else 0
    first = next(
        (i for i, cells in enumerate(top) if len(cells) >= width and _has_number(cells)), 1
    )
    counted = [cell for cell in top[first] if cell] if first < len(top) else []
    if first == 0 and counted == [str(i) for i in range(len(counted))] and len(counted) > 1:
        return 0  # pandas numbers the columns that have no names
    filled = [sum(map(bool, cells)) for cells in top[:first]]
    if not filled:
        return None
    return filled.index(max(filled)) if max(filled) > 1 else len(filled) - 1
