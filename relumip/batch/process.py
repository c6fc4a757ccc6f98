"""A command in a process of its own, held to a time and a memory limit."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import psutil

from relumip.batch.environment import environment

_POLL_SECONDS = 0.1
#: Jobs run side by side, so the numerical libraries must not each take every core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

Ending = Literal["exited", "killed", "out_of_memory", "interrupted"]


@dataclass(frozen=True)
class Exit:
    """How a process ended, and on what machine.

    `memory_mb` is the most that it and its children were seen to hold.
    """

    ending: Ending
    code: int
    stdout: str
    stderr: str
    seconds: float
    memory_mb: float
    environment: Mapping[str, str]

    @property
    def interrupted(self) -> bool:
        """By its caller, or by a signal of its own."""
        return self.ending == "interrupted" or self.code == 130


def run_limited(
    arguments: Sequence[str],
    folder: Path,
    seconds: float,
    memory_mb: float,
    interrupted: Callable[[], bool] = lambda: False,
    variables: Mapping[str, str] | None = None,
) -> Exit:
    """Run a command in `folder`, and end it with its children when it passes a limit.

    `variables` are added to its environment.

    Resident memory is watched from outside. A limit on address space would not do: compilers and
    thread pools reserve far more than they use.
    """
    started = time.monotonic()
    peak = 0.0
    ending: Ending = "exited"
    with subprocess.Popen(
        arguments,
        cwd=folder,
        env={**os.environ, **_ONE_THREAD, **(variables or {}), "PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    ) as process:
        family: set[psutil.Process] = set()
        with contextlib.suppress(psutil.NoSuchProcess):  # only Linux still lists one that has ended
            family.add(psutil.Process(process.pid))
        while True:
            try:
                stdout, stderr = process.communicate(timeout=_POLL_SECONDS)
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, _survey(family))
            if interrupted():
                ending = "interrupted"
            elif peak > memory_mb:
                ending = "out_of_memory"
            elif time.monotonic() - started > seconds:
                ending = "killed"
            if ending != "exited" or process.poll() is not None:
                _kill(family)
    elapsed = time.monotonic() - started
    return Exit(ending, process.returncode, stdout, stderr, elapsed, peak, environment())


def _survey(family: set[psutil.Process]) -> float:
    """Add the members' children to `family`, and return its resident megabytes."""
    for member in list(family):
        with contextlib.suppress(psutil.Error):
            family.update(member.children())
    resident = 0
    for member in family:
        with contextlib.suppress(psutil.Error):
            resident += member.memory_info().rss
    return resident / 2**20


def _kill(family: set[psutil.Process]) -> None:
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
