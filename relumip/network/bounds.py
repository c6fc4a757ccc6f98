"""Intervals on nodes, and the statistics that measure them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from relumip.arrays import Floats, Indices, Mask

#: `exact` bounds are proven the tightest possible, `valid` ones come from a procedure that ran to
#: its end, and `stopped` ones from a run that met a limit. All three contain every reachable value.
Status = Literal["exact", "valid", "stopped", "infeasible"]

EVERY = slice(None)
#: The paper's authors count a neuron as dead if it never exceeds this.
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True, eq=False)
class Bounds:
    """A closed interval for each of several values. Open ends are infinite."""

    lower: Floats
    upper: Floats

    @staticmethod
    def unbounded(size: int) -> "Bounds":
        return Bounds(np.full(size, -np.inf), np.full(size, np.inf))

    @staticmethod
    def at(values: Floats) -> "Bounds":
        return Bounds(values.copy(), values.copy())

    @staticmethod
    def join(parts: Sequence["Bounds"]) -> "Bounds":
        lower = np.concatenate([np.empty(0), *(part.lower for part in parts)])
        return Bounds(lower, np.concatenate([np.empty(0), *(part.upper for part in parts)]))

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, which: slice | Indices | Mask) -> "Bounds":
        return Bounds(self.lower[which], self.upper[which])

    @property
    def width(self) -> Floats:
        return self.upper - self.lower

    @property
    def size(self) -> Floats:
        """The largest absolute value in each interval."""
        return np.maximum(np.abs(self.lower), np.abs(self.upper))

    @property
    def nearest_zero(self) -> Floats:
        """The value in each interval that is nearest to 0."""
        return np.clip(0.0, self.lower, self.upper)

    def widened(self, margin: Floats | float) -> "Bounds":
        return Bounds(self.lower - margin, self.upper + margin)

    @property
    def empty(self) -> bool:
        return bool(np.any(self.lower > self.upper))

    def covers(self, other: "Bounds") -> bool:
        return bool(np.all(self.lower <= other.lower) and np.all(other.upper <= self.upper))

    def intersect(self, other: "Bounds", at: slice | Indices | Mask = EVERY) -> "Bounds":
        """These bounds, with the entries `at` cut to `other`."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[at] = np.maximum(lower[at], other.lower)
        upper[at] = np.minimum(upper[at], other.upper)
        return Bounds(lower, upper)


@dataclass(frozen=True)
class Stats:
    """The paper's measures of a network's bounds.

    `mad` is the mean width over all nodes, as in the paper's tables. `mad_by_layer` adds up the
    layers' mean widths, as in its equation 19. `dead` is the paper's count too, which takes in
    neurons that are all but dead. Only `stability` decides which neurons lose their binaries.
    """

    mad: float
    mad_by_layer: float
    dead: int
    active: int
    unstable: int


def stability(bounds: Bounds) -> tuple[Mask, Mask, Mask]:
    """Which of the neurons with these bounds are dead, active and unstable."""
    dead = bounds.upper <= 0
    active = (bounds.lower >= 0) & ~dead
    return dead, active, ~(dead | active)


def census(neurons: Bounds) -> tuple[int, int, int]:
    """How many neurons are dead, active and unstable, as the paper counts them."""
    dead = neurons.upper <= _NEGLIGIBLE * min(1.0, float(neurons.width.max(initial=0.0)))
    active = (neurons.lower >= 0) & ~dead
    return int(dead.sum()), int(active.sum()), int((~dead & ~active).sum())


def statistics(layers: Sequence[slice], bounds: Bounds, is_relu: Mask) -> Stats:
    """Only the nodes that are ReLU neurons count as dead, active or unstable."""
    width = bounds.width
    by_layer = sum(float(width[layer].mean()) for layer in layers)
    return Stats(float(width.mean()), by_layer, *census(bounds[is_relu]))


def activations(bounds: Bounds, n_inputs: int) -> Bounds:
    """Bounds on what inputs and ReLU neurons pass on, from bounds on their values."""
    lower, upper = np.maximum(bounds.lower, 0.0), np.maximum(bounds.upper, 0.0)
    lower[:n_inputs], upper[:n_inputs] = bounds.lower[:n_inputs], bounds.upper[:n_inputs]
    return Bounds(lower, upper)


def mean_relative_distance(mad: float, best: float, loosest: float) -> float:
    """The paper's MRD (equation 20): 0 for the best bounds and 100 for those of LRR."""
    return 0.0 if loosest == best else 100 * abs(mad - best) / abs(loosest - best)
