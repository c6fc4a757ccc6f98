"""A call whose free inputs are integers, as a choice among the rows of its table.

    (inputs, outputs) = sum of w[k] * row[k],    sum of w[k] = 1,    w binary

Where every input has just two values, whole inputs make w whole, so it needs no binaries.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.builder import Builder
from relumip.network.bounds import Bounds
from relumip.network.ir import Network


@dataclass(frozen=True, eq=False)
class Table:
    """`choices` has a column for each row of `points`, which are values of the `inputs`."""

    inputs: Indices
    points: Floats
    choices: Indices

    def fill(self, values: Floats) -> None:
        """Complete `values` from its inputs."""
        values[self.choices[np.abs(self.points - values[self.inputs]).sum(axis=1).argmin()]] = 1.0


def add_table(builder: Builder, network: Network, box: Bounds, ends: Indices) -> Table:
    """`ends` are the columns of the inputs and then of the outputs."""
    steps = np.array(list(product(*(range(int(width) + 1) for width in box.width))))
    points = box.lower + steps
    free = np.concatenate([box.width > 0, np.ones(network.n_outputs, dtype=bool)])
    table = np.hstack([points, network.evaluate(points)])[:, free]
    choices = builder.add_shares(len(points), integer=bool(box.width.max() > 1))
    builder.add_entries(builder.add_rows(Bounds.at(np.ones(1))), choices, 1.0)
    rows = builder.add_rows(Bounds.at(table[0]))
    builder.add_entries(rows, ends[free], 1.0)
    builder.add_entries(rows, choices[:, None], table[0] - table)
    return Table(ends[: network.n_inputs], points, choices)
