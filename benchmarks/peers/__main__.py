"""Run every tool on the benchmark set at one thread, and draw the growth curves."""

from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version

import click

from benchmarks import EXAMPLES
from benchmarks.generate import generate
from benchmarks.measure import (
    benchmark_set,
    many_calls_set,
    print_machine,
    print_table,
    relumip,
    smooth_set,
)
from benchmarks.peers.entries import FOLDER, RELU_TOOLS, SMOOTH_TOOLS, Entry, entry
from benchmarks.peers.growth import draw_growth
from benchmarks.peers.tools import PEERS

_PACKAGES = ("pyscipopt-ml", "omlt", "highspy", "gurobi-machinelearning", "gurobipy", "maingopy")


def _lead(entries: Mapping[str, Entry], limit: float) -> str:
    """How many times as fast `auto` is as the best peer."""
    ours = entries.get("relumip auto")
    peers = [found for tool, found in entries.items() if tool in PEERS]
    if ours is None or not any(found.status in ("optimal", "time_limit") for found in peers):
        return ""
    best = min((found.seconds for found in peers if found.solved), default=None)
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


def _compare(cases: Mapping[str, list[str]], tools: Sequence[str], limit: float) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for name, case in cases.items():
            entries = {tool: entry(tool, name, case, limit) for tool in tools}
            _check_agreement(name, entries)
            yield name, *entries.values(), _lead(entries, limit)

    if cases and tools:
        print_table(("Problem", *tools, "Lead"), rows())


@click.command(
    help=f"{__doc__} PROBLEMS are single names, `many` for all with many calls, `smooth` for all on"
    " smooth networks, or `growth`. The default is the set, `smooth` and `growth`."
)
@click.argument("problems", nargs=-1)
@click.option("--limit", default=100.0, help="Seconds for each run in a table.")
@click.option("--growth-limit", default=15.0, help="Seconds for each point of a curve.")
@click.option(
    "--tool",
    "chosen",
    multiple=True,
    type=click.Choice(list(dict.fromkeys(RELU_TOOLS + SMOOTH_TOOLS))),
    help="Give the tables only this tool. Repeatable.",
)
def main(
    problems: tuple[str, ...], limit: float, growth_limit: float, chosen: tuple[str, ...]
) -> None:
    generate(["set", "many", "smooth"])
    groups = {"many": many_calls_set(), "smooth": smooth_set()}
    relu = benchmark_set() | groups["many"]
    known = [*relu, *groups["smooth"], *groups, "growth"]
    if unknown := set(problems) - set(known):
        raise click.BadParameter(f"{', '.join(unknown)}; choose from {', '.join(known)}")
    given = problems or [*benchmark_set(), "smooth", "growth"]
    names = [name for word in given for name in groups.get(word, [word])]
    print_machine()
    relumip("tighten", EXAMPLES / "plant" / "reactor.onnx")  # compiles the kernels
    click.echo(", ".join(f"{name} {version(name)}" for name in _PACKAGES))
    for cases, tools in ((relu, RELU_TOOLS), (groups["smooth"], SMOOTH_TOOLS)):
        wanted = {name: cases[name] for name in names if name in cases}
        _compare(wanted, [tool for tool in tools if tool in chosen or not chosen], limit)
    if "growth" in names:
        generate(["growth"])
        draw_growth(FOLDER / "growth.png", growth_limit)
        click.echo(f"\nWrote {FOLDER / 'growth.png'}")


if __name__ == "__main__":
    main()
