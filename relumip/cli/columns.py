"""Facts and tables on stdout, within the terminal's width, or 80 columns in a pipe."""

import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import PurePath

import click

from relumip.cli.invocation import printable

_MAX_ROWS = 200
_GAP = "  "
_LABEL = 11
#: Text is folded no narrower than this.
_NARROWEST = 12
#: Stands for a space at which no line may break. `printable` leaves none in a text.
_GLUE = "\0"

#: The cells of a row, or a remark that takes a line of its own.
Row = Sequence[str] | str


def screen_width() -> int:
    return max(40, shutil.get_terminal_size().columns) if sys.stdout.isatty() else 80


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    """Long values continue under their start. A path stays whole."""
    for name, value in facts:
        if value is not None and value != "":
            text = printable(str(value))
            lines = [text] if isinstance(value, PurePath) else _wrapped(text, _LABEL)
            click.echo(f"{printable(name):<{_LABEL}}" + ("\n" + " " * _LABEL).join(lines))


def print_remark(text: str) -> None:
    click.echo("\n".join(_wrapped(printable(text), 0)))


def _wrapped(text: str, indent: int) -> list[str]:
    """Neither a word nor an interval is broken."""
    glued = re.sub(r"\[[^\[\]\n]{1,40}\]", lambda found: found[0].replace(" ", _GLUE), text)
    wrapper = textwrap.TextWrapper(
        screen_width() - indent, break_long_words=False, break_on_hyphens=False
    )
    return [line.replace(_GLUE, " ") for own in glued.split("\n") for line in wrapper.wrap(own)]


def print_table(headings: Sequence[str], rows: Sequence[Row], n_names: int = 1) -> None:
    """The first `n_names` columns are text, and the others numbers.

    Only text and headings are ever folded. A table that is still too wide is printed in parts,
    each with the text columns and some of the others.
    """
    shown = [row if isinstance(row, str) else list(map(_line, row)) for row in rows[:_MAX_ROWS]]
    headings = list(map(printable, headings))
    cells = [row for row in shown if not isinstance(row, str)]
    widths = _widths(headings, cells, n_names)
    for part in _parts(widths, n_names):
        click.echo()
        _print_part(headings, shown, {column: widths[column] for column in part}, n_names)
    if len(rows) > _MAX_ROWS:
        click.echo(f"... and {len(rows) - _MAX_ROWS:,} more rows")


def _line(cell: str) -> str:
    return re.sub(r"[\t\n]", " ", printable(cell))


def _widths(headings: Sequence[str], rows: Sequence[Sequence[str]], n_names: int) -> list[int]:
    """Headings give way first, and then the widest text, down to half of the screen in all."""
    room = screen_width() + len(_GAP)
    needed = [max((_width(row[k]) for row in rows), default=0) for k in range(len(headings))]

    def with_headings(separator: str | None) -> list[int]:
        longest = (max(map(_width, text.split(separator)), default=0) for text in headings)
        return [max(cell, min(word, room // 3)) for cell, word in zip(needed, longest, strict=True)]

    if _span(widths := with_headings("\n")) <= room:
        return widths
    widths = with_headings(None)
    names, numbers = widths[:n_names], widths[n_names:]
    allowed = room - _span(numbers)
    if allowed < room // 3:  # it is split anyway
        allowed = min(room * 5 // 8, room - max(numbers) - len(_GAP))
    while _span(names) > allowed and max(names, default=0) > _NARROWEST:
        widest = names.index(max(names))
        names[widest] = min(names[widest] - 1, room)
    return names + numbers


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * len(widths)


def _parts(widths: Sequence[int], n_names: int) -> list[list[int]]:
    names = list(range(len(widths)))[:n_names]
    parts = [names.copy()]
    for column in range(n_names, len(widths)):
        span = _span([widths[k] for k in (*parts[-1], column)])
        if span > screen_width() + len(_GAP) and parts[-1] != names:
            parts.append(names.copy())
        parts[-1].append(column)
    return parts


def _print_part(
    headings: Sequence[str], rows: Sequence[Row], widths: dict[int, int], n_names: int
) -> None:
    def lines(row: Sequence[str]) -> list[str]:
        folded = [_folded(row[column], width) for column, width in widths.items()]
        return [_GAP.join(map(padded, line, widths)).rstrip() for line in zip_longest(*folded)]

    def padded(cell: str | None, column: int) -> str:
        cell = cell or ""
        spaces = " " * (widths[column] - _width(cell))
        return cell + spaces if column < n_names else spaces + cell

    rule = "─" if (sys.stdout.encoding or "utf-8").lower().startswith("utf") else "-"
    text = [*lines(headings), rule * (_span(list(widths.values())) - len(_GAP))]
    for row in rows:
        text += _wrapped(printable(row), 0) if isinstance(row, str) else lines(row)
    click.echo("\n".join(text))


def _folded(text: str, width: int) -> list[str]:
    """At spaces, or within a word that is wider than a line."""
    lines = []
    for rest in text.split("\n"):
        while _width(rest) > width:
            end = next(k for k in range(len(rest)) if _width(rest[: k + 1]) > width) or 1
            space = rest.rfind(" ", 1, end + 1)
            end = space if space > 0 else end
            lines.append(rest[:end])
            rest = rest[end:].lstrip()
        lines.append(rest)
    return lines


def _width(text: str) -> int:
    """East Asian letters take two cells, and accents none."""
    if text.isascii():
        return len(text)
    letters = [letter for letter in text if not unicodedata.combining(letter)]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)
