"""Results as an Excel workbook: a summary, and a sheet for each table."""

import io
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from relumip.report.summary import facts, meaning
from relumip.report.sweep import Runs, indexed_tables, overview, stacked
from relumip.report.tables import Cell, Column, Table, all_tables, call_tables, constraint_tables
from relumip.report.words import looks_like_formula, visible
from relumip.solving.answer.result import Result

#: Excel's own limits. The rows are those under the header.
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_NAME = 1_048_575, 16_384, 31
_WIDEST = 100


def result_workbook(result: Result) -> bytes:
    rows = (("Status", result.status), ("Meaning", meaning(result)), *facts(result))
    summary = Table("scalars", "Summary", ("Item",), (Column("Value", "text"),), rows)
    tables = all_tables(result)
    return _workbook([summary, *tables, *_descriptions(tables)])


def sweep_workbook(runs: Runs) -> bytes:
    tables = [replace(overview(runs), title="Summary")]
    for tables_of in (indexed_tables, call_tables, constraint_tables, _details):
        tables += stacked(runs, tables_of)
    return _workbook([*tables, *_descriptions(tables)])


def _details(result: Result) -> list[Table]:
    return [Table("scalars", "Details", ("Item",), (Column("Value", "text"),), (*facts(result),))]


def _descriptions(tables: Sequence[Table]) -> list[Table]:
    """They have a sheet of their own, so that every header is one row."""
    rows = tuple(
        (column.name, column.unit, column.description)
        for table in tables
        for column in table.columns
        if column.description
    )
    columns = (Column("Unit", "text"), Column("Description", "text"))
    return [Table("scalars", "Descriptions", ("Name",), columns, rows)] * bool(rows)


def _workbook(tables: Sequence[Table]) -> bytes:
    book = Workbook(write_only=True)
    taken = {"history"}  # Excel keeps this name for itself
    for table in tables:
        for top in range(0, max(1, len(table.rows)), _MOST_ROWS):
            for part in _narrowed(replace(table, rows=table.rows[top : top + _MOST_ROWS])):
                _fill(book.create_sheet(_sheet_name(table.title, taken)), part)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _narrowed(table: Table) -> list[Table]:
    """Parts that fit a sheet's width, each with the index."""
    n = len(table.index)
    room = _MOST_COLUMNS - n
    return [
        replace(
            table,
            columns=table.columns[left : left + room],
            rows=tuple(row[:n] + row[n + left : n + left + room] for row in table.rows),
        )
        for left in range(0, len(table.columns), room)
    ]


def _sheet_name(title: str, taken: set[str]) -> str:
    """Excel compares names whatever their case, and counts their length in UTF-16."""
    plain = re.sub(r"[\\/?*:]", "_", visible(title)).translate(str.maketrans("[]", "()"))
    suffix, count = "", 1
    while True:
        kept = plain.encode("utf-16-le")[: 2 * (_LONGEST_NAME - len(suffix))]
        name = (kept.decode("utf-16-le", "ignore").strip("' ") or "Table") + suffix
        if name.casefold() not in taken:
            taken.add(name.casefold())
            return name
        count += 1
        suffix = f" ({count})"


def _fill(sheet: Any, table: Table) -> None:
    n_index = len(table.index)
    sheet.freeze_panes = f"{get_column_letter(n_index + 1)}2"
    for k, heading in enumerate(table.headings):
        texts = [heading, *(row[k] for row in table.rows if isinstance(row[k], str))]
        width = min(_WIDEST, max(10, *(len(str(text)) for text in texts)))
        sheet.column_dimensions[get_column_letter(k + 1)].width = width + 3
    is_text = [True] * n_index + [column.kind == "text" for column in table.columns]
    left, right = Alignment(horizontal="left"), Alignment(horizontal="right")
    header = [_text(sheet, heading) for heading in table.headings]
    for cell, is_left in zip(header, is_text, strict=True):
        cell.font = Font(name="Calibri", size=11, bold=True)
        cell.fill = PatternFill("solid", fgColor="EEF1F4")
        cell.alignment = left if is_left else right
    sheet.append(header)
    for row in table.rows:
        sheet.append(
            [_cell(sheet, value, left if is_text[k] else None) for k, value in enumerate(row)]
        )


def _cell(sheet: Any, value: Cell, alignment: Alignment | None) -> Any:
    if value is None or value == "":
        return None
    if isinstance(value, str) or not math.isfinite(value):
        return _text(sheet, str(value))
    if alignment is None:
        return value
    cell = WriteOnlyCell(sheet, value)
    cell.alignment = alignment
    return cell


def _text(sheet: Any, text: str) -> Any:
    """openpyxl would take `=A1` for a formula, and `#N/A` for an error."""
    cell = WriteOnlyCell(sheet, visible(text))
    cell.data_type = "s"
    if looks_like_formula(cell.value):
        cell.quotePrefix = True  # it stays text when it is edited, too
    return cell
