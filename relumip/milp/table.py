"""Columns that follow from a few integers, as a choice among the rows of their table.

    (integers, results) = sum of w[k] * row[k],    sum of w[k] = 1,    w binary

Where every integer has just two values, whole ones make w whole, so it needs no binaries.
"""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.builder import Builder
from relumip.network.bounds import Bounds


@dataclass(frozen=True, eq=False)
class Table:
    """`choices` has a column for each row of `points`, which are values of the `inputs`."""

    inputs: Indices
    points: Floats
    choices: Indices

    def fill(self, values: Floats) -> None:
        """Complete `values` from its inputs."""
        values[self.choices[np.abs(self.points - values[self.inputs]).sum(axis=1).argmin()]] = 1.0


def add_table(builder: Builder, inputs: Indices, points: Floats) -> Table:
    """A choice among these values of the integer columns `inputs`."""
    choices = builder.add_shares(len(points), integer=bool((np.ptp(points, axis=0) > 1).any()))
    builder.add_entries(builder.add_rows(Bounds.at(np.ones(1))), choices, 1.0)
    table = Table(inputs, points, choices)
    add_results(builder, table, inputs, points)
    return table


def add_results(builder: Builder, table: Table, columns: Indices, values: Floats) -> None:
    """The columns take the row of `values` that the table chooses."""
    rows = builder.add_rows(Bounds.at(values[0]))
    builder.add_entries(rows, columns, 1.0)
    builder.add_entries(rows, table.choices[:, None], values[0] - values)
