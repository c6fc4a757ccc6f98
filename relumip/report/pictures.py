"""All the pictures of a result or a sweep, as its page has them."""

from collections.abc import Mapping

from relumip.report.canvas import Picture
from relumip.report.course import course_pictures
from relumip.report.responses import response_pictures
from relumip.report.schedules import schedule_pictures
from relumip.report.summary import headline, meaning
from relumip.report.sweep import Runs, indexed_tables, settings, stacked
from relumip.report.tables import Cell, Column, Table
from relumip.report.tradeoff import tradeoff_pictures
from relumip.solving.answer.result import Result
from relumip.text.listing import listing


def result_pictures(result: Result) -> list[Picture]:
    """Under a line that says how the solve ended."""
    tables = indexed_tables(result) if result.layout else _tables_from_names(result.variables)
    schedules = [own for table in tables for own in schedule_pictures(table)]
    pictures = [*schedules, *response_pictures(result)[0], *course_pictures({"": result})]
    return [Picture(headline(result), [], note=meaning(result)), *pictures] * bool(pictures)


def _tables_from_names(variables: Mapping[str, float]) -> list[Table]:
    """An older file has only names such as `x[1,A]`. Those with the same indices share a table."""
    elements: dict[str, dict[str, float]] = {}
    for element, value in variables.items():
        name, bracket, index = element.partition("[")
        if bracket:
            elements.setdefault(name, {})[index.removesuffix("]")] = value
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, values in elements.items():
        groups.setdefault(tuple(values), []).append(name)
    tables = []
    for indices, names in groups.items():
        n_commas = min(index.count(",") for index in indices)
        sets = tuple(f"Index {k + 1}" for k in range(n_commas + 1))
        rows: tuple[tuple[Cell, ...], ...] = tuple(
            (*index.split(",", n_commas), *(elements[name][index] for name in names))
            for index in indices
        )
        tables.append(Table("indexed", listing(names), sets, tuple(map(Column, names)), rows))
    return tables


def sweep_pictures(runs: Runs) -> list[Picture]:
    n_parameters = len(settings(runs)[0])
    tables = stacked(runs, indexed_tables)
    schedules = [own for table in tables for own in schedule_pictures(table, n_parameters)]
    return [*tradeoff_pictures(runs), *schedules]
