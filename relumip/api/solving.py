"""`solve`."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from relumip.api.common import Listener, PathLike, as_path, check_destinations, limited, running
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
from relumip.api.result import Result, public_result
from relumip.api.sources import Written, source_of
from relumip.files import same_file
from relumip.milp.write import check_destination
from relumip.run import Run, Stopped
from relumip.solving.fixing import solve_fixed


def solve(
    problem: PathLike | Mapping[str, object] | Any,
    *,
    parameters: Mapping[str, object] | None = None,
    networks: Mapping[str, object] | None = None,
    fix: Mapping[str, object] | None = None,
    start: Result | PathLike | None = None,
    strategy: str | None = None,
    proc: str | None = None,
    limit: float | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    bounds_dir: PathLike | None = None,
    scip: Mapping[str, object] | None = None,
    write: PathLike | None = None,
    jobs: int | None = None,
    output: Outputs = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
    _started: float | None = None,
    _wrote: Callable[[Path], object] = lambda _: None,
) -> Result:
    """Solve a problem file, a dict with the same sections, or a Pyomo model.

    `parameters` replaces the values of parameters, and `networks` adds networks or replaces their
    files. Data with labels, such as a Series, is matched to its sets by label. The other arguments
    are the flags of `relumip solve`, and `output` is one path or a list of them.

    One that is None comes from the problem's `options`, or has its default. An infeasible problem
    or a limit is a status of the result, not an exception. Setting `stop`, from another thread or
    from `progress`, ends the run with the best solution so far.
    """
    own_time_limit = time_limit is None
    source = source_of(problem, parameters, own_time_limit, networks, fix)
    path = Path(problem) if isinstance(problem, str | os.PathLike) else None
    targets = output_paths(output)
    given = {
        "strategy": strategy,
        "proc": proc,
        "limit": limit,
        "time_limit": time_limit,
        "gap": gap,
        "scip": scip,
        "jobs": jobs,
    }
    paths = {"bounds_dir": as_path(bounds_dir, "bounds_dir"), "write": as_path(write, "write")}
    request = Request(source, {} if fix is None else fix, given | paths)
    with running(progress, stop, _started) as (run, warnings):
        check_destinations(targets, [path])
        warn_of_suffixes(targets, run)
        starts = read_start(start, run)
        try:
            loaded, fixes, options = request.read(run)
        except Stopped:
            result = unread(run)
            targets = sparing_tables(targets, run)
        else:
            if options.write is not None:
                check_destination(options.write)
            check_destinations([*targets, options.write], loaded.files)
            options = replace(options, starts=fitting_starts(starts, loaded, run))
            solving = limited(run, options.time_limit, options.jobs)
            before = _stamp(options.write)
            result = solve_fixed(loaded, fixes, options, solving)
            if options.write is not None and _stamp(options.write) != before:
                _wrote(options.write)
            result = source.finish(loaded, fixes, result)
        is_empty = not result.variables and result.status in ("time_limit", "interrupted")
        if is_empty and starts and isinstance(start, str | os.PathLike):
            targets = _sparing(Path(start), targets, run)
        result = replace(result, warnings=tuple(warnings))
        if targets:
            from relumip.report.files import write_result

            for target in targets:
                run.step(f"writing {target}")
                write_result(result, target, subject_of(path))
                _wrote(target)
        return public_result(result, source.given_members if isinstance(source, Written) else {})


def _stamp(path: Path | None) -> object:
    """What tells a file from one that has replaced it. A solve may end before it has its MILP."""
    if path is None or not path.exists():
        return None
    facts = path.stat()
    return facts.st_ino, facts.st_mtime_ns


def _sparing(start: Path, targets: Sequence[Path], run: Run) -> list[Path]:
    """A run that was cut short must not replace the solution that it started from with none."""
    others = [target for target in targets if not same_file(target, start)]
    if len(others) < len(targets):
        run.warn(f"{start} is left as it was, as this run ended without a solution")
    return others
