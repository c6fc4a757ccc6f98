"""`relumip solve`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from relumip.cli import invocation as shared
from relumip.cli.invocation import PATH, Invocation

_EXIT_CODES = {
    "optimal": 0,
    "check_failed": shared.FAILED,
    "infeasible": shared.INFEASIBLE,
    "unbounded": shared.INFEASIBLE,
    "time_limit": shared.AT_LIMIT,
    "interrupted": shared.INTERRUPTED,
}


@click.command("solve")
@click.argument("problem", type=PATH)
@shared.set_option
@shared.pairs_option("--fix", help="Hold a variable, or one element, at a value.")
@click.option("--start", type=PATH, metavar="FILE", help="Start from this earlier JSON result.")
@click.option(
    "--sweep",
    metavar="NAME=A,B,C",
    multiple=True,
    callback=shared.swept,
    help="Solve for each value of a parameter. --time-limit is then for each.",
)
@click.option(
    "--strategy", metavar="NAME", help="auto, or plain for the paper's method.  [default: auto]"
)
@click.option("--proc", metavar="P", help="How each network is tightened, as for `tighten`.")
@shared.limit_option
@shared.time_limit_option
@click.option(
    "--gap",
    type=float,
    metavar="G",
    help="The relative gap that counts as optimal.  [default: 1e-6]",
)
@click.option(
    "--bounds-dir", type=PATH, metavar="DIR", help="Reuse the bounds files there, and add to them."
)
@shared.pairs_option("--scip", help="Set a parameter of SCIP.")
@click.option("--write", type=PATH, metavar="FILE", help="Also save the MILP, as .mps or .lp.")
@shared.jobs_option
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    multiple=True,
    help="Save the result: .csv, .xlsx, .html, or else JSON. Repeatable.",
)
@shared.json_option
@shared.common
def command(
    invocation: Invocation,
    problem: Path,
    as_json: bool,
    sweep: tuple[str, list[str]] | None,
    **options: Any,
) -> int:
    """Find the proven optimum of a YAML problem over networks."""
    if sweep is not None:
        return _sweep(invocation, problem, *sweep, as_json=as_json, **options)
    with invocation.importing():
        from relumip.api.solving import solve
        from relumip.cli.progress import reporting
        from relumip.cli.tables import print_json, print_result

    written: list[Path] = []
    with reporting(invocation, f"reading {problem}") as progress:
        result = solve(
            problem,
            progress=progress,
            stop=invocation.stop,
            _started=invocation.started,
            _wrote=written.append,
            **options,
        )
    if as_json:
        print_json(result.to_dict())
        if result.reason:
            click.echo(shared.printable(f"{result.status}: {result.reason}"), err=True)
    else:
        print_result(result, written)
    return _EXIT_CODES[result.status]


def _sweep(
    invocation: Invocation,
    problem: Path,
    name: str,
    values: Sequence[str],
    *,
    as_json: bool,
    **options: Any,
) -> int:
    """That some values are infeasible is an answer. It is an exit code only if all of them are."""
    with invocation.importing():
        from relumip.api.sweeping import sweep
        from relumip.cli.progress import reporting
        from relumip.cli.sweep import print_sweep
        from relumip.cli.tables import print_facts, print_json
        from relumip.report.sweep import sweep_document

    written: list[Path] = []
    with reporting(invocation, f"reading {problem}") as progress:
        runs = sweep(
            problem,
            name,
            values,
            progress=progress,
            stop=invocation.stop,
            wrote=written.append,
            **options,
        )
    if as_json:
        print_json(sweep_document(runs))
    else:
        print_sweep(runs)
        click.echo("\n" * bool(written), nl=False)
        print_facts(("Wrote", path) for path in written)
    codes = {_EXIT_CODES[result.status] for _, result in runs}
    gravest_first = (shared.INTERRUPTED, shared.FAILED, shared.AT_LIMIT, 0, shared.INFEASIBLE)
    return min(codes, key=gravest_first.index)
