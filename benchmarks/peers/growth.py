"""Draw each tool's time against inputs, width, depth and the number of calls."""

from collections.abc import Iterator

import click
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter

from benchmarks import GENERATED, RESULTS
from benchmarks.catalogue import Problem
from benchmarks.generate import generate
from benchmarks.measure import compile_kernels, print_machine
from benchmarks.peers.compare import OURS, RELU_TOOLS, solved_by

SERIES = {"inputs": "Inputs", "width": "Neurons a layer", "depth": "Layers", "calls": "Calls"}


def _sizes(series: str) -> list[int]:
    return sorted(int(p.name.partition("_")[2]) for p in GENERATED.glob(f"growth/{series}_*"))


def curve(tool: str, series: str, limit: float) -> Iterator[tuple[int, float]]:
    """Sizes and seconds, up to the first size that is not solved; that has `limit` seconds."""
    for size in _sizes(series):
        name = f"{series}_{size}"
        outcome = solved_by(tool, Problem(name, GENERATED, f"growth/{name}/problem.yaml"), limit)
        click.echo(f"{name}, {tool}: {outcome}")
        if outcome.solved or outcome.ran_out:
            yield size, outcome.seconds if outcome.solved else limit
        if not outcome.solved:
            return


@click.command(help=__doc__)
@click.option("--limit", default=10.0, help="Seconds for each point of a curve.")
def main(limit: float) -> None:
    generate(["growth"])
    compile_kernels()
    print_machine()
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, len(SERIES), sharey=True)
    for panel, (series, label) in zip(panels, SERIES.items(), strict=True):
        for tool in RELU_TOOLS:
            points = list(curve(tool, series, limit))
            style = {"linewidth": 2.4} if tool in OURS else {"linewidth": 1.2, "linestyle": "--"}
            panel.plot(*zip(*points, strict=True), marker="o", markersize=4, label=tool, **style)
        panel.axhline(limit, color="grey", linewidth=0.8)
        panel.set(xscale="log", yscale="log", xlabel=label)
        panel.set_xticks(_sizes(series), map(str, _sizes(series)))
        panel.xaxis.set_minor_locator(NullLocator())
    panels[0].set_ylabel(f"Seconds to prove (cut off at {limit:g})")
    panels[0].yaxis.set_major_formatter(ScalarFormatter())
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    RESULTS.mkdir(parents=True, exist_ok=True)
    figure.savefig(RESULTS / "growth.png", dpi=110)
    click.echo(f"Wrote {RESULTS / 'growth.png'}")


if __name__ == "__main__":
    main()
