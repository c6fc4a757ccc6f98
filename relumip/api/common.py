"""What the public functions share: their run, and checks on their paths."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from relumip.errors import InputError
from relumip.files import check_writable, same_file
from relumip.run import Progress, Run, available_cores
from relumip.scip.noise import without_solver_noise
from relumip.tightening.settings import check_count, check_seconds
from relumip.workers import pooled

PathLike = str | os.PathLike[str]
Listener = Callable[[Progress], object]


@contextlib.contextmanager
def running(
    progress: Listener | None, stop: threading.Event | None, started: float | None
) -> Iterator[tuple[Run, list[str]]]:
    """A run, and the list that its warnings are added to. Its threads and workers end with it."""
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, such as print, not {progress!r}")
    if stop is not None and not hasattr(stop, "is_set"):
        raise InputError(f"stop must be a threading.Event, not {stop!r}")
    warnings: list[str] = []

    def listen(report: Progress) -> None:
        if report.kind == "warning":
            if report.message in warnings:
                return
            warnings.append(report.message)
        if progress is not None:
            progress(report)

    run = Run(listener=listen, interrupt=stop or threading.Event())
    try:
        with without_solver_noise(), pooled(run) as run:
            yield run if started is None else replace(run, started=started), warnings
    except KeyboardInterrupt:
        run.interrupt.set()
        raise


def limited(run: Run, time_limit: float | None, jobs: int | None) -> Run:
    check_seconds("time limit", time_limit)
    jobs = available_cores() if jobs is None else jobs
    check_count("jobs", jobs)
    return replace(
        run,
        jobs=int(jobs),
        deadline=run.deadline if time_limit is None else run.started + time_limit,
    )


def as_path(value: PathLike | None, what: str) -> Path | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise InputError(f"{what} must be a path, not a {type(value).__name__}")
    return None if value is None else Path(value)


def check_destinations(destinations: Iterable[Path | None], sources: Iterable[Path | None]) -> None:
    """Each can be written, and would replace neither an input nor another."""
    taken = [path for path in sources if path is not None]
    for path in destinations:
        if path is not None:
            check_writable(path)
            is_stream = path.exists() and not path.is_file()
            if not is_stream and any(same_file(path, other) for other in taken):
                raise InputError(
                    f"{path}: is also read or written by this run; choose another file"
                )
            taken.append(path)
