"""A solution on the screen: its values, its networks' calls, and the constraints that bind."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import click

from relumip.cli.columns import Row, print_remark, print_table
from relumip.problem.values import spelt
from relumip.report.tables import Cell, Column, Table, quantity_tables, with_unit
from relumip.solving.answer.result import Result
from relumip.text.listing import listing

#: A longer table shows only its first rows.
_LONG, _FIRST_ROWS = 50, 24
#: So does one with more values, and a network's calls are summed up beyond the second number.
_CELLS, _CALL_CELLS = 400, 60
_ZERO_RUN = 5
#: A set with up to this many members may become columns, in a table with several sets.
_ACROSS = 12
#: More calls of a network, or binding elements of a constraint, are summed up.
_LISTED = 12
_DIGITS = 6
#: Beside the largest value in its column, this is rounding.
_NOISE = 1e-12
_POINTER = "-o FILE saves them all, as .xlsx, .csv, .html or .json"


def print_solution(result: Result) -> None:
    for table in quantity_tables(result):
        _print_values(_pivoted(table))
    _print_calls(result)
    _print_constraints(result.constraints)


def _print_values(table: Table) -> None:
    n_names = len(table.index)
    columns: list[Sequence[Any]] = list(zip(*table.rows, strict=True))
    if table.kind == "scalars":
        units = columns[2] if table.headings[2:3] == ["Unit"] else [""] * len(table.rows)
        names = [list(map(with_unit, columns[0], units))]
        numbers = [[_number(value, 8) for value in columns[1]]]
        headings = table.headings[:2]
    else:
        names = [list(map(spelt, column)) for column in columns[:n_names]]
        numbers = list(map(_aligned, columns[n_names:]))
        own = (with_unit(column.name, column.unit, "\n") for column in table.columns)
        headings = [*table.index, *own]
    rows = _without_zeros(list(zip(*names, *numbers, strict=True)), n_names)
    print_table(headings, _shortened(rows, len(numbers)), n_names)


def _pivoted(table: Table) -> Table:
    """The smallest of several sets becomes columns, unless most cells would then be empty."""
    n_sets = len(table.index)
    if n_sets < 2:
        return table
    members = [list(dict.fromkeys(row[k] for row in table.rows)) for k in range(n_sets)]
    across = min(reversed(range(n_sets)), key=lambda k: len(members[k]))
    lines: dict[tuple[Cell, ...], dict[Any, tuple[Cell, ...]]] = {}
    for row in table.rows:
        lines.setdefault(row[:across] + row[across + 1 : n_sets], {})[row[across]] = row[n_sets:]
    count = len(members[across])
    if count > _ACROSS or len(lines) * count > 2 * len(table.rows):
        return table

    def heading(column: Column, member: Any) -> str:
        index = (spelt(member) if k == across else ":" for k in range(n_sets))
        return f"{column.name}\n[{','.join(index)}]"

    places = [(k, member) for k in range(len(table.columns)) for member in members[across]]
    return replace(
        table,
        index=table.index[:across] + table.index[across + 1 :],
        columns=tuple(
            replace(table.columns[k], name=heading(table.columns[k], member))
            for k, member in places
        ),
        rows=tuple(
            (*index, *(line[member][k] if member in line else None for k, member in places))
            for index, line in lines.items()
        ),
    )


#: A line of a table, and the number of rows that it stands for.
_Line = tuple[Row, int]


def _without_zeros(rows: Sequence[Sequence[str]], n_names: int) -> list[_Line]:
    lines: list[_Line] = []
    for is_zero, group in groupby(rows, lambda row: set(row[n_names:]) - {""} == {"0"}):
        run = list(group)
        if is_zero and len(run) >= _ZERO_RUN:
            first, last = (",".join(row[:n_names]) for row in (run[0], run[-1]))
            lines.append((f"... {len(run):,} rows of zeros, from {first} to {last}", len(run)))
        else:
            lines += [(row, 1) for row in run]
    return lines


def _shortened(lines: Sequence[_Line], n_columns: int = 1) -> list[Row]:
    fitting = max(4, _CELLS // max(1, n_columns))
    if len(lines) <= min(_LONG, fitting):
        return [row for row, _ in lines]
    shown = min(_FIRST_ROWS, fitting * 3 // 4)
    count = sum(count for _, count in lines[shown:])
    return [*(row for row, _ in lines[:shown]), f"... {count:,} more rows; {_POINTER}"]


def _print_calls(result: Result) -> None:
    """Networks whose inputs and outputs have the same names share a table."""
    calls: dict[str, list[Mapping[str, Any]]] = {}
    for call in result.calls:
        if "inputs" in call:
            calls.setdefault(call["network"], []).append(call)
    groups: dict[tuple[tuple[str, ...], ...], list[Mapping[str, Any]]] = {}
    for network in result.networks:
        key = tuple(network["inputs"]), tuple(network["outputs"])
        groups.setdefault(key, []).extend(calls.get(network["name"], []))
    for (inputs, outputs), group in groups.items():
        n_ends = len(inputs) + len(outputs)
        if len(group) == 1 or (group and n_ends > 2 * _LISTED):
            _print_call(inputs, outputs, group)
        elif len(group) > _LISTED or len(group) * n_ends > _CALL_CELLS:
            _print_ranges(inputs, outputs, group)
        elif group:
            columns = zip(*(_marked(call, inputs) for call in group), strict=True)
            names = [call["name"] for call in group]
            rows = list(zip(names, *map(_lined_up, columns), strict=True))
            print_table(["Call", *inputs, *outputs], rows)
    if any(call["at_edge"] for group in groups.values() for call in group):
        print_remark("* at the edge of the network's data")


def _print_call(
    inputs: Sequence[str], outputs: Sequence[str], calls: Sequence[Mapping[str, Any]]
) -> None:
    """The first of these calls, with a row for each input and output."""
    call = calls[0]
    cells = _lined_up(_marked(call, inputs))
    rows: list[Row] = []
    for kind, names, values in (("in", inputs, cells), ("out", outputs, cells[len(inputs) :])):
        own = [[kind, name, value] for name, value in zip(names, values, strict=False)]
        rows += own if len(own) <= 2 * _LISTED else own[:_LISTED]
        if len(own) > 2 * _LISTED:
            rows.append(f"... {len(own) - _LISTED:,} more {kind}puts; {_POINTER}")
    if len(calls) > 1:
        rows.append(f"... {len(calls) - 1:,} more calls; {_POINTER}")
    print_table(["", call["network"], "Value"], rows, n_names=2)


def _print_ranges(
    inputs: Sequence[str], outputs: Sequence[str], calls: Sequence[Mapping[str, Any]]
) -> None:
    names = list(dict.fromkeys(call["network"] for call in calls))
    title = listing(names, 1)
    rows = []
    for position, column in enumerate(zip(*map(_ends, calls), strict=True)):
        is_input = position < len(inputs)
        name = (*inputs, *outputs)[position]
        known = [value for value in column if value is not None]
        count = is_input and sum(name in call["at_edge"] for call in calls)
        ends = (_number(end(known, default=None)) for end in (min, max))
        edge = f"{count:,} call{'s' * (count > 1)}*" if count else ""
        rows.append(["in" if is_input else "out", name, *ends, edge])
    headings = ["", f"{title}, {len(calls):,} calls", "Least", "Most", "At the edge"]
    kept = None if any(row[-1] for row in rows) else -1
    print_table(headings[:kept], [row[:kept] for row in rows], n_names=2)


def _ends(call: Mapping[str, Any]) -> list[float | None]:
    return [*call["inputs"], *call["outputs"]]


def _marked(call: Mapping[str, Any], inputs: Sequence[str]) -> list[str]:
    at_edge = set(call["at_edge"])
    pairs = zip(inputs, call["inputs"], strict=True)
    cells = [_number(value) + "*" * (name in at_edge) for name, value in pairs]
    return [*cells, *map(_number, call["outputs"])]


def _lined_up(column: Sequence[str]) -> list[str]:
    """The marks stand to the right of all the numbers."""
    gap = " " * any(cell.endswith("*") for cell in column)
    return [cell if cell.endswith("*") else cell + gap for cell in column]


def _print_constraints(constraints: Mapping[str, Mapping[str, Any]]) -> None:
    """Elements of one constraint are summed up if they are many, or all have the same price."""
    families: dict[str, list[str]] = {}
    for name in constraints:
        families.setdefault(name.partition("[")[0], []).append(name)
    rows = []
    is_summed = False
    for family, names in families.items():
        prices = {
            name: constraints[name]["price"] for name in names if constraints[name]["binding"]
        }
        known = [price for price in prices.values() if price is not None]
        if len(prices) <= (_LISTED if len(set(prices.values())) > 1 else 2):
            rows += [[name, _number(price) or "none"] for name, price in prices.items()]
            continue
        is_summed = is_summed or len(set(prices.values())) > 1
        ends = dict.fromkeys(_number(end(known, default=None)) for end in (min, max))
        lacking = f", or none for {len(prices) - len(known):,}" * (0 < len(known) < len(prices))
        name = f"{family}: {len(prices):,} of {len(names):,}"
        rows.append([name, (" to ".join(ends) or "none") + lacking])
    if not rows:
        if constraints:
            click.echo()
            print_remark("No constraint is binding.")
        return
    has_none = any("none" in price for _, price in rows)
    print_table(["Binding constraint", "Price"], _shortened([(row, 1) for row in rows]))
    print_remark(
        "A price is how fast the objective worsens as the constraint is tightened, or an "
        "equality's right side is raised, with the integers fixed."
        + " There is none if that leaves no solution, or this one is no local optimum." * has_none
        + " -o FILE saves all." * is_summed
    )


def _number(value: float | None, digits: int = _DIGITS) -> str:
    if value is None:
        return ""
    if isinstance(value, int) or 10**digits <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def _aligned(values: Sequence[float | None]) -> list[str]:
    """With equally many decimals, unless that would leave a value with under three digits."""
    largest = max((abs(value) for value in values if value is not None), default=0.0)
    values = [0 if value and abs(value) < _NOISE * min(largest, 1e3) else value for value in values]
    sizes = [abs(value) for value in values if value]
    if not sizes or not 1e-3 <= largest < 1e12:
        return list(map(_number, values))
    decimals = max(0, _DIGITS - 1 - math.floor(math.log10(largest)))
    rounded = [round(size, decimals) for size in sizes]
    exact = (k for k in range(decimals) if all(round(size, k) == size for size in rounded))
    fewest = next(exact, decimals)
    return [
        f"{value:.{fewest}f}" if value and abs(value) >= 10 ** (2 - decimals) else _number(value, 3)
        for value in values
    ]
