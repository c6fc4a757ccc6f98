"""Run relumip and other tools on the same problems, with one thread each."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version

import click

from benchmarks.catalogue import Problem, chosen
from benchmarks.generate import generate
from benchmarks.measure import Row, compile_kernels, print_machine, print_table
from benchmarks.outcomes import check
from benchmarks.peers.compare import OURS, RELU_TOOLS, SMOOTH_TOOLS, solved_by
from benchmarks.peers.tools import PEERS

_PACKAGES = ("pyscipopt-ml", "omlt", "highspy", "gurobi-machinelearning", "gurobipy", "maingopy")
TABLES = {
    "relu": (
        *("oil_field", "schedule", "Q2", "Q5", "ensemble", "control", "design_10", "adversarial"),
        *("control_24", "sites", "paper_shallow", "paper_deep"),
    ),
    "smooth": ("least_2", "level_4", "design_6", "least_8", "least_12", "oil_tanh"),
}


def _rows(problems: Sequence[Problem], tools: Sequence[str], limit: float) -> Iterator[Row]:
    for problem in problems:
        outcomes = {tool: solved_by(tool, problem, limit) for tool in tools}
        check(problem, outcomes, peers=list(PEERS))
        yield problem.label, *outcomes.values()


@click.command(help=f"{__doc__} NAMES are problems, or the tables {' and '.join(TABLES)}.")
@click.argument("names", nargs=-1)
@click.option("--limit", default=30.0, help="Seconds for each run.")
@click.option(
    "--tool",
    "tools",
    multiple=True,
    type=click.Choice([*PEERS, *OURS]),
    help="Run this tool in place of the usual ones. Repeatable.",
)
def main(names: tuple[str, ...], limit: float, tools: tuple[str, ...]) -> None:
    generate(["set", "many", "smooth"])
    problems = chosen(names or TABLES, TABLES)
    smooth = [problem for problem in problems if problem.file.startswith("smooth/")]
    relu = [problem for problem in problems if problem not in smooth]
    compile_kernels()
    print_machine()
    click.echo(", ".join(f"{name} {version(name)}" for name in _PACKAGES))
    for rows, columns in ((relu, tools or RELU_TOOLS), (smooth, tools or SMOOTH_TOOLS)):
        if rows:
            print_table(("Problem", *columns), _rows(rows, columns, limit))


if __name__ == "__main__":
    main()
