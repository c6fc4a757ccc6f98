"""Progress on stderr: a live line on a terminal, and a plain line now and then in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import click

from relumip.cli.invocation import Invocation, printable
from relumip.run import Progress, percent

if TYPE_CHECKING:
    from rich.console import Console

_DELAY, _TICK = 0.7, 0.2
#: In a log, the pause between lines grows with the run's length, up to this many seconds.
_LONGEST_PAUSE = 30.0
_LOG_WIDTH = 80


class _Screen:
    """Lines on stderr, below which one live line is drawn over and over.

    That takes only carriage returns. On Windows rich moves the cursor through the handle of
    stdout, which is never the console here. A log has no styles, so it does without rich.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._drawn = 0

    @cached_property
    def _console(self) -> "Console":
        from rich.console import Console

        return Console(stderr=True, highlight=False)

    @property
    def width(self) -> int:
        """A line that reaches the last column would move the cursor to the next."""
        return self._console.width - 1

    def say(self, line: str, style: str = "") -> None:
        with self._lock:
            self.erase()
            if sys.stderr and sys.stderr.isatty():
                from rich.text import Text

                self._console.print(Text(printable(line), style), soft_wrap=True)
            else:
                self._write(f"{printable(line)}\n")

    def draw(self, line: str) -> None:
        from rich.text import Text

        text = Text(printable(line).replace("\n", " ").expandtabs(), "cyan")
        text.truncate(self.width, overflow="crop")
        with self._lock:
            text.pad_right(max(0, self._drawn - text.cell_len))
            self._console.print(text, soft_wrap=True, end="")
            self._write("\r")
            self._drawn = text.cell_len

    def erase(self) -> None:
        with self._lock:
            if self._drawn:
                self._write(" " * self._drawn + "\r")
            self._drawn = 0

    def _write(self, text: str) -> None:
        click.echo(text, nl=False, err=True)


def fitted(report: Progress, width: int) -> str:
    """The step in so many columns. Where they are too few, the figures that say least are left out.

    Then the message is cut, so that the gap always shows.
    """
    head = f"{report.seconds:6.1f} s  "
    figures = {"mean width": report.mad, "best": report.objective, "bound": report.bound}
    parts = {name: f", {name} {x:.7g}" for name, x in figures.items() if x is not None}
    done = "" if report.fraction is None else f" ({report.fraction:.0%})"
    gap = "" if report.gap is None else f", gap {percent(report.gap)}"

    def room() -> int:
        return width - len(head + done + "".join(parts.values()) + gap)

    message = report.message
    for name in ("bound", "mean width") if gap else ("bound",) * ("mean width" in parts):
        if len(message) > room():
            parts.pop(name, None)
    if len(message) > room():
        message = message[: max(0, room() - 3)].rstrip() + "..."
    return f"{head}{message}{done}{''.join(parts.values())}{gap}"


@contextlib.contextmanager
def reporting(invocation: Invocation, first: str) -> Iterator[Callable[[Progress], None]]:
    screen = _Screen()
    done = threading.Event()
    latest = Progress("step", first, 0.0)

    def listen(report: Progress) -> None:
        nonlocal latest
        if report.kind == "step":
            latest = report
        elif report.kind == "warning":
            screen.say(f"warning: {report.message}", "bold yellow")
        elif report.kind == "notice" and not invocation.quiet:
            screen.say(report.message)
        elif invocation.verbose:
            screen.say(str(report), "dim")

    def line(width: int) -> str:
        return fitted(replace(latest, seconds=time.monotonic() - invocation.started), width)

    def show() -> None:
        if done.wait(_DELAY):
            return
        if sys.stderr.isatty():
            while not done.wait(_TICK):
                screen.draw(line(screen.width))
            screen.erase()
            return
        pause = _TICK
        while not done.wait(pause):
            screen.say(line(_LOG_WIDTH))
            pause = min(_LONGEST_PAUSE, max(2.0, 0.3 * (time.monotonic() - invocation.started)))

    ticker = threading.Thread(target=show if not invocation.quiet else None, daemon=True)
    ticker.start()
    try:
        yield listen
    finally:
        done.set()
        ticker.join()
