"""What a solve and a sweep are asked for, and the steps that both take."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relumip.api.common import PathLike, as_path, limited
from relumip.api.sources import Source, Written
from relumip.errors import InputError, argument, either
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.solving.answer.result import Result, parse_result
from relumip.solving.attempt import stopped
from relumip.solving.fixing import Fix, read_fixes
from relumip.solving.improve.start import Start
from relumip.solving.options import Options, merged_options
from relumip.text.json import read_json

Outputs = PathLike | Sequence[PathLike] | None


@dataclass(frozen=True)
class Request:
    """`settings` are the `Options` that were given, or None for those that were not."""

    source: Source
    fix: Mapping[str, object]
    settings: Mapping[str, Any]

    def read(self, run: Run) -> tuple[Problem, dict[int, Fix], Options]:
        """Raises `Stopped` if the run is over first."""
        reading = limited(run, self.settings.get("time_limit"), self.settings.get("jobs"))
        problem = self.source.read(reading)
        options = merged_options(problem.options, problem.path, self.settings)
        fixes = read_fixes(problem, self.fix, takes_parameters=isinstance(self.source, Written))
        return problem, fixes, options


def unread(run: Run) -> Result:
    """The result of a run that was over before its problem was read."""
    return Result(status=stopped(run), seconds={"tighten": 0.0, "solve": 0.0, "total": run.elapsed})


def output_paths(output: Outputs) -> list[Path]:
    listed: Sequence[Any] = output if isinstance(output, list | tuple) else [output]
    return [path for item in listed if (path := as_path(item, "output")) is not None]


def warn_of_suffixes(targets: Sequence[Path], run: Run) -> None:
    for path in targets:
        if path.suffix.lower() not in ("", ".json", ".csv", ".xlsx", ".html", ".htm"):
            run.warn(
                f"{path} will hold JSON, as {path.suffix} is none of the formats; end the name in "
                ".csv, .xlsx, .html or .json"
            )


def subject_of(problem: Path | None) -> str:
    """For a page's title. Many files are called problem.yaml, so it has the folder's name too."""
    if problem is None:
        return "problem"
    whole = Path(os.path.normpath(problem.absolute()))
    return Path(whole.parent.name, whole.name).as_posix()


def sparing_tables(targets: Sequence[Path], run: Run) -> list[Path]:
    """Until a problem is read, any existing table may be one of its own, and is not replaced."""
    tables = [
        path for path in targets if path.suffix.lower() in (".csv", ".xlsx") and path.is_file()
    ]
    for path in tables:
        run.warn(f"{path} is left as it was, as the run ended before the problem was read")
    return [path for path in targets if path not in tables]


def read_start(start: Result | PathLike | None, run: Run) -> tuple[Start, ...]:
    """The solution of an earlier result, if it has one."""
    if start is None:
        return ()
    if not isinstance(start, Result):
        if not isinstance(start, str | os.PathLike):
            raise InputError(f"start must be a Result or its file, not a {type(start).__name__}")
        path = Path(start)
        if path.suffix.lower() in (".csv", ".xlsx", ".html"):
            remedy = either("add `-o result.json`", 'save it with `result.save("result.json")`')
            raise InputError(f"{argument('start', str(path))}: only JSON is read back; {remedy}")
        start = parse_result(read_json(path), path)
    if not start.variables:
        run.warn(f"the start is not used, as it has no solution (its status is {start.status})")
        return ()
    return (dict(start.variables),)


def fitting_starts(starts: Sequence[Start], problem: Problem, run: Run) -> tuple[Start, ...]:
    """Those that name any of the problem's variables."""
    names = {label.name for label in problem.column_labels[: problem.n_declared]}
    fitting = tuple(start for start in starts if not names.isdisjoint(start))
    if len(fitting) < len(starts):
        run.warn(f"the start is not used, as it has none of the variables of {problem.path}")
    return fitting
