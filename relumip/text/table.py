"""Tables as spreadsheets and scripts save them: CSV files, and the sheets of workbooks."""

import contextlib
import csv
import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from relumip import limits
from relumip.errors import InputError, suggestion
from relumip.text.cells import ERROR, Row, Stored, Unusable, column_letters, has_number
from relumip.text.decode import folded, read_text
from relumip.text.listing import listing
from relumip.text.numbers import decimal_marks, marked_number, plain_number
from relumip.text.workbook import read_sheet

_WORKBOOKS = (".xlsx", ".xlsm")
#: Those of the files that are read as tables, or refused with the advice to save them as one.
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *_WORKBOOKS, ".xls", ".xlsb", ".ods")
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SNIFFED_LINES = 200
_TOTALS = re.compile(r"(grand )?totals?:?|sum:?|summe|mean|average", re.IGNORECASE)
_INDEX = re.compile(r"|index|idx|id|row|unnamed:0(\.\d)?|level0|no\.?|nr\.?|#")


@dataclass(frozen=True, eq=False)
class Table:
    """`names` are empty where the file gives none. Every row has a cell for each."""

    path: Path
    names: list[str]
    rows: list[Row]
    delimiter: str
    #: The title of a workbook's sheet.
    sheet: str | None = None
    #: Where each column is in the file, which may have empty ones too.
    positions: Sequence[int] = ()
    #: The rows that these were taken from. They all tell which mark stands for decimals.
    all_rows: Sequence[Row] = ()
    #: A line among the rows that was passed over as a comment, but starts with an error: `#N/A`.
    gap: Row | None = None

    @property
    def source(self) -> str:
        """For a message: `day.csv`, or `day.xlsx:Plan`."""
        return str(self.path) if self.sheet is None else f"{self.path}:{self.sheet}"

    def place(self, line: int, column: int | None = None) -> str:
        """For a message: `day.csv:7`, `day.xlsx:Plan!B7`, or `day.xlsx:Plan, row 7`."""
        if self.sheet is None:
            return f"{self.path}:{line}"
        if column is None:
            return f"{self.source}, row {line}"
        return f"{self.source}!{column_letters(self.positions[column])}{line}"

    def only(self, rows: list[Row]) -> "Table":
        return replace(self, rows=rows, all_rows=self.all_rows or self.rows)

    def check_no_gap(self) -> None:
        """Where rows are counted, a lost one would move all those after it."""
        if self.gap is not None:
            line, cells = self.gap
            raise InputError(
                f"{self.place(line)}: holds the error {cells[0]}; correct or remove it"
            )

    def find(self, name: str) -> int:
        found = [i for i, own in enumerate(self.names) if own == name.strip()]
        found = found or [i for i, own in enumerate(self.names) if folded(own) == folded(name)]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: has {len(found)} columns '{name}'; rename all but one"
            )
        if not found:
            hint = suggestion(name, self.names) or f" It has: {self.listing()}."
            raise InputError(f"{self.source}: has no column '{name}'.{hint}")
        return found[0]

    def listing(self) -> str:
        return listing([name or "(unnamed)" for name in self.names], 30)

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
        if isinstance(text, Stored):
            return float(text)
        if self._decimal is not None:
            quick = plain_number(text) if self._decimal == "." else None
            return marked_number(text, self._decimal) if quick is None else quick
        readings = {marked_number(text, mark) for mark in ".,"}
        if len(readings) > 1:
            remedy = "save the file with commas between the columns and with decimal points"
            if self.sheet is not None:
                remedy = "the cell holds a text, so convert it to a number"
            raise InputError(
                f"{self.place(line, column)}: the mark in '{text}' may stand for decimals or "
                f"for thousands; {remedy}"
            )
        return readings.pop()

    def numbers(self, column: int) -> list[float]:
        if (plain := self._plain_numbers(column)) is not None:
            return plain
        values = []
        for row in self.rows:
            if (value := self.number(row, column)) is None or not math.isfinite(value):
                raise self.fault(row, column, "give a finite number, or remove the row")
            values.append(value)
        return values

    def _plain_numbers(self, column: int) -> list[float] | None:
        """A whole column at once, if Python reads it as `number` would."""
        if not self._has_only_points:
            return None
        cells = self.cells(column)
        text = "".join(cells)
        if text.isascii() and "_" not in text:
            with contextlib.suppress(ValueError):
                values = list(map(float, cells))
                return values if all(map(math.isfinite, values)) else None
        return None

    @cached_property
    def _has_only_points(self) -> bool:
        """Whether nothing suggests decimal commas."""
        if self.sheet is not None or self.delimiter == ";":
            return False
        rows = (row for _, row in self.all_rows or self.rows if "," in "".join(row))
        cells = (cell for row in rows for cell in row if "," in cell)
        return all(marked_number(cell, ",") is None for cell in cells)

    def fault(self, row: Row, column: int, remedy: str) -> InputError:
        """What is wrong with a cell that cannot be taken."""
        line, cell = row[0], row[1][column]
        found = f"holds '{cell[:40]}'" if cell else "is empty"
        cause = cell.reason if isinstance(cell, Unusable) else f"{found}; {remedy}"
        name = self.names[column] or column + 1
        return InputError(f"{self.place(line, column)}: column '{name}' {cause}")

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark that the numbers show, or else the one that goes with the delimiter."""
        if self._has_only_points:
            return "."
        rows = self.all_rows or self.rows
        cells = [cell for _, row in rows for cell in row if not isinstance(cell, Stored)]
        marks = decimal_marks(cells)
        if len(marks) > 1:
            line = max(next(n for n, row in rows if text in row) for text in marks.values())
            raise InputError(
                f"{self.place(line)}: the file has both '{marks['.']}' and '{marks[',']}'; "
                "use one decimal mark throughout"
            )
        points = any("." in cell and plain_number(cell) is not None for cell in cells)
        return next(iter(marks), "," if self.delimiter == ";" and not points else None)


class Sheet:
    """A CSV file or a workbook's sheet. It is read once, however many columns are taken from it."""

    def __init__(self, path: Path, name: str | None = None) -> None:
        self._path = path
        self._title: str | None = None
        self._tables: dict[tuple[int | None, int | None], Table] = {}
        if path.suffix.lower() in _WORKBOOKS and _is_archive(path):
            self._delimiter = ""
            self._title, self._rows = read_sheet(path, name)
            return
        text = read_text(path, limits.TABLE_BYTES)
        if name is not None:
            raise InputError(f"{path}: is a text file, and has no sheets; remove `sheet`")
        declared = re.match(r'"?sep=(.)"?\n', text)
        try:
            self._delimiter = declared[1] if declared else _delimiter(text)
            self._rows = _rows(text, self._delimiter)[bool(declared) :]
        except (csv.Error, ValueError) as error:
            raise InputError(f"{path}: is not a CSV file ({error})") from None

    def table(self, wanted: Sequence[str], n_rows: int | None = None) -> Table:
        """The header is the line with the `wanted` names, or else the fullest above the numbers."""
        return self.table_under(_header(self._rows, wanted), n_rows)

    def table_under(self, header: int | None, n_rows: int | None) -> Table:
        """With the first `n_rows` rows, or all."""
        if (header, n_rows) not in self._tables:
            self._tables[header, n_rows] = self._table(header, n_rows)
        return self._tables[header, n_rows]

    def headers(self, width: int) -> list[list[str]]:
        """The first lines, as far as each could be a header of `width` names, or of numbers."""
        top = _top(self._rows)
        first = _first_of_data(top, len(top))
        titles_only = all(sum(map(bool, cells)) < max(2, width) for cells in top[:first])
        return top[: first + titles_only]

    def _table(self, header: int | None, n_rows: int | None) -> Table:
        rows = self._rows if header is None else self._rows[header + 1 :]
        names = [] if header is None else [_name(cell) for cell in self._rows[header][1]]
        gaps = [row for row in rows if ERROR.fullmatch(row[1][0]) and _is_comment(row[1])]
        rows = [row for row in rows if not _is_comment(row[1])]
        whole = Table(self._path, names, rows, self._delimiter, self._title)
        if not rows:
            raise InputError(f"{whole.source}: has no rows of data")
        if n_rows is not None and n_rows > len(rows):
            raise InputError(f"{whole.source}: has only {len(rows)} rows, but `rows` is {n_rows}")
        rows = rows[:n_rows]
        width = len(names or rows[0][1])
        for line, cells in rows:
            if any(cells[width:]):
                raise InputError(
                    f"{whole.place(line)}: has {_width(cells)} cells, where the first line has "
                    f"{width}; with decimal commas, put semicolons between the columns"
                )
        rows = [
            (line, cells if len(cells) == width else (cells + [""] * width)[:width])
            for line, cells in rows
        ]
        names = names or [""] * width
        used = [i for i in range(width) if names[i] or any(cells[i] for _, cells in rows)]
        if len(used) < width:
            rows = [(line, [cells[i] for i in used]) for line, cells in rows]
        line, last = rows[-1]
        if _TOTALS.fullmatch(last[0]):
            raise InputError(
                f"{whole.place(line)}: '{last[0]}' looks like a summary of the rows; remove it"
            )
        gap = gaps[0] if gaps and gaps[0][0] < line else None
        table = replace(whole.only(rows), names=[names[i] for i in used], positions=used, gap=gap)
        if n_rows is not None:
            table.check_no_gap()
        return table


