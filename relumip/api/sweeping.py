"""One solve for each value of a parameter.

Every other value is solved first, and each of the rest then gets its neighbours' solutions and
bounds. That order is the same for any number of cores, and a solve has one, so the answers are too.
"""

import secrets
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from relumip.api.common import Listener, PathLike, check_destinations, limited, running
from relumip.api.request import (
    Outputs,
    Request,
    fitting_starts,
    output_paths,
    read_start,
    sparing_tables,
    subject_of,
    unread,
    warn_of_suffixes,
)
from relumip.api.sources import Written
from relumip.errors import InputError, RelumipError
from relumip.network.tightened import Tightened
from relumip.problem.model import Problem
from relumip.problem.overrides import Swept
from relumip.run import Progress, Run, Stopped
from relumip.solving.answer.result import Result
from relumip.solving.fixing import Fix, solve_fixed
from relumip.solving.improve.start import Start
from relumip.solving.options import Options
from relumip.solving.prepare.store import Shelf, bounds_files
from relumip.text.numbers import plain_number
from relumip.workers import share_out

#: For each value, the swept parameter and its result.
Runs = list[tuple[dict[str, Any], Result]]
#: A process keeps the problems that it has checked, up to this size in all. It reads others again.
_KEPT_SIZE = 1_000_000


@dataclass(frozen=True)
class _Task:
    """One value. `key` tells its sweep from others, and `place` reads like `value 3/8`."""

    key: str
    name: str
    value: str
    place: str
    request: Request
    starts: tuple[Start, ...]
    stored: tuple[Path, ...] = ()
    bounds: tuple[Tightened, ...] = ()

    @property
    def label(self) -> str:
        return f"{self.name}={self.value}"


@dataclass(frozen=True)
class _Reading:
    """What reading a value's problem shows, or its `mistake`."""

    files: tuple[Path, ...] = ()
    jobs: int | None = None
    bounds_dir: Path | None = None
    mistake: str = ""


@dataclass(frozen=True)
class _Solved:
    result: Result
    bounds: tuple[Tightened, ...] = ()
    error: RelumipError | None = None


@dataclass(frozen=True)
class _Loaded:
    """A value's problem, with the warnings and the time that reading it took."""

    problem: Problem
    fixes: dict[int, Fix]
    options: Options
    warnings: tuple[str, ...]
    seconds: float

    @property
    def size(self) -> int:
        linear = self.problem.linear
        return int(linear.n_rows + linear.n_columns + linear.matrix.nnz)


@dataclass
class _Local:
    """What a process keeps between a sweep's tasks. Only the sweep's own process has its `run`."""

    run: Run | None = None
    kept: dict[object, Any] = field(default_factory=dict)
    #: By the task's place, the problems that wait for their solve.
    loaded: dict[str, _Loaded] = field(default_factory=dict)


_locals: dict[str, _Local] = {}


def sweep(
    problem: Path,
    name: str,
    values: Sequence[str],
    *,
    parameters: Mapping[str, object],
    fix: Mapping[str, object],
    start: Result | PathLike | None = None,
    output: Outputs = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
    wrote: Callable[[Path], object] = lambda _: None,
    **settings: Any,
) -> Runs:
    """The arguments are those of `solve`. The time limit is for each value."""
    if name.replace(" ", "") in (other.replace(" ", "") for other in parameters):
        raise InputError(f"{name} is given to both --set and --sweep; keep one")
    key, targets = secrets.token_hex(8), output_paths(output)
    with running(progress, stop, None) as (run, _):
        check_destinations(targets, [problem])
        warn_of_suffixes(targets, run)
        starts = read_start(start, run)
        is_open = settings.get("time_limit") is None
        tasks = [
            _Task(
                key,
                name,
                value,
                f"value {number}/{len(values)}",
                Request(
                    Written(problem, {**parameters, name: Swept(value)}, is_open), fix, settings
                ),
                starts,
            )
            for number, value in enumerate(values, 1)
        ]
        _locals[key] = _Local(run)
        try:
            # All values are read before any is solved, so that a mistake costs no work.
            first = _checked(tasks[:1], targets, limited(run, None, settings.get("jobs")))
            run = limited(run, None, first.jobs or settings.get("jobs"))
            _checked(tasks[1:], targets, run)
            stored = bounds_files(first.bounds_dir)
            results = _results([replace(task, stored=stored) for task in tasks], run)
        finally:
            del _locals[key]
        _pass_on_warnings(tasks, results, run)
        if not first.files:
            targets = sparing_tables(targets, run)
        runs = [({name: _typed(x)}, result) for x, result in zip(values, results, strict=True)]
        if targets:
            from relumip.report.files import write_sweep

            for target in targets:
                run.step(f"writing {target}")
                write_sweep(runs, target, subject_of(problem))
                wrote(target)
        return runs


