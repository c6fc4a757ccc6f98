"""What one column of a table gives: a set's members, or a value on each row."""

import math
import re
from itertools import pairwise

from relumip.errors import InputError
from relumip.problem.values import Member, spelt
from relumip.text.cells import ERROR, Row, Unusable, has_number
from relumip.text.decode import folded
from relumip.text.document import Value
from relumip.text.table import Table

_TOTAL = re.compile(r"(sub|grand ?)?totals?:?|gesamt|(zwischen)?summe", re.IGNORECASE)
#: What the bytes of another code page, or of UTF-8, look like in Windows-1252.
_GARBLED = re.compile(r"[\xa1-\xff\u0192]{4}|\xc3[\xa1-\xbf]|\u0192.\u0192")


def column_values(table: Table, column: int) -> list[Value]:
    """Numbers on all rows, or else texts on all."""
    if any(table.number(row, column) is not None for row in table.rows):
        cells = list(map(repr, table.numbers(column)))
    else:
        cells = [_text(table, row, column) for row in table.rows]
    return [
        Value(table.place(line, column), cell, quoted=True)
        for (line, _), cell in zip(table.rows, cells, strict=True)
    ]


def column_members(table: Table, column: int) -> list[Member]:
    """Each once, in the order in which they first appear."""
    _check_all_are_data(table)
    numbers = [table.number(row, column) for row in table.rows]
    mostly_numbers = 2 * numbers.count(None) < len(numbers)
    spellings: dict[Member, str] = {}
    for row, number in zip(table.rows, numbers, strict=True):
        cell = _text(table, row, column)
        stray = number is None and mostly_numbers and not re.search(r"\d", cell)
        if not cell or stray or cell == table.names[column] or number in (math.inf, -math.inf):
            raise table.fault(row, column, "give a member of the set, or remove the row")
        found = " ".join(cell.split()) if number is None else number
        first = spellings.setdefault(found, cell)
        if number is not None and _digits(first) != _digits(cell):
            raise InputError(
                f"{table.place(row[0], column)}: '{first}' and '{cell}' are both the number "
                f"{spelt(number)}; write them alike, or put a letter in front if they differ"
            )
    return list(spellings)


def garbled(table: Table, members: list[Member]) -> str:
    """A warning, if the names seem to have been saved in an encoding that is not read."""
    for item in members:
        if isinstance(item, str) and _GARBLED.search(item):
            return f"{table.source}: the name '{item}' looks garbled; save the file as UTF-8"
    return ""


def count_rows(table: Table) -> int:
    _check_all_are_data(table)
    if not any(table.names) and _may_be_header(table):
        raise InputError(
            f"{table.place(table.rows[0][0])}: cannot tell whether this line is a header or a row; "
            "name the column of the members with `column`, or write the set as 1..N"
        )
    return len(table.rows)


def _text(table: Table, row: Row, column: int) -> str:
    cell = row[1][column]
    if isinstance(cell, Unusable) or ERROR.fullmatch(cell):
        raise table.fault(row, column, "correct its formula")
    return cell


def _digits(cell: str) -> str:
    """The same for 1 and 1.0, but not for 1 and 01, or for 1.1 and 1.10."""
    return re.sub(r"[.,]0+$", "", cell).replace(",", ".")


def _check_all_are_data(table: Table) -> None:
    """A line of units, a second header or a total or a note must not become a member."""
    table.check_no_gap()
    for line, cells in table.rows:
        for cell in filter(_TOTAL.fullmatch, cells[:2]):
            raise InputError(
                f"{table.place(line)}: '{cell}' looks like a summary of other rows; remove the "
                "row, or list the set in the problem file"
            )
    worded = [row for row in table.rows if not has_number(row[1])]
    if not worded or 2 * len(worded) > len(table.rows):
        header = list(map(folded, table.names))
        worded = [row for row in worded if len(header) > 1 and list(map(folded, row[1])) == header]
    for row in worded[:1]:
        for column in range(len(table.names)):
            _text(table, row, column)
        if len(table.names) > 1 or not re.search(r"\d", row[1][0]):
            raise InputError(
                f"{table.place(row[0])}: '{', '.join(filter(None, row[1]))[:60]}' does not look "
                "like the other rows; complete it or remove it, or stop above it with `rows: N`"
            )


def _may_be_header(table: Table) -> bool:
    """As `unit, 1, 2, 3` or `2024, 2025` may."""
    numbers = [table.number(table.rows[0], column) for column in range(len(table.names))]
    whole = [number for number in numbers if number is not None and number.is_integer()]
    ascending = len(whole) > 1 and all(a < b for a, b in pairwise(whole))
    return None in numbers or (ascending and len(whole) == len(numbers))
