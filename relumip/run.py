"""What a long computation needs from its caller: a deadline, a stop signal and a listener."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar

if TYPE_CHECKING:
    from relumip.workers import Pool

Item = TypeVar("Item")


@dataclass(frozen=True)
class Progress:
    """One report from a run. Fields that do not apply are None.

    A `step` replaces the previous step, a `note` says what was chosen and why, a `notice` is
    worth a line of its own, and a `warning` is something that the user must see.
    """

    kind: Literal["step", "note", "notice", "warning"]
    message: str
    seconds: float
    fraction: float | None = None
    mad: float | None = None
    objective: float | None = None
    bound: float | None = None

    @property
    def gap(self) -> float | None:
        """How far the bound is from the objective, as a share of that."""
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / (abs(self.objective) or abs(self.bound) or 1.0)

    def __str__(self) -> str:
        done = "" if self.fraction is None else f" ({self.fraction:.0%})"
        figures = {"mean width": self.mad, "objective": self.objective, "bound": self.bound}
        shown = "".join(f", {name} {x:.7g}" for name, x in figures.items() if x is not None)
        gap = "" if self.gap is None else f", gap {percent(self.gap)}"
        return f"{self.seconds:6.1f} s  {self.message}{done}{shown}{gap}"


def percent(share: float) -> str:
    return f"{100 * share:.{2 if share < 0.1 else 3}g}%" if share < 9.99 else ">999%"


class Stopped(Exception):
    """The run is over, in a step that has nothing valid to return."""


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Run:
    """The clock, the stop signal, the cores and the listener of one command or library call.

    The clock may end a computation but never steers it: without a deadline, the same input gives
    the same output. Times are on `time.monotonic`.
    """

    jobs: int = 1
    listener: Callable[[Progress], None] | None = None
    deadline: float = math.inf
    started: float = field(default_factory=time.monotonic)
    interrupt: threading.Event = field(default_factory=threading.Event)
    #: The seconds spent on loading and compiling kernels, which are not part of a method's time.
    preparing: list[float] = field(default_factory=lambda: [0.0])
    #: The processes that `workers` keeps for the other `jobs`.
    pool: "Pool | None" = None
    #: What is read once for all the solves of a sweep.
    kept: dict[object, Any] = field(default_factory=dict)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    @property
    def interrupted(self) -> bool:
        return self.interrupt.is_set()

    @property
    def over(self) -> bool:
        """Whether the work must stop now and return what is valid so far."""
        return self.interrupted or time.monotonic() >= self.deadline

    def within(self, seconds: float | None) -> "Run":
        """This run, ending no later than `seconds` from now."""
        if seconds is None:
            return self
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def check(self) -> None:
        if self.over:
            raise Stopped

    def checked(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items of a long loop, which ends in `Stopped` if the run does."""
        for count, item in enumerate(items, 1):
            if count % 64 == 0:
                self.check()
            yield item

    def once(self, key: object, make: Callable[[], Item]) -> Item:
        """What `make` gives, which is kept under this key for as long as the command lasts."""
        if key not in self.kept:
            self.kept[key] = make()
        made: Item = self.kept[key]
        return made

    def quiet(self) -> "Run":
        return replace(self, listener=None)

    def prefixed(self, prefix: str) -> "Run":
        """This run, with `prefix` before each step's message."""

        def tell(progress: Progress) -> None:
            step = progress.kind == "step"
            self._tell(replace(progress, message=prefix + progress.message) if step else progress)

        return replace(self, listener=tell)

    def showing(self, figures: Callable[[], tuple[float | None, float | None]]) -> "Run":
        """This run, in which a step without an objective or a bound gets the present ones."""

        def tell(progress: Progress) -> None:
            if progress.kind == "step" and progress.objective is None and progress.bound is None:
                objective, bound = figures()
                progress = replace(progress, objective=objective, bound=bound)
            self._tell(progress)

        return self if self.listener is None else replace(self, listener=tell)

    @contextlib.contextmanager
    def preparation(self) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.preparing[0] += time.monotonic() - started

    def step(
        self,
        message: str,
        *,
        fraction: float | None = None,
        mad: float | None = None,
        objective: float | None = None,
        bound: float | None = None,
    ) -> None:
        self._tell(Progress("step", message, self.elapsed, fraction, mad, objective, bound))

    def note(self, message: str) -> None:
        self._tell(Progress("note", message, self.elapsed))

    def notify(self, message: str) -> None:
        self._tell(Progress("notice", message, self.elapsed))

    def warn(self, message: str) -> None:
        self._tell(Progress("warning", message, self.elapsed))

    def _tell(self, progress: Progress) -> None:
        if self.listener is not None:
            self.listener(progress)
