"""`relumip tighten`."""

from pathlib import Path
from typing import Any

import click

from relumip.cli import invocation as shared
from relumip.cli.invocation import PATH, Invocation


@click.command("tighten")
@click.argument("model", type=PATH)
@click.option(
    "--proc",
    default="auto",
    metavar="P",
    show_default=True,
    help="auto, lrr, crown, rr, lr, semi-rr or no-r; or a chain, such as rr,no-r.",
)
@click.option(
    "--input-bounds", metavar="B", help="LO:HI for each input, with commas between, or one for all."
)
@click.option(
    "--output-bounds", metavar="B", help="The same for the outputs; an end may be open, as in :1."
)
@click.option(
    "--domain",
    type=PATH,
    metavar="FILE",
    help="A domain file, OMLT's JSON, VNN-LIB, or a CSV of samples.",
)
@click.option(
    "--columns", default="", metavar="A,B", help="The CSV's columns that are the inputs, in order."
)
@shared.limit_option
@shared.time_limit_option
@click.option("--passes", type=int, default=1, metavar="N", help="Repeat each procedure.")
@click.option(
    "--engine",
    default="auto",
    metavar="E",
    help="auto, milp or regions: how lr and no-r are computed.",
)
@shared.jobs_option
@shared.cut_option
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="The bounds file.  [default: MODEL.bounds.json]",
)
@click.option(
    "--simplified",
    type=PATH,
    metavar="FILE",
    help="Also write an ONNX file without the stable neurons.",
)
@shared.json_option
@shared.common
def command(
    invocation: Invocation,
    model: Path,
    cut_at: str | None,
    output: Path | None,
    as_json: bool,
    **options: Any,
) -> int:
    """Bound every neuron of an ONNX model, and save the bounds."""
    with invocation.importing():
        from relumip.api.networks import imported, load
        from relumip.api.tightening import tighten
        from relumip.cli.progress import reporting
        from relumip.cli.tables import print_bounds, print_facts, print_json
        from relumip.run import Run
        from relumip.tightening.chain import tighten_network
        from relumip.tightening.settings import Settings

    output = output or Path(f"{model.stem}.bounds.json")
    with reporting(invocation, f"reading {model}") as progress:
        network = load(model, cut_at=cut_at)
        bounds = tighten(
            network,
            output=output,
            progress=progress,
            stop=invocation.stop,
            _started=invocation.started,
            **options,
        )
    if as_json:
        print_json(bounds.to_dict())
    else:
        tightened = bounds._tightened
        print_bounds(
            tightened,
            tighten_network(imported(network).network, tightened.domain, Settings("lrr"), Run()),
        )
        click.echo()
        print_facts([("Wrote", output), ("Wrote", options["simplified"])])
    return shared.INFEASIBLE if bounds.status == "infeasible" else 0
