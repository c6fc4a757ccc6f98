"""Dives into several boxes at once. The kernel does not hold Python's lock, so threads will do."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from relumip.arrays import Floats
from relumip.geometry.dive import Diver

#: A bound on the objective's node, and the box that it holds for.
Part = tuple[float, Floats]


@dataclass(frozen=True, eq=False)
class Dive:
    """What `Diver.dive` gives, its last point, and what it added to the history of splits."""

    ending: int
    spent: int
    parts: list[Part]
    point: Floats
    learnt: Floats


class Divers:
    """All dives of a batch start from the same history, so it does not matter who makes which."""

    def __init__(self, make: Callable[[], Diver], threads: ThreadPoolExecutor) -> None:
        self._make = make
        self._threads = threads
        self._idle: queue.SimpleQueue[Diver] = queue.SimpleQueue()
        first = make()
        self._history = first.history.copy()
        self._idle.put(first)

    def dive(self, parts: Sequence[Part], cutoff: float, budget: int) -> list[Dive]:
        def one(part: Part) -> Dive:
            try:
                diver = self._idle.get_nowait()
            except queue.Empty:
                diver = self._make()
            diver.history[:] = self._history
            found = diver.dive(*part, cutoff, budget)
            dive = Dive(*found, diver.point.copy(), diver.history - self._history)
            self._idle.put(diver)
            return dive

        dives = list(self._threads.map(one, parts) if len(parts) > 1 else map(one, parts))
        for dive in dives:
            self._history += dive.learnt
        return dives
