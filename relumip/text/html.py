"""Small tables for a notebook. Every text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

#: A longer table shows only its first and last rows, as pandas does.
_MOST_ROWS, _END_ROWS = 40, 5


def html_facts(facts: Iterable[tuple[str, object]]) -> str:
    """A row for each that has a value."""
    rows = (
        f"<tr><th>{_text(name)}</th><td style='text-align: left'>{_text(value)}</td></tr>"
        for name, value in facts
        if value not in (None, "")
    )
    return f"<table>{''.join(rows)}</table>"


def html_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    note = ""
    if len(rows) > _MOST_ROWS:
        note = f"<p>{len(rows):,} rows</p>"
        rows = [*rows[:_END_ROWS], ["..."] * len(headings), *rows[-_END_ROWS:]]
    body = "".join(_row(row, "td") for row in rows)
    return f"<table><thead>{_row(headings, 'th')}</thead><tbody>{body}</tbody></table>{note}"


def _row(cells: Sequence[object], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(cell: object) -> str:
    if cell is None:
        return ""
    text = f"{cell + 0.0:.7g}" if isinstance(cell, float) else str(cell)
    # A notebook takes what stands between two dollar signs for a formula, unless a tag parts them.
    return escape(text).replace("$", "<span>$</span>")
