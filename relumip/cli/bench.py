"""`relumip bench`."""

from pathlib import Path

import click

from relumip.cli import invocation as shared
from relumip.cli.invocation import PATH, Invocation

#: These columns get a table of their own, as 80 columns are too few for all.
_OF_BOUNDS = ("T_BT (s)", "T_OPT (s)", "Dead (%)", "MAD", "MRD (%)")


@click.command("bench")
@click.argument("config", type=PATH)
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="DIR",
    help="The folder for the results.  [default: CONFIG-results]",
)
@shared.jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run the jobs on this Dask cluster.")
@click.option(
    "--baseline",
    type=PATH,
    metavar="DIR",
    help="Fail if answers differ from that run's, or are slower.",
)
@shared.common
def command(
    invocation: Invocation,
    config: Path,
    output: Path | None,
    jobs: int | None,
    scheduler: str | None,
    baseline: Path | None,
) -> int:
    """Run a batch of benchmark jobs; exit 1 if one misses its expectations."""
    from relumip.api.common import limited
    from relumip.batch.bench import run_batch
    from relumip.batch.config import read_config
    from relumip.batch.reports import HEADINGS, cells, legend
    from relumip.batch.summary import summarise
    from relumip.cli.panels import print_folded, print_panels
    from relumip.cli.progress import reporting
    from relumip.cli.tables import print_facts
    from relumip.run import Run

    folder = output or Path(f"{config.stem}-results")
    with reporting(invocation, f"reading {config}") as progress:
        run = limited(Run(listener=progress, interrupt=invocation.stop), None, jobs)
        records = run_batch(
            read_config(config), folder, run, scheduler=scheduler, baseline=baseline
        )
    rows = [dict(zip(HEADINGS, cells(row), strict=True)) for row in summarise(records)]
    filled = [name for name in HEADINGS[1:] if any(row[name] for row in rows)]
    for is_of_bounds in (False, True):
        names = [name for name in filled[1:] if (name in _OF_BOUNDS) == is_of_bounds]
        if names:
            names = ["Method", *names]
            table = [names, *([row[name] for name in names] for row in rows)]
            print_panels(table, [1] * ("Status" in names), [row["Case"] for row in rows])
    click.echo()
    for name, meaning in legend(filled):
        print_folded(name, meaning)
    misses = [f"{record.name}: {miss}" for record in records for miss in record.misses]
    for miss in misses:
        print_folded("Missed", miss)
    missed = sum(bool(record.misses) for record in records)
    print_facts([("Jobs", f"{len(records)}, of which {missed} missed"), ("Wrote", folder)])
    return shared.FAILED if misses else 0
