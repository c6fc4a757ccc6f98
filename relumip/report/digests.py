"""Tables that sum up a result for a reader: edges of the data, calls and binding constraints."""

from collections import Counter
from dataclasses import replace

from relumip.report.tables import Cell, Column, Table, call_tables
from relumip.solving.answer.result import Result
from relumip.text.listing import listing


def edge_tables(result: Result) -> list[Table]:
    """A row for each input that is at the edge of its data in some call."""
    calls = [call for call in result.calls if "inputs" in call]
    totals = Counter(call["network"] for call in calls)
    found: dict[tuple[str, str], list[str]] = {}
    for call in calls:
        for name in call["at_edge"]:
            found.setdefault((call["network"], name), []).append(call["name"])
    rows = tuple(
        (network, name, f"{len(own):,} of {totals[network]:,}", listing(own, 2))
        for (network, name), own in found.items()
    )
    columns = (Column("Calls", "text"), Column("Which", "text"))
    title = "Inputs at the edge of the data"
    return [Table("calls", title, ("Network", "Input"), columns, rows)] * bool(rows)


def joined_call_tables(result: Result) -> list[Table]:
    """Networks whose columns are alike, as a family's are, share a table."""
    alike: dict[tuple[Column, ...], list[Table]] = {}
    for table in call_tables(result):
        alike.setdefault(table.columns, []).append(table)
    joined = []
    for columns, tables in alike.items():
        rows = tuple(row for table in tables for row in table.rows)
        end = None if any(row[-1] for row in rows) else -1  # no call is at an edge
        title = f"Calls of {listing([table.title for table in tables], 3)}"
        rows = tuple(row[:end] for row in rows)
        joined.append(replace(tables[0], title=title, columns=columns[:end], rows=rows))
    return joined


def binding_tables(result: Result) -> list[Table]:
    """A row for each binding constraint. The largest prices come first."""
    rows = [(name, own["price"]) for name, own in result.constraints.items() if own["binding"]]
    rows.sort(key=lambda row: -abs(row[1] or 0.0))
    table = Table("constraints", "Prices", ("Constraint",), (Column("Price"),), tuple(rows))
    return [table] * bool(rows)


def family_tables(result: Result) -> list[Table]:
    """A row for each constraint as the problem names it, with all its elements together."""
    totals = Counter(name.partition("[")[0] for name in result.constraints)
    prices: dict[str, list[float | None]] = {}
    for name, own in result.constraints.items():
        if own["binding"]:
            prices.setdefault(name.partition("[")[0], []).append(own["price"])
    rows: list[tuple[Cell, ...]] = []
    for family, found in prices.items():
        known = [price for price in found if price is not None]
        ends = min(known, default=None), max(known, default=None)
        rows.append((family, f"{len(found):,} of {totals[family]:,}", *ends))
    columns = (Column("Binding", "text"), Column("Lowest price"), Column("Highest price"))
    return [Table("constraints", "By name", ("Constraint",), columns, tuple(rows))] * bool(rows)
