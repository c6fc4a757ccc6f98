"""A sweep's file, and its results side by side in tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from relumip.report.tables import Cell, Column, Table, quantity_tables
from relumip.solving.answer.result import Result, parse_result, value_of
from relumip.text.json import Fields

FORMAT, VERSION = "relumip-sweep", 1

#: The parameters of each solve, and its result.
Runs = Sequence[tuple[Mapping[str, Any], Result]]


def sweep_document(runs: Runs) -> dict[str, Any]:
    listed = [{"parameters": dict(own), "result": result.to_dict()} for own, result in runs]
    return {"format": FORMAT, "version": VERSION, "runs": listed}


def parse_sweep(document: Any, path: Path) -> Runs:
    fields = Fields(path, "give a file that `relumip solve --sweep` wrote")
    fields.check_format(document, FORMAT, VERSION)
    return [
        (fields.take(run, "parameters", dict), parse_result(fields.take(run, "result", dict), path))
        for run in fields.take(document, "runs", list)
    ]


def settings(runs: Runs) -> tuple[tuple[str, ...], list[tuple[Cell, ...]]]:
    """The names of the parameters, and their values in each run."""
    names = tuple(dict.fromkeys(name for parameters, _ in runs for name in parameters))
    return names, [tuple(_cell(own.get(name)) for name in names) for own, _ in runs]


def _cell(value: Any) -> Cell:
    return value if value is None or isinstance(value, int | float) else str(value)


def scalars(result: Result) -> dict[Column, Cell]:
    """The variables and expressions without an index."""
    if not result.layout:
        return {Column(name, "variable"): value for name, value in result.variables.items()}
    return {
        Column(own["name"], own["kind"], own["unit"] or "", own["description"] or ""): (
            value_of(result, own["name"])
        )
        for table in result.layout
        if not table["sets"]
        for own in table["columns"]
    }


def overview(runs: Runs) -> Table:
    """A row for each run: how it ended, and its variables and expressions without an index."""
    names, values = settings(runs)
    found = [scalars(result) for _, result in runs]
    columns = tuple(dict.fromkeys(column for own in found for column in own))
    rows = tuple(
        (*setting, result.status, result.objective, result.gap, *map(own.get, columns))
        for setting, own, (_, result) in zip(values, found, runs, strict=True)
    )
    ending = (Column("Status", "text"), Column("Objective"), Column("Gap"))
    return Table("indexed", "Runs", names, (*ending, *columns), rows)


def indexed_tables(result: Result) -> list[Table]:
    return [table for table in quantity_tables(result) if table.kind == "indexed"]


def stacked(runs: Runs, tables_of: Callable[[Result], list[Table]]) -> list[Table]:
    """Each table with the rows of all runs, which have the parameters as their first indices."""
    names, values = settings(runs)
    rows: dict[Table, list[tuple[Cell, ...]]] = {}
    for setting, (_, result) in zip(values, runs, strict=True):
        for table in tables_of(result):
            empty = replace(table, index=(*names, *table.index), rows=())
            rows.setdefault(empty, []).extend((*setting, *row) for row in table.rows)
    return [replace(table, rows=tuple(own)) for table, own in rows.items()]


def side_by_side(table: Table, n_parameters: int) -> list[Table]:
    """From a stacked table, one for each of its columns, in which each run is a column."""
    n = len(table.index)
    runs = list(dict.fromkeys(row[:n_parameters] for row in table.rows))
    rows = {row[:n]: row for row in table.rows}
    members = list(dict.fromkeys(row[n_parameters:n] for row in table.rows))
    swept = ", ".join(table.index[:n_parameters])
    return [
        Table(
            table.kind,
            f"{column.heading} for each {swept}",
            table.index[n_parameters:],
            tuple(Column(", ".join(map(str, run))) for run in runs),
            tuple(
                (*own, *(rows[run + own][k] if run + own in rows else None for run in runs))
                for own in members
            ),
        )
        for k, column in enumerate(table.columns, n)
    ]
