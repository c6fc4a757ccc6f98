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
#: The columns that each panel repeats take at most this share of the width.
_KEY_SHARE = 0.45


def screen_width() -> int:
    """A log or a pipe counts as 80 columns."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else 80


def fits(rows: Sequence[Sequence[str]]) -> bool:
    return _span(_widths(rows)) <= screen_width()


def print_panels(rows: Sequence[Sequence[str]], n_keys: int, texts: Collection[int] = ()) -> None:
    """The first row has the headings. Each panel repeats the first `n_keys` columns.

    Those and the columns in `texts` are words, which may be folded. The others are numbers.
    """
    rows = [[printable(cell) for cell in row] for row in rows]
    widths, room = _widths(rows), screen_width()
    if not fits(rows):
        while _span(widths[:n_keys]) > max(_KEY_SHARE * room, 8 * n_keys):
            widths[widths.index(max(widths[:n_keys]))] -= 1
    left = max(8, room - _span(widths[:n_keys]) - _GAP)
    widths[n_keys:] = [min(width, max(left, 16)) for width in widths[n_keys:]]
    panels: list[list[int]] = [[]]
    for column in range(n_keys, len(widths)):
        if panels[-1] and _span([widths[own] for own in (*panels[-1], column)]) > left:
            panels.append([])
        panels[-1].append(column)
    rule = "─" if (sys.stdout.encoding or "utf-8").lower().startswith("utf") else "-"
    for panel in panels:
        shown = [*range(n_keys), *panel]
        layout = [(own, widths[own], own < n_keys or own in texts) for own in shown]
        lines = ["", *_lines(rows[0], layout), rule * _span([widths[own] for own in shown])]
        for row in rows[1:]:
            if any(row[own] for own in panel):
                lines += _lines(row, layout)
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
