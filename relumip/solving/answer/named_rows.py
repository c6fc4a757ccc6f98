"""The rows of each constraint that the user has named."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.problem.model import Problem


@dataclass(frozen=True, eq=False)
class NamedRows:
    """`owners` has for each row its constraint's place in `names`, or -1."""

    names: list[str]
    owners: Indices

    @staticmethod
    def of(problem: Problem) -> "NamedRows":
        places: dict[str, int] = {}
        owners = np.full(problem.linear.n_rows, -1)
        owners[: problem.n_constraints] = [
            -1 if label.is_hull else places.setdefault(label.name, len(places))
            for label in problem.row_labels[: problem.n_constraints]
        ]
        return NamedRows(list(places), owners)

    def any(self, rows: Mask) -> Mask:
        """The constraints that have one of these rows."""
        return np.bincount(self.owners[rows & (self.owners >= 0)], minlength=len(self.names)) > 0

    def least(self, values: Floats, rows: Mask) -> Floats:
        """Each constraint's least value among these rows, or infinity."""
        least = np.full(len(self.names), np.inf)
        own = rows & (self.owners >= 0)
        np.minimum.at(least, self.owners[own], values[own])
        return least


def rows_that_apply(problem: Problem, values: Floats, slacks: Floats) -> Mask:
    """Those whose condition holds. Of an `or` that holds in several ways, the roomiest case's.

    Which of those the search took is chance. It stays where a constraint has more than one choice.
    """
    conditions, wanted = problem.conditions, problem.condition_values
    applies = problem.applies(values)
    cases: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row in np.flatnonzero(conditions[: problem.n_constraints] >= problem.n_declared).tolist():
        cases[int(conditions[row]), int(wanted[row])].append(row)
    for binaries in _lone_choices(problem) if cases else []:
        own = [cases[key] for b in binaries for key in ((b, 0), (b, 1)) if key in cases]
        rooms = [slacks[rows].min() for rows in own]
        if max(rooms, default=0.0) > 0 and any(applies[rows[0]] for rows in own):
            for number, rows in enumerate(own):
                applies[rows] = number == np.argmax(rooms)
    return applies


def _lone_choices(problem: Problem) -> list[list[int]]:
    """The binaries of each `or` that is its constraint's only hidden choice."""
    binaries: dict[str, list[int]] = defaultdict(list)
    counts: dict[str, int] = defaultdict(int)
    for column in range(problem.n_declared, problem.n_variables):
        if (choice := problem.column_labels[column].choice) is not None:
            name, position = choice
            binaries[name].append(column)
            counts[name] += position == 0
    return [own for name, own in binaries.items() if counts[name] == 1]
