"""Tables that fit the screen without splitting a number: what is too wide goes on below."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Sequence
from itertools import zip_longest

import click
from rich.cells import cell_len

from relumip.cli.invocation import printable

_GAP = 2
#: In a table that is too wide, the first column takes at most this share of the width.
_KEY_SHARE = 0.35
_LONGEST_NUMBER = 16


def screen_width() -> int:
    """A log or a pipe counts as 80 columns."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else 80


def fits(rows: Sequence[Sequence[str]]) -> bool:
    return _span(_widths(rows)) <= screen_width()


def print_panels(
    rows: Sequence[Sequence[str]], texts: Collection[int] = (), titles: Sequence[str] = ()
) -> None:
    """The first row has the headings. Each panel repeats the first column.

    That and the columns in `texts` are words, and the others numbers. With `titles`, one for each
    row under the headings, rows are grouped below a line with their title.
    """
    rows = [[printable(cell) for cell in row] for row in rows]
    widths, room = _widths(rows), screen_width()
    indent = " " * _GAP * bool(titles)
    if _span(widths) + len(indent) > room:
        widths[0] = min(widths[0], int(_KEY_SHARE * room))
    left = room - len(indent) - widths[0] - _GAP
    widths[1:] = [min(width, max(left, _LONGEST_NUMBER)) for width in widths[1:]]
    panels: list[list[int]] = [[]]
    for column in range(1, len(widths)):
        if panels[-1] and _span([widths[own] for own in (*panels[-1], column)]) > left:
            panels.append([])
        panels[-1].append(column)
    rule = "─" if (sys.stdout.encoding or "utf-8").lower().startswith("utf") else "-"
    for panel in panels:
        layout = [(own, widths[own], own == 0 or own in texts) for own in (0, *panel)]
        lines = ["", *(indent + line for line in _lines(rows[0], layout))]
        lines.append(rule * (len(indent) + _span([width for _, width, _ in layout])))
        above = ""
        for row, title in zip_longest(rows[1:], titles, fillvalue=""):
            if not any(row[own] for own in panel):
                continue
            if title != above:
                lines += _folded(printable(title), room)
                above = title
            lines += [indent + line for line in _lines(row, layout)]
        click.echo("\n".join(lines))


def print_folded(name: str, text: str) -> None:
    """A name, and beside it a text of any length."""
    lines = textwrap.wrap(printable(text), max(20, screen_width() - 11), break_on_hyphens=False)
    click.echo(f"{name:<11}" + f"\n{'':<11}".join(lines))


def _widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(*rows, strict=True)]


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _lines(row: Sequence[str], layout: Sequence[tuple[int, int, bool]]) -> list[str]:
    """`layout` has each column's number, its width, and whether it is set to the left."""
    folded = [_folded(row[column], width) for column, width, _ in layout]
    lines = []
    for parts in zip_longest(*folded, fillvalue=""):
        cells = []
        for part, (_, width, is_left) in zip(parts, layout, strict=True):
            space = " " * (width - cell_len(part))
            cells.append(part + space if is_left else space + part)
        lines.append((" " * _GAP).join(cells).rstrip())
    return lines


def _folded(cell: str, width: int) -> list[str]:
    """A word that is longer than the width is cut. Some letters take two cells."""
    if cell_len(cell) <= width:
        return [cell]
    letters = width if cell_len(cell) == len(cell) else width // 2
    return textwrap.wrap(cell, max(1, letters), break_on_hyphens=False)