def _results(tasks: Sequence[_Task], run: Run) -> list[Result]:
    leading = range(0, len(tasks), 2 if len(tasks) > 2 else 1)
    solved = _solved({number: tasks[number] for number in leading}, run)
    errors = [own.error for own in solved.values() if own.error is not None]
    if len(errors) == len(solved):
        raise errors[0]
    following = {
        number: _helped(task, [solved[n] for n in (number - 1, number + 1) if n in solved])
        for number, task in enumerate(tasks)
        if number not in solved
    }
    solved |= _solved(following, run)
    return [solved[number].result for number in range(len(tasks))]


def _checked(tasks: Sequence[_Task], targets: Sequence[Path], run: Run) -> _Reading:
    """Raises the first mistake. Returns the first reading."""
    readings = [reading or _Reading() for reading in share_out(_read, tasks, run)]
    for task, reading in zip(tasks, readings, strict=True):
        if reading.mistake.startswith(f"--sweep {task.name}:"):
            raise InputError(reading.mistake)
        if reading.mistake:
            raise InputError(f"with {task.label}: {reading.mistake}")
    check_destinations(targets, {path for reading in readings for path in reading.files})
    return next(iter(readings), _Reading())


def _solved(tasks: Mapping[int, _Task], run: Run) -> dict[int, _Solved]:
    answers = share_out(_solve, list(tasks.values()), run)
    skipped = _Solved(unread(replace(run, started=time.monotonic())))
    return {number: answer or skipped for number, answer in zip(tasks, answers, strict=True)}


def _helped(task: _Task, neighbours: Sequence[_Solved]) -> _Task:
    starts = [own.result.variables for own in neighbours if own.result.variables]
    if len(starts) == 2 and starts[0] == starts[1]:
        starts.pop()
    bounds = tuple(tightened for own in neighbours for tightened in own.bounds)
    return replace(task, starts=(*task.starts, *starts), bounds=bounds)


def _pass_on_warnings(tasks: Sequence[_Task], results: Sequence[Result], run: Run) -> None:
    """Each is given once, with the values that it is about, unless it is about all."""
    values: dict[str, list[str]] = {}
    for task, result in zip(tasks, results, strict=True):
        for warning in result.warnings:
            values.setdefault(warning, []).append(task.value)
    for warning, own in values.items():
        is_general = len(own) == len(tasks)
        run.warn(warning if is_general else f"with {tasks[0].name}={','.join(own)}: {warning}")


def _typed(value: str) -> float | str:
    number = plain_number(value)
    if number is None or not abs(number) < float("inf"):
        return value
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


# What follows runs in any process.


def _own_run(task: _Task, run: Run, warnings: list[str]) -> Run:
    """A run whose clock starts now. Its reports are shown if this is the sweep's own process."""
    local = _locals.setdefault(task.key, _Local())

    def listen(report: Progress) -> None:
        if report.kind == "warning":
            warnings.append(report.message)
        elif local.run is not None and local.run.listener is not None:
            local.run.listener(replace(report, message=f"{task.place}: {report.message}"))

    return replace(run, listener=listen, started=time.monotonic(), kept=local.kept)


def _load(task: _Task, run: Run, warnings: list[str]) -> _Loaded:
    """`warnings` is the list that the run adds to."""
    problem, fixes, options = task.request.read(run)
    return _Loaded(problem, fixes, options, tuple(warnings), run.elapsed)


def _read(task: _Task, run: Run) -> _Reading:
    warnings: list[str] = []
    run = _own_run(task, run, warnings)
    run.step(f"reading with {task.label}")
    try:
        loaded = _load(task, run, warnings)
    except InputError as error:
        return _Reading(mistake=str(error))
    if loaded.options.write is not None:
        raise InputError("--write saves one MILP, and a sweep has one for each value; use --set")
    waiting = _locals[task.key].loaded
    if loaded.size + sum(other.size for other in waiting.values()) <= _KEPT_SIZE:
        waiting[task.place] = loaded
    return _Reading(loaded.problem.files, loaded.options.jobs, loaded.options.bounds_dir)


def _solve(task: _Task, run: Run) -> _Solved:
    """A fault in one solve does not cost the others their answers."""
    warnings: list[str] = []
    run = _own_run(task, run, warnings)
    run.step(f"solving with {task.label}")
    shelf, error = Shelf(task.stored, task.bounds), None
    try:
        if loaded := _locals[task.key].loaded.pop(task.place, None):
            warnings += loaded.warnings
            run = replace(run, started=run.started - loaded.seconds)
        else:
            loaded = _load(task, run, warnings)
        starts = fitting_starts(task.starts, loaded.problem, run)
        options = replace(loaded.options, starts=starts, shelf=shelf)
        solving = limited(run, options.time_limit, 1)
        result = solve_fixed(loaded.problem, loaded.fixes, options, solving)
    except Stopped:
        result = unread(run)
    except RelumipError as fault:
        error = fault
        result = replace(unread(run), status="check_failed", reason=str(fault))
    run.step("done; waiting for the other values")
    result = replace(result, warnings=tuple(dict.fromkeys(warnings)))
    return _Solved(result, tuple(shelf.added), error)
