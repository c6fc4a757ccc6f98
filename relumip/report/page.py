"""Results as one HTML page, which has no scripts and loads nothing."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

import relumip
from relumip.report.canvas import Picture, inline_svg
from relumip.report.course import course_pictures
from relumip.report.digests import binding_tables, edge_tables, family_tables, joined_call_tables
from relumip.report.responses import response_pictures
from relumip.report.schedules import schedule_pictures
from relumip.report.summary import check_text, headline, meaning, verdict
from relumip.report.sweep import Runs, indexed_tables, overview, settings, side_by_side, stacked
from relumip.report.tables import Cell, Table, quantity_tables
from relumip.report.tradeoff import tradeoff_pictures
from relumip.report.words import rounded, visible
from relumip.solving.answer.result import Result
from relumip.text.listing import listing

#: A solution's tables hold a year of hours, and those of calls and constraints much less.
_MOST_CELLS, _MOST_DETAILS = 100_000, 3_000
#: A longer table is folded until it is asked for.
_MOST_OPEN_ROWS = 30
#: This share of a column's largest value is the solver's rounding, and is shown as 0.
_NOISE = 1e-12
_TONES = {"optimal": "good", "infeasible": "bad", "unbounded": "bad", "check_failed": "bad"}
_PRICES = (
    "These hold with no room to spare. A price is how fast the objective worsens for each unit "
    "by which the constraint is tightened, or an equality's right side raised. It holds for "
    "small changes, with the integers fixed."
)
_NO_PRICE = "A dash is a constraint that does not bind in that solve, or has no price."
_RESPONSES = (
    "Each curve moves one input and holds the others at the solution, which is the orange dot. "
    "The constraints are ignored."
)


@dataclass(frozen=True)
class _Section:
    title: str
    parts: Sequence[Picture | dict[str, Any]]
    note: str = ""


def result_page(result: Result, subject: str) -> str:
    solution: list[Picture | dict[str, Any]] = []
    for table in sorted(quantity_tables(result), key=lambda table: table.kind != "scalars"):
        if table.kind == "indexed":
            solution += _charts(table)
            table = replace(table, title=f"Table by {table.title}")
        solution.append(_shown(table))
    prices = binding_tables(result)
    if prices and len(prices[0].rows) > _MOST_OPEN_ROWS:
        prices = [*family_tables(result), *prices]
    binding = [_shown(table, _MOST_DETAILS) for table in prices]
    edges = [_shown(table, _MOST_DETAILS) for table in edge_tables(result)]
    responses, left_out = response_pictures(result)
    shading = " Green is the range of the data." * any(own["data"] for own in result.networks)
    if any(own.get("trust") == "hull" for own in result.networks):
        shading += " The samples' hull may end inside that range."
    about_curves = f"{_RESPONSES}{shading} {left_out}"
    calls = [_shown(table, _MOST_DETAILS) for table in joined_call_tables(result)]
    sections = [
        _Section("Solution", solution),
        _Section("Binding constraints", binding, _PRICES),
        _Section("Networks", [*responses, *edges, *calls], about_curves * bool(responses)),
        _Section("Course of the solve", course_pictures({"": result})),
    ]
    tone = _TONES.get(result.status, "")
    title = subject or "Result"
    return _page(title, headline(result), meaning(result), tone, _facts(result), sections)


def sweep_page(runs: Runs, subject: str) -> str:
    names, values = settings(runs)
    pictures = tradeoff_pictures(runs)
    solutions: list[Picture | dict[str, Any]] = []
    for table in stacked(runs, indexed_tables):
        solutions += _charts(table, len(names))
        room = _MOST_CELLS // len(table.columns)
        solutions += [_shown(own, room) for own in side_by_side(table, len(names))]
    prices = [
        _shown(own, _MOST_DETAILS)
        for table in stacked(runs, binding_tables)
        for own in side_by_side(table, len(names))
    ]
    sections = [
        _Section("The trade-off", [*pictures[:1], _shown(overview(runs)), *pictures[1:]]),
        _Section("Solutions", solutions),
        _Section("Binding constraints", prices, f"{_PRICES} {_NO_PRICE}"),
        _Section(
            "Networks", [_shown(table, _MOST_DETAILS) for table in stacked(runs, edge_tables)]
        ),
    ]
    remarks: dict[tuple[str, str], list[str]] = {}
    for setting, (_, result) in zip(values, runs, strict=True):
        own = [("Sense", result.sense), ("Check", check_text(result)), ("Reason", result.reason)]
        for name, text in [*own, *(("Warning", warning) for warning in result.warnings)]:
            remarks.setdefault((name, text), []).append(" / ".join(map(str, setting)))
    facts = [
        (name, text + f" (at {listing(where)})" * (len(where) < len(runs) and name != "Sense"))
        for (name, text), where in sorted(remarks.items(), key=lambda item: item[0][0])
        if text
    ]
    counts = Counter(verdict(result).lower() for _, result in runs)
    endings = ", ".join(f"{count} {ending}" for ending, count in counts.items()) + "."
    statuses = {result.status for _, result in runs}
    tone = "bad" if "check_failed" in statuses else "good" if statuses == {"optimal"} else ""
    scope = f"{_counted(len(runs), 'solve')} over {', '.join(names)}"
    return _page(subject or "Sweep", scope, endings, tone, facts, sections)


def _page(
    title: str,
    ending: str,
    explanation: str,
    tone: str,
    facts: list[tuple[str, str]],
    sections: list[_Section],
) -> str:
    environment = Environment(
        autoescape=True,
        trim_blocks=True,
        undefined=StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else visible(value),
    )
    template = files("relumip.report").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        title=title,
        verdict=ending,
        meaning=explanation,
        tone=tone,
        facts=facts,
        sections=[section for section in sections if section.parts],
        svg=lambda picture: Markup(inline_svg(picture)),
        version=relumip.__version__,
    )


def _facts(result: Result) -> list[tuple[str, str]]:
    objective = bound = check = ""
    if result.objective is not None:
        objective = rounded(result.objective, 10) + f" ({result.sense}d)" * bool(result.sense)
    if result.bound is not None:
        bound = rounded(result.bound, 10)
        bound += "" if result.gap is None else f", a relative gap of {result.gap:.2g}"
    if result.check is not None:
        check = (
            f"{check_text(result)}: network error {result.check.network_error:.1e}, "
            f"constraint violation {result.check.constraint_violation:.1e}"
        )
    seconds = result.seconds.get("total")
    found = [
        ("Reason", result.reason),
        ("In conflict", listing(list(result.conflict), 100)),
        ("Objective", objective),
        ("Bound", bound),
        ("Check", check),
        ("Data", _data_text(result)),
        ("Time", "" if seconds is None else f"{seconds:,.1f} s"),
        *(("Warning", warning) for warning in result.warnings),
    ]
    return [(name, text) for name, text in found if text]


def _data_text(result: Result) -> str:
    """Whether the solution is where the networks were trained."""
    called = {call["network"] for call in result.calls if "inputs" in call}
    unknown = [own["name"] for own in result.networks if own["name"] in called and not own["data"]]
    edges = [f"{row[1]} of {row[0]}" for table in edge_tables(result) for row in table.rows]
    remarks = [f"at the edge of the data: {listing(edges)}"] * bool(edges)
    remarks += [f"the range of the data is not known for {listing(unknown)}"] * bool(unknown)
    return "; ".join(remarks) or "no input is at the edge of the data" * bool(called)


def _charts(table: Table, n_parameters: int = 0) -> list[Picture]:
    return schedule_pictures(replace(table, title=f"By {table.title}"), n_parameters)


def _shown(table: Table, most_cells: int = _MOST_CELLS) -> dict[str, Any]:
    """A table as the template takes it, with every cell as text."""
    rows = table.rows[: max(10, most_cells // len(table.headings))]
    n = len(table.index)
    columns = list(zip(*rows, strict=True))
    texts = [[str(cell) for cell in column] for column in columns[:n]]
    texts += [_texts(column, table.kind != "scalars") for column in columns[n:]]
    heads = [{"name": name, "unit": "", "is_text": True} for name in table.index]
    heads += [
        {"name": column.name, "unit": column.unit, "is_text": column.kind == "text"}
        for column in table.columns
    ]
    notes = [f"{own.name}: {own.description}" for own in table.columns if own.description]
    if len(rows) < len(table.rows):
        notes.append(f"These are the first {len(rows):,} rows. An .xlsx file has them all.")
    return {
        "title": table.title,
        "count": _counted(len(table.rows), "row") * (len(table.rows) > _MOST_OPEN_ROWS),
        "is_open": len(rows) <= _MOST_OPEN_ROWS,
        "heads": heads,
        "rows": list(zip(*texts, strict=True)),
        "notes": notes,
    }


def _texts(cells: Sequence[Cell], is_one_quantity: bool) -> list[str]:
    sizes = [abs(cell) for cell in cells if isinstance(cell, float) and is_one_quantity]
    noise = _NOISE * max(sizes, default=0.0)

    def text(cell: Cell) -> str:
        if cell is None or isinstance(cell, str):
            return "\N{EN DASH}" if cell is None else cell
        return rounded(cell if abs(cell) > noise else 0)

    return list(map(text, cells))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)
