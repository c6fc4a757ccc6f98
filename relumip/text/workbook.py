"""One sheet of an Excel workbook, as the rows of texts that a CSV file would have."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from relumip import limits
from relumip.errors import InputError, suggestion
from relumip.text.cells import Row, Stored, column_letters, has_number, unusable
from relumip.text.decode import folded, read_bytes, tidied

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_TO_BE_CALCULATED = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")
_NOTES = re.compile(r"readme|notes?|info|about|cover|hinweise?|notizen")
_SUMMARY = re.compile(r"=(?:SUM\(|AVERAGE\(|SUBTOTAL\(\d+, ?)([A-Z]+)\d+:\1(\d+)\)")

#: The filled cells of each line, by their column from 0.
_Grid = dict[int, dict[int, Any]]


def read_sheet(path: Path, name: str | None) -> tuple[str, list[Row]]:
    """The sheet's title and its filled rows, which all start at column A and are equally long."""
    data = read_bytes(path, limits.TABLE_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            title, grid, merged = _read(path, data, name)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged file causes
        raise InputError(
            f"{path}: cannot be read as a workbook ({str(error)[:100]}); open it in a spreadsheet "
            "program, and save it again as .xlsx"
        ) from None
    rows = _as_text(grid, path)
    _fill_merged(rows, merged)
    return title, [(line, cells) for line, cells in rows.items() if any(cells)]


def _read(path: Path, data: bytes, name: str | None) -> tuple[str, _Grid, list[tuple[int, ...]]]:
    from openpyxl.utils import range_boundaries

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > limits.TABLE_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {limits.TABLE_BYTES >> 20:,} MB; "
            "save the sheet as CSV"
        )
    with _opened(data, values=True) as book:
        sheet = _chosen(book, name, path)
        grid: _Grid = {}
        empty_texts = set()
        for cell in _cells(sheet):
            if cell.data_type == "e":
                reason = f"holds the error {cell.value}; correct its formula"
                grid.setdefault(cell.row, {})[cell.column - 1] = unusable(str(cell.value), reason)
            elif cell.value is not None:
                grid.setdefault(cell.row, {})[cell.column - 1] = cell.value
            elif cell.data_type != "n":
                empty_texts.add((cell.row, cell.column - 1))
        # The quick way of reading tells neither of merged cells nor of formulas.
        source = archive.read(sheet._worksheet_path)
    if _FORMULA.search(source):
        with _opened(data, values=False) as book:
            formulas = {
                (cell.row, cell.column - 1): str(getattr(cell.value, "text", cell.value))
                for cell in _cells(book[sheet.title])
                if cell.data_type == "f" and (cell.row, cell.column - 1) not in empty_texts
            }
        settings = [part for part in archive.namelist() if part.endswith("workbook.xml")]
        pending = any(_TO_BE_CALCULATED.search(archive.read(part)) for part in settings)
        _mark_formulas(grid, formulas, pending)
    return sheet.title, grid, [range_boundaries(area.decode()) for area in _MERGED.findall(source)]


def _opened(data: bytes, *, values: bool) -> contextlib.closing[Any]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
    return contextlib.closing(book)


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs state too small an area
    return (cell for row in sheet.iter_rows() for cell in row if hasattr(cell, "row"))


def _chosen(book: Any, name: str | None, path: Path) -> Any:
    """The named sheet, or else the only one that is shown, and is neither empty nor for notes."""
    sheets = book.worksheets
    if name is None:
        found = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = [own for own in found if not _NOTES.fullmatch(folded(own.title))] or found
        if len(found) > 1:
            found = [own for own in found if any(cell.value is not None for cell in _cells(own))]
        if len(found) > 1:
            raise InputError(
                f"{path}: has the sheets {', '.join(sheet.title for sheet in found)}; say which "
                f"with `sheet: {found[0].title}` beside `csv:`; for a domain, save it alone"
            )
        return (found or sheets)[0]
    found = [sheet for sheet in sheets if sheet.title == name]
    found = found or [sheet for sheet in sheets if folded(tidied(sheet.title)) == folded(name)]
    if len(found) != 1:
        titles = [sheet.title for sheet in sheets]
        hint = suggestion(name, titles) or f" It has: {', '.join(titles)}."
        raise InputError(f"{path}: has no sheet '{name}'.{hint}")
    return found[0]


def _mark_formulas(grid: _Grid, formulas: dict[tuple[int, int], str], pending: bool) -> None:
    """A script that writes formulas leaves no values, or zeros and a request to calculate them."""
    values = {(line, column): grid.get(line, {}).get(column) for line, column in formulas}
    placeholders = pending and not any(values.values())
    for (line, column), formula in formulas.items():
        summary = _SUMMARY.fullmatch(formula.replace("$", ""))
        if (
            summary
            and summary[1] == column_letters(column)
            and int(summary[2]) < line
            and (line + 1, column) not in formulas
            and not _SUMMARY.fullmatch(formulas.get((line - 1, column), "").replace("$", ""))
        ):
            reason = "is a summary of the rows above; remove it, or leave it out with `rows: N`"
        elif placeholders or values[line, column] is None:
            reason = (
                "has a formula that was never calculated; open the workbook in a spreadsheet "
                "program, and save it"
            )
        else:
            continue
        grid.setdefault(line, {})[column] = unusable(formula, reason)


def _as_text(grid: _Grid, path: Path) -> dict[int, list[str]]:
    width = max((max(cells) + 1 for cells in grid.values()), default=0)
    if width * len(grid) > limits.TENSOR_ELEMENTS:
        raise InputError(
            f"{path}: has cells as far as column {column_letters(width - 1)}, which makes more "
            f"than the limit of {limits.TENSOR_ELEMENTS:,}; remove those beside the table"
        )
    timed = {
        column
        for cells in grid.values()
        for column, value in cells.items()
        if isinstance(value, datetime) and _rounded(value).time() != time()
    }
    rows = {line: [""] * width for line in sorted(grid)}
    for line, cells in grid.items():
        for column, value in cells.items():
            rows[line][column] = _text(value, column in timed)
    return rows


def _text(value: Any, timed: bool) -> str:
    """Dates are written as in ISO 8601, with the time of day if their column is `timed`."""
    if isinstance(value, str):
        return tidied(value).strip() if type(value) is str else value
    if isinstance(value, datetime):
        moment = _rounded(value)
        return f"{moment.date()} {_text(moment.time(), timed)}" if timed else str(moment.date())
    if isinstance(value, date):
        return str(value)
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        sign = "-" if value < timedelta() else ""
        return f"{sign}{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    return Stored(repr(int(value) if isinstance(value, bool) else value))


def _rounded(moment: datetime) -> datetime:
    """To the second: hours that were added up as fractions of a day are a little off."""
    return (moment + timedelta(seconds=0.5)).replace(microsecond=0)


def _fill_merged(rows: dict[int, list[str]], merged: list[tuple[int, ...]]) -> None:
    """A cell that spans rows counts for each. In a header of two tiers, it counts for the lower."""
    spanning = {top for left, top, right, _ in merged if right > left}
    for left, top, _, bottom in merged:
        if top not in rows or left > len(rows[top]):
            continue
        below = [rows[line] for line in range(top + 1, bottom + 1) if line in rows]
        for cells in below:
            cells[left - 1] = rows[top][left - 1]
        if below and top in spanning and not has_number(rows[top]):
            for cells in (rows[top], *below[:-1]):
                cells[left - 1] = ""
