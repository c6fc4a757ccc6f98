"""Whole commands, timed from outside, and tables of the results."""

import json
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, get_args

import click

from relumip.batch.environment import environment
from relumip.batch.process import run_limited
from relumip.geometry.loading import Work, kernels_ready
from relumip.run import Run

Row = Sequence[object]
_MEMORY_MB = 8000


@dataclass(frozen=True)
class Timed:
    """`document` is what the command printed as JSON; it is empty if there was none."""

    seconds: float
    memory_mb: float
    document: dict[str, Any]
    stderr: str


def timed(*arguments: object, seconds: float = 3600, folder: Path | None = None) -> Timed:
    """Run `python -m ...`."""
    command = [sys.executable, "-m", *map(str, arguments)]
    with TemporaryDirectory() as scratch:
        ended = run_limited(command, folder or Path(scratch), seconds, _MEMORY_MB)
    start = f"\n{ended.stdout}".find("\n{")  # a peer may print warnings first
    document = json.loads(ended.stdout[start:]) if start >= 0 and ended.ending == "exited" else {}
    return Timed(ended.seconds, ended.memory_mb, document, ended.stderr)


def relumip(*arguments: object, repeats: int = 1) -> Timed:
    """The fastest of some runs of a command: noise only ever slows one."""
    runs = [timed("relumip", *arguments, "--json", "-q") for _ in range(repeats)]
    if failed := next((run for run in runs if not run.document), None):
        raise click.ClickException(f"relumip {arguments} failed: {failed.stderr}")
    return min(runs, key=lambda run: run.seconds)


def compile_kernels() -> None:
    """Fill the kernels' cache, so that no timed run has to."""
    for work in get_args(Work):
        kernels_ready(work, Run())


def print_table(headings: Sequence[str], rows: Iterable[Row]) -> None:
    """Markdown, a row as soon as it is measured."""
    click.echo(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for row in rows:
        click.echo(f"| {' | '.join(f'{x:.3g}' if isinstance(x, float) else str(x) for x in row)} |")


def print_machine() -> None:
    click.echo(", ".join(f"{name} {value}" for name, value in environment().items()))
