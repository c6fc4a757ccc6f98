"""Chooses the leaves that are split, round after round, and says when that no longer pays."""

import math
from dataclasses import dataclass, field

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.solving import thresholds


@dataclass
class Focus:
    """A leaf's *excess* is how far the bound on the solutions through it is above the least bound.

    A leaf is split if its error may well make up for that. So leaves are the finer the nearer they
    are to the optimum, with about as many of each size.
    """

    #: The sum of the errors of the best leaves, and the mean of those.
    error: float = math.inf
    mean: float = 0.0
    _gaps: list[float] = field(default_factory=list)
    _n_misses: int = 0

    def begin(self, gap: float, errors: list[float]) -> bool:
        """Start a round, with the gap left and the best leaves' errors. False if it is no use."""
        self.error = sum(errors)
        self.mean = self.error / max(1, len(errors))
        gap = gap if gap < math.inf else self.error
        has_gained = gap < thresholds.REFINING_GAIN * min(self._gaps, default=math.inf)
        self._n_misses = 0 if has_gained else self._n_misses + 1
        self._gaps.append(gap)
        is_early = len(self._gaps) <= thresholds.REFINING_ROUNDS
        return is_early and self._n_misses <= thresholds.REFINING_MISSES

    def doubts_solution(self, gap: float) -> bool:
        """Whether the gap may be for want of a better solution, as the errors cannot explain it."""
        return gap > 2 * self.error or self._n_misses > 0

    def affords(self, n_leaves: int) -> bool:
        """The fewer, the longer nothing has been gained."""
        return bool(n_leaves * 8**self._n_misses <= thresholds.LEAVES)

    def is_slight(self, gap: float) -> bool:
        """Whether the leaves' error is little beside a gap that prices have left."""
        return self.error < thresholds.SLIGHT_ERROR * gap < math.inf

    def splits(self, excess: Floats, errors: Floats) -> Mask:
        """After a round without gain, the errors may have been judged too small."""
        reach = thresholds.ERRORS_IN_REACH * 2**self._n_misses
        is_near = excess <= reach * np.maximum(errors, self.mean * bool(self._n_misses))
        return is_near if self._n_misses else is_near & (errors >= 0.25 * self.mean)
