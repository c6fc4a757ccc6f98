"""`solve`."""

import threading
from collections.abc import Mapping
from dataclasses import replace

from relumip.api.common import Listener, PathLike, as_path, check_destinations, limited, running
from relumip.errors import InputError
from relumip.milp.write import check_destination
from relumip.problem.load import load_problem
from relumip.run import Stopped
from relumip.solving.answer.result import Result
from relumip.solving.driver import solve_problem
from relumip.solving.options import merged_options


def solve(
    problem: PathLike,
    *,
    parameters: Mapping[str, object] | None = None,
    strategy: str | None = None,
    proc: str | None = None,
    limit: float | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    bounds_dir: PathLike | None = None,
    scip: Mapping[str, object] | None = None,
    write: PathLike | None = None,
    jobs: int | None = None,
    output: PathLike | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
    _started: float | None = None,
) -> Result:
    """Solve a problem file.

    The arguments are the flags of `relumip solve`; `parameters` is `--set`.

    One that is None comes from the file's `options`, or has its default. An infeasible problem or a
    limit is a status of the result, not an exception. Setting `stop`, from another thread or from
    `progress`, ends the run with the best solution so far.
    """
    path, target = as_path(problem, "problem"), as_path(output, "output")
    if path is None:
        raise InputError("problem must be the path of a problem file")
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
    with running(progress, stop, _started) as (run, warnings):
        check_destinations([target], [path])
        try:
            reading = limited(run, time_limit, jobs)
            loaded = load_problem(
                path, parameters or {}, reading, own_time_limit=time_limit is None
            )
        except Stopped:
            seconds = {"tighten": 0.0, "solve": 0.0, "total": run.elapsed}
            result = Result(
                status="interrupted" if run.interrupted else "time_limit", seconds=seconds
            )
        else:
            options = merged_options(loaded.options, path, given | paths)
            if options.write is not None:
                check_destination(options.write)
            check_destinations([target, options.write], loaded.files)
            result = solve_problem(loaded, options, limited(run, options.time_limit, options.jobs))
        result = replace(result, warnings=tuple(warnings))
        if target is not None:
            result.save(target)
        return result
