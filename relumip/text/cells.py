"""A table's cells are texts. Those of a workbook may say more about themselves."""

import re
from collections.abc import Sequence

from relumip.text.numbers import marked_number

#: A line number and the cells on that line.
Row = tuple[int, list[str]]

#: What a spreadsheet shows in place of a value.
ERROR = re.compile(r"#(N/A|NV|(DIV/0|VALUE|WERT|REF|BEZUG|NUM|ZAHL|NULL|SPILL)!|NAME\?)")


class Stored(str):
    """A workbook's own number. It has a decimal point, whatever the texts beside it have."""


class Unusable(str):
    """A cell that gives no value, with the cause and the remedy."""

    reason = ""


def unusable(text: str, reason: str) -> Unusable:
    cell = Unusable(text)
    cell.reason = reason
    return cell


def has_number(cells: Sequence[str]) -> bool:
    return any(marked_number(cell, mark) is not None for cell in cells for mark in ".,")


def column_letters(column: int) -> str:
    """A, B, ..., Z, AA, for a column from 0."""
    before = column_letters(column // 26 - 1) if column >= 26 else ""
    return before + chr(ord("A") + column % 26)
