"""Whole commands, timed from outside, and tables of the results."""

import json
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from benchmarks import GENERATED, REFERENCE
from relumip.batch.environment import environment
from relumip.batch.process import run_limited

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


def benchmark_set() -> dict[str, list[str]]:
    """The arguments of `relumip solve` for each problem."""
    cases = {
        f"oil {depth}": [str(GENERATED / "oil" / "problem.yaml"), "--set", f"depth={depth}"]
        for depth in ("shallow", "deep")
    }
    for depth in ("wide", "huge"):
        if (GENERATED / "oil" / depth).is_dir():
            cases[f"oil {depth}"] = [*cases["oil deep"][:-1], f"depth={depth}"]
    for name in ("faults/twins/twin.yaml", "faults/twins/mono.yaml", "field/cars/problem.yaml"):
        if (path := REFERENCE / name).exists():
            cases[path.parent.name if path.stem == "problem" else path.stem] = [str(path)]
    for n in range(1, 7):
        cases[f"Q{n}"] = [str(GENERATED / "quadratic" / f"q{n}_0" / "problem.yaml")]
        if n > 1 and (REFERENCE / "quadratic").is_dir():
            cases[f"Q{n}"] = reference_quadratic(n, 0)
    for path in sorted(GENERATED.glob("set/*/problem.yaml")):
        cases[path.parent.name.replace("_", " ")] = [str(path)]
    return cases


def many_calls_set() -> dict[str, list[str]]:
    """The same for the problems with many calls: the reference ones that are there, then ours."""
    paths = {
        name: REFERENCE / "schedule" / f"{name}.yaml"
        for name in ("day", "week", "year", "switch", "ramp")
    }
    for size in (250, 1000):
        paths[f"enrolment_{size}"] = REFERENCE / "field" / "enrolment" / f"problem_{size}.yaml"
    for name in ("planting", "wine", "water", "workload"):
        paths[name] = REFERENCE / "field" / name / "problem.yaml"
    for path in sorted(GENERATED.glob("many/*/problem.yaml")):
        paths[path.parent.name] = path
    return {name: [str(path)] for name, path in paths.items() if path.exists()}


def smooth_set() -> dict[str, list[str]]:
    """The same for smooth networks without nonlinear terms, which their peers take too."""
    cases = {}
    least = str(GENERATED / "smooth" / "least_2" / "problem.yaml")
    for name, n in (("peaks", 2), ("t3", 3), ("t4", 4), ("t5", 5), ("s4", 4)):
        if (path := REFERENCE / "smooth" / f"{name}.onnx").exists():
            cases[name] = [least, "--set", f"n={n}", "--set", f"file={path}"]
    for path in sorted(GENERATED.glob("smooth/*/problem.yaml")):
        cases[path.parent.name] = [str(path)]
    return cases


def smooth_field_set() -> dict[str, list[str]]:
    """The same for the applications with smooth networks or products, if they are there."""
    field = REFERENCE / "field"
    names = ("reformer-sigmoid", "reformer-tanh", "peaks-polynomial", "enrolment-logistic")
    cases = {name: [str(field / name / "problem.yaml")] for name in names}
    avocado = str(field / "avocado" / "problem.yaml")
    for model in ("linear", "mlp"):
        cases[f"avocado {model}"] = [avocado, "--set", f"model={model}"]
    return cases if field.is_dir() else {}


def reference_quadratic(n: int, first: int) -> list[str]:
    chosen = (f"n={n}", f"f_file=q{n}_{first}", f"g_file=q{n}_{first + 1}")
    flags = (word for pair in chosen for word in ("--set", pair))
    return [str(REFERENCE / "quadratic" / "problem.yaml"), *flags]


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row as soon as it is measured."""
    click.echo(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for row in rows:
        click.echo(f"| {' | '.join(f'{x:.3g}' if isinstance(x, float) else str(x) for x in row)} |")


def print_machine() -> None:
    click.echo(", ".join(f"{name} {value}" for name, value in environment().items()))
