"""`relumip verify`."""

from pathlib import Path

import click

from relumip.cli import invocation as shared
from relumip.cli.invocation import PATH, Invocation


@click.command("verify")
@click.argument("model", type=PATH)
@click.argument("bounds", type=PATH)
@shared.cut_option
@shared.common
def command(invocation: Invocation, model: Path, bounds: Path, cut_at: str | None) -> int:
    """Search the domain for a value outside the bounds; exit 1 if one is found."""
    from relumip.cli.progress import reporting
    from relumip.cli.tables import print_facts
    from relumip.importer.load import import_model
    from relumip.network.bounds_file import read_bounds
    from relumip.run import Run
    from relumip.tightening.verify import verify

    with reporting(invocation, f"reading {model}") as progress:
        run, network = (
            Run(listener=progress, interrupt=invocation.stop),
            import_model(model, cut_at=cut_at).network,
        )
        tightened = read_bounds(bounds, network)
        verdict = verify(network, tightened, run)
        run.check()
        if not verdict.n_points and tightened.status != "infeasible":
            run.warn("no point was found that meets the output bounds, so nothing was tested")
    if (found := verdict.violation) is None:
        finding = f"no value is outside the bounds at {verdict.n_points:,} points of the domain"
        if tightened.status == "infeasible":
            finding = "the file says that no input reaches the output bounds, and none was found"
        print_facts([("Passed", finding)])
        return 0
    fault = (
        f"{found.layer}[{found.index}] reaches {found.value:.9g}, outside [{found.lower:.9g}, "
        f"{found.upper:.9g}]"
    )
    if tightened.status == "infeasible":
        fault = "the file says that no input reaches the output bounds, but one does"
    print_facts([("Failed", fault), ("At input", ",".join(map(repr, found.inputs.tolist())))])
    return shared.FAILED
