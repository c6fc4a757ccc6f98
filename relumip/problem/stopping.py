"""Keeps reading within the run's time, and within the time limit that the file itself sets."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from relumip.collector import collector_paused
from relumip.errors import InputError
from relumip.run import Run
from relumip.text.decode import folded
from relumip.text.document import Value
from relumip.text.yaml import parse_yaml
from relumip.waiting import awaited

T = TypeVar("T")

_BETWEEN_CHECKS = 64
#: A line that starts with `options`, and the indented, empty or comment lines after it.
_OPTIONS = re.compile(r"""^["']?options["']? *:.*(\n([ #].*)?$){0,200}""", re.I | re.M)


def read_in_time(read: Callable[[Run], T], run: Run) -> T:
    """Raises `Stopped` as soon as the run is over, whatever `read` is doing."""
    with collector_paused():
        return awaited(read, run)


def checked(items: Iterable[T], run: Run) -> Iterator[T]:
    """The items, with a look at the clock after every few."""
    left = iter(items)

    def few() -> list[T]:
        run.check()
        return list(islice(left, _BETWEEN_CHECKS))

    return chain.from_iterable(iter(few, []))


def within_own_limit(run: Run, root: Value) -> Run:
    """The run, ending at the file's `time_limit`. Faults in it are for the options' reader."""
    with contextlib.suppress(InputError):
        for options in _under(root, "options"):
            for limit in _under(options, "time_limit"):
                deadline = run.started + limit.positive("time_limit")
                return replace(run, deadline=min(run.deadline, deadline))
    return run


def options_alone(text: str, path: Path, run: Run) -> Value:
    """The file with only its `options`, which may come after minutes' worth of data."""
    if found := _OPTIONS.search(text):
        with contextlib.suppress(InputError):
            return parse_yaml(found[0], path, run)
    return Value(str(path), None)


def _under(mapping: Value, name: str) -> list[Value]:
    return [value for key, value in mapping.entries(name) if folded(key.content) == folded(name)]
