"""Run every tool on the benchmark set at one thread, and draw the growth curves."""

from collections.abc import Iterator, Mapping
from importlib.metadata import version

import click

from benchmarks import EXAMPLES
from benchmarks.generate import generate
from benchmarks.measure import benchmark_set, many_calls_set, print_machine, print_table, relumip
from benchmarks.peers.entries import FOLDER, TOOLS, Entry, entry
from benchmarks.peers.growth import draw_growth
from benchmarks.peers.tools import PEERS

_PACKAGES = ("pyscipopt-ml", "omlt", "highspy", "gurobi-machinelearning", "gurobipy")


def _lead(entries: Mapping[str, Entry], limit: float) -> str:
    """How many times as fast `auto` is as the best peer."""
    ours = entries["relumip auto"]
    best = min((entries[peer].seconds for peer in PEERS if entries[peer].solved), default=None)
    if not ours.solved:
        return "" if best is None else "behind"
    return f"over {limit / ours.seconds:.0f}" if best is None else f"{best / ours.seconds:.2g}"


def _check_agreement(name: str, entries: Mapping[str, Entry]) -> None:
    """No tool's solution may beat an optimum that another has proven."""
    optima = [found.objective or 0.0 for found in entries.values() if found.solved]
    for tool, found in entries.items():
        if found.objective is not None and found.bound is not None:
            low, high = sorted((found.objective, found.bound))
            if not all(
                low - 1e-4 * (1 + abs(z)) <= z <= high + 1e-4 * (1 + abs(z)) for z in optima
            ):
                click.echo(
                    f"{name}: {tool} gives [{low}, {high}], but optima are {optima}", err=True
                )


@click.command(
    help=f"{__doc__} PROBLEMS are names from the set or of problems with many calls, `many` for all"
    " of the latter, or `growth`. The default is the set and `growth`."
)
@click.argument("problems", nargs=-1)
@click.option("--limit", default=100.0, help="Seconds for each run on the set.")
@click.option("--growth-limit", default=15.0, help="Seconds for each point of a curve.")
def main(problems: tuple[str, ...], limit: float, growth_limit: float) -> None:
    generate(["set", "many"])
    cases = benchmark_set() | many_calls_set()
    known = [*cases, "many", "growth"]
    if unknown := set(problems) - set(known):
        raise click.BadParameter(f"{', '.join(unknown)}; choose from {', '.join(known)}")
    names = list(problems or [*benchmark_set(), "growth"])
    if "many" in names:
        names += many_calls_set()
    print_machine()
    relumip("tighten", EXAMPLES / "plant" / "reactor.onnx")  # compiles the kernels
    click.echo(", ".join(f"{name} {version(name)}" for name in _PACKAGES))

    def rows() -> Iterator[tuple[object, ...]]:
        for name in filter(cases.__contains__, dict.fromkeys(names)):
            entries = {tool: entry(tool, name, cases[name], limit) for tool in TOOLS}
            _check_agreement(name, entries)
            yield name, *entries.values(), _lead(entries, limit)

    print_table(("Problem", *TOOLS, "Lead"), rows())
    if "growth" in names:
        generate(["growth"])
        draw_growth(FOLDER / "growth.png", growth_limit)
        click.echo(f"\nWrote {FOLDER / 'growth.png'}")


if __name__ == "__main__":
    main()
