"""A result as plain tables, from which the screen and every kind of file are made."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from relumip.solving.answer.result import Result, column_values, table_title, value_of

Cell = str | float | bool | None


def with_unit(name: str, unit: str | None, separator: str = " ") -> str:
    return f"{name}{separator}({unit})" if unit else name


@dataclass(frozen=True)
class Column:
    """`kind` is variable, expression, input, output, number or text. Unknown texts are empty."""

    name: str
    kind: str = "number"
    unit: str = ""
    description: str = ""

    @property
    def heading(self) -> str:
        return with_unit(self.name, self.unit)


@dataclass(frozen=True)
class Table:
    """A row has a cell for each of `index`, and then for each of `columns`. None is no value."""

    kind: Literal["scalars", "indexed", "calls", "constraints"]
    title: str
    index: tuple[str, ...]
    columns: tuple[Column, ...]
    rows: tuple[tuple[Cell, ...], ...]

    @property
    def headings(self) -> list[str]:
        return [*self.index, *(column.heading for column in self.columns)]


def all_tables(result: Result) -> list[Table]:
    """None of them is empty."""
    return [*quantity_tables(result), *call_tables(result), *constraint_tables(result)]


def quantity_tables(result: Result) -> list[Table]:
    """The variables and expressions: a table for each index set, and one for those without any."""
    if not result.layout:
        rows = tuple(result.variables.items())
        return [Table("scalars", table_title([]), ("Name",), (Column("Value"),), rows)] * bool(rows)
    return [(_indexed if own["sets"] else _scalars)(result, own) for own in result.layout]


def _column(declared: Mapping[str, Any]) -> Column:
    texts = declared["unit"] or "", declared["description"] or ""
    return Column(declared["name"], declared["kind"], *texts)


def _indexed(result: Result, layout: Mapping[str, Any]) -> Table:
    values = [column_values(result, layout, column) for column in layout["columns"]]
    rows = tuple((*index, *cells) for index, *cells in zip(layout["members"], *values, strict=True))
    columns = tuple(map(_column, layout["columns"]))
    return Table("indexed", table_title(layout["sets"]), tuple(layout["sets"]), columns, rows)


def _scalars(result: Result, layout: Mapping[str, Any]) -> Table:
    """A row for each name, with its unit and description if any name has one."""
    declared = layout["columns"]
    texts = [key for key in ("unit", "description") if any(own[key] for own in declared)]
    rows = tuple(
        (own["name"], value_of(result, own["name"]), *(own[key] or "" for key in texts))
        for own in declared
    )
    columns = (Column("Value"), *(Column(key.capitalize(), "text") for key in texts))
    return Table("scalars", table_title([]), ("Name",), columns, rows)


def call_tables(result: Result) -> list[Table]:
    """A table for each network. The last column names the inputs at the edge of its data."""
    rows = defaultdict(list)
    for call in result.calls:
        if "inputs" in call:
            edges = ", ".join(call["at_edge"])
            rows[call["network"]].append((call["name"], *call["inputs"], *call["outputs"], edges))
    tables = []
    for network in result.networks:
        columns = (
            *(Column(name, "input") for name in network["inputs"]),
            *(Column(name, "output") for name in network["outputs"]),
            Column("At the edge of the data", "text"),
        )
        if own := tuple(rows[network["name"]]):
            tables.append(Table("calls", network["name"], ("Call",), columns, own))
    return tables


def constraint_tables(result: Result) -> list[Table]:
    """One table, or none if there are no constraints."""
    rows = tuple(
        (name, own["slack"], own["binding"], own["price"])
        for name, own in result.constraints.items()
    )
    columns = (Column("Slack"), Column("Binding", "text"), Column("Price"))
    return [Table("constraints", "Constraints", ("Constraint",), columns, rows)] * bool(rows)
