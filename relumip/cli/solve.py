"""`relumip solve`."""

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
@click.option("-o", "--output", type=PATH, metavar="FILE", help="Save the result as JSON.")
@shared.json_option
@shared.common
def command(
    invocation: Invocation, problem: Path, as_json: bool, output: Path | None, **options: Any
) -> int:
    """Find the proven optimum of a YAML problem over networks."""
    with invocation.importing():
        from relumip.api.solving import solve
        from relumip.cli.progress import reporting
        from relumip.cli.tables import print_facts, print_json, print_result

    with reporting(invocation, f"reading {problem}") as progress:
        result = solve(
            problem,
            output=output,
            progress=progress,
            stop=invocation.stop,
            _started=invocation.started,
            **options,
        )
    if as_json:
        print_json(result.to_dict())
        if result.reason:
            click.echo(shared.printable(f"{result.status}: {result.reason}"), err=True)
    else:
        print_result(result)
        written = [path for path in (output, options["write"]) if path and path.exists()]
        click.echo("\n" * bool(written), nl=False)
        print_facts(("Wrote", path) for path in written)
    return _EXIT_CODES[result.status]