def read_table(path: Path, wanted: Sequence[str] = (), sheet: str | None = None) -> Table:
    return Sheet(path, sheet).table(wanted)


def _is_archive(path: Path) -> bool:
    with contextlib.suppress(ValueError):  # a name that no file can have
        return zipfile.is_zipfile(path)
    return False


def _name(cell: str) -> str:
    """NumPy writes a header as a comment."""
    return cell if isinstance(cell, Stored) else cell.lstrip("# ")


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("#") and not has_number(cells) and not isinstance(cells[0], Unusable)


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
        filled = [cells for cells in rows if has_number(cells)] or rows
        if filled and 2 * sum(len(cells) > 1 for cells in filled) > len(filled):
            width = Counter(map(len, filled)).most_common(1)[0][0]
            words = [len(cells) for cells in rows if not has_number(cells)]
            if delimiter != "," or not words or max(words) > 1 or width > 2:
                return delimiter
    return "\t"


def _top(rows: Sequence[Row]) -> list[list[str]]:
    return [cells[: _width(cells)] for _, cells in rows[:_SNIFFED_LINES]]


def _first_of_data(top: Sequence[list[str]], default: int) -> int:
    """The first line of the usual width that has a number."""
    width = Counter(map(len, top)).most_common(1)[0][0] if top else 0
    full = (i for i, cells in enumerate(top) if len(cells) >= width and has_number(cells))
    return next(full, default)


def _header(rows: Sequence[Row], wanted: Sequence[str]) -> int | None:
    top = _top(rows)
    first = _first_of_data(top, 1)
    sought = set(map(folded, wanted))
    named = [
        index
        for index, cells in enumerate(top)
        if sought and sought <= {folded(cell.lstrip("#")) for cell in cells}
    ]
    if worded := [index for index in named if not has_number(top[index])]:
        # A title may be the same word as a column's name.
        several = (i for i in worded if i < first and sum(map(bool, top[i])) > 1)
        return next(several, worded[0])
    if named and named[0] <= first and not has_number(wanted):
        return named[0]  # the other columns are named by numbers, such as years
    counted = [cell for cell in top[first] if cell] if first < len(top) else []
    if first == 0 and counted == [str(i) for i in range(len(counted))] and len(counted) > 1:
        return 0  # pandas numbers the columns that have no names
    filled = [sum(map(bool, cells)) for cells in top[:first]]
    if not filled:
        return None
    return filled.index(max(filled)) if max(filled) > 1 else len(filled) - 1
