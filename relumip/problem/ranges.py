"""The range of each column of a draft, from the variables' declared bounds alone."""

from collections.abc import Sequence

import numpy as np

from relumip.network.bounds import Bounds
from relumip.problem.draft import Draft
from relumip.problem.model import Call
from relumip.problem.values import Linear


class Ranges:
    """Keeps up with a draft as it grows. The outputs of calls have no ends."""

    def __init__(self) -> None:
        self._n_steps = 0
        self._computed: dict[int, tuple[float, float]] = {}
        #: The value of each column that stands for a number.
        self.constants: dict[int, float] = {}

    def of(self, draft: Draft, columns: Sequence[int]) -> Bounds:
        for step in draft.steps[self._n_steps :]:
            if isinstance(step, Call):
                continue
            lows, highs = zip(*(self.of_sum(draft, piece) for piece in step.pieces), strict=True)
            low, high = max(lows), max(highs)
            if step.switch is not None:
                low, high = min(low, 0.0), max(high, 0.0)
            elif len(step.pieces) == 1 and not step.pieces[0].weights:
                self.constants[step.column] = low
            self._computed[step.column] = low, high
        self._n_steps = len(draft.steps)
        return Bounds(*np.array([self._column(draft, column) for column in columns]).T)

    def _column(self, draft: Draft, column: int) -> tuple[float, float]:
        own = draft.columns[column]
        return self._computed.get(column, (own.lower, own.upper))

    def of_sum(self, draft: Draft, value: Linear) -> tuple[float, float]:
        """Columns that were defined since the last call of `of` have no ends."""
        low = high = value.constant
        for column, weight in value.weights.items():
            least, most = sorted(weight * end for end in self._column(draft, column))
            low += least
            high += most
        return low, high
