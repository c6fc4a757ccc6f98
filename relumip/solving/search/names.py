"""Variables that only name a function of calls' outputs, as `y` does in `y == 2 * f(x) + x[1]`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.problem.model import Problem


@dataclass(frozen=True, eq=False)
class Tie:
    """The equality `row`, solved for a column, which is `weights @ x[sources] + constant`.

    The numbers are rounded at most once, and not at all if it `is_exact`.
    """

    row: int
    sources: Indices
    weights: Floats
    constant: float
    is_exact: bool = False


@dataclass(frozen=True, eq=False)
class Equality:
    """The row that says `weights @ x[columns] == side`. No weight is 0."""

    row: int
    columns: Indices
    weights: Floats
    side: float

    def solved(self, pivot: int) -> Tie:
        """For the column `columns[pivot]`."""
        rest, weight = np.arange(len(self.columns)) != pivot, self.weights[pivot]
        weights = -self.weights[rest] / weight
        return Tie(self.row, self.columns[rest], weights, self.side / weight, abs(weight) == 1)


class Names:
    """Which variable an equality names depends on which of the others are known by then."""

    def __init__(self, problem: Problem, equalities: Sequence[Equality], widths: Floats) -> None:
        self._outputs = {column for call in problem.calls for column in call.outputs.tolist()}
        self._integer = problem.linear.integer
        self._widths = widths
        self._uses: dict[int, list[Equality]] = defaultdict(list)
        for equality in equalities:
            for column in equality.columns.tolist():
                self._uses[column].append(equality)

    def after(self, outputs: Iterable[int], is_known: Callable[[int], bool]) -> Mapping[int, Tie]:
        """The variables that these outputs settle, each as the one unknown left in an equality."""
        named: dict[int, Tie] = {}
        settled = list(outputs)
        while settled:
            for equality in self._uses.get(settled.pop(), ()):
                columns = equality.columns.tolist()
                unknown = [
                    c for c in columns if self._widths[c] > 0 and not (c in named or is_known(c))
                ]
                if len(unknown) != 1:
                    continue
                [column] = unknown
                if column not in self._outputs and not self._integer[column]:
                    named[column] = equality.solved(columns.index(column))
                    settled.append(column)
        return named

    def outputs_beside(self, columns: Iterable[int]) -> set[int]:
        """The outputs that share an equality with a variable among these columns."""
        equalities = (
            own for c in columns if c not in self._outputs for own in self._uses.get(c, ())
        )
        return {c for own in equalities for c in own.columns.tolist() if c in self._outputs}
