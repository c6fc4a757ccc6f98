"""A cap on the work that goes into describing a solution."""

from relumip.run import Run

#: Work is in about microseconds. This much is done between looks at the clock, and so a small
#: problem is described in full even after its time limit.
_BETWEEN_CHECKS = 100_000


class Exhausted(Exception):
    """The work that was allowed is done."""


class Effort:
    def __init__(self, allowed: float, run: Run) -> None:
        self.run = run
        self._left = allowed
        self._unchecked = 0.0

    def spend(self, work: float) -> None:
        """Raises `Exhausted`, or `Stopped` if the run is over."""
        self._left -= work
        self._unchecked += work
        if self._left < 0:
            raise Exhausted
        if self._unchecked > _BETWEEN_CHECKS:
            self.run.check()
            self._unchecked = 0.0
