"""Running one job: its command, and the record of how that ended."""

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from relumip.batch.job import Job
from relumip.batch.process import Exit, run_limited
from relumip.batch.record import Record, measures
from relumip.text.decode import file_beside

#: A command keeps its own time limit and reports what it has. It is killed only this much later.
_GRACE_SHARE, _GRACE_SECONDS = 1.1, 30.0
_MESSAGE_CHARACTERS = 2000


@dataclass(frozen=True)
class Outcome:
    """A job's record, and the bounds file or result that it printed, if any."""

    record: Record
    document: str = ""


@dataclass(frozen=True)
class Command:
    """What a user would type for a job, and its limits. `domain` is a path, or empty."""

    name: str
    file: str
    domain: str
    flags: tuple[str, ...]
    seconds: float
    memory_mb: float

    @staticmethod
    def of(job: Job) -> "Command":
        """It has one core unless the job's settings say more."""
        settings = {"jobs": "1", **job.settings, "time_limit": f"{job.time_limit:g}"}
        domain = settings.pop("domain", "")
        return Command(
            job.command,
            str(job.path),
            domain and str(file_beside(job.path, domain)),
            tuple(_flag(key, value) for key, value in settings.items() if value),
            _GRACE_SHARE * job.time_limit + _GRACE_SECONDS,
            job.memory_limit,
        )

    def moved(self, place: Callable[[str], str]) -> "Command":
        """The same command, with each of its files at `place(path)`."""
        return replace(self, file=place(self.file), domain=self.domain and place(self.domain))


def _flag(key: str, value: str) -> str:
    flag, _, name = key.partition(".")
    return f"--{flag.replace('_', '-')}={f'{name}=' if name else ''}{value}"


def run_command(
    command: Command, interrupted: Callable[[], bool], variables: Mapping[str, str]
) -> Exit:
    arguments = [sys.executable, "-m", "relumip", command.name, command.file, *command.flags]
    if command.domain:
        arguments.append(f"--domain={command.domain}")
    arguments += ["--json", "-q"]
    # Windows cannot remove the folder until the last process that was killed in it has gone.
    with TemporaryDirectory(prefix="relumip-job-", ignore_cleanup_errors=True) as scratch:
        return run_limited(
            arguments, Path(scratch), command.seconds, command.memory_mb, interrupted, variables
        )


def outcome_of(job: Job, ended: Exit) -> Outcome:
    record = Record.of(
        job,
        "error",
        seconds=ended.seconds,
        memory_mb=ended.memory_mb,
        message=ended.stderr.strip()[-_MESSAGE_CHARACTERS:],
        environment=ended.environment,
    )
    if ended.ending != "exited":
        causes = {
            "killed": f"did not stop at its time_limit of {job.time_limit:g} s",
            "out_of_memory": f"passed its memory_limit of {job.memory_limit:g} MB",
            "interrupted": "was interrupted",
        }
        return Outcome(replace(record, status=ended.ending, message=causes[ended.ending]))
    try:
        document = json.loads(ended.stdout)
    except ValueError:
        return Outcome(replace(record, message=record.message or f"ended with code {ended.code}"))
    # An interrupted `tighten` says `stopped`, as it does at its time limit.
    status = "interrupted" if ended.interrupted else document["status"]
    figures = measures(job.command, document)
    return Outcome(replace(record, status=status, **figures), ended.stdout)
