"""Time `relumip solve` alone, as a whole command on one core."""

from collections.abc import Iterator, Sequence

import click

from benchmarks.catalogue import Problem, chosen
from benchmarks.generate import generate
from benchmarks.measure import Row, compile_kernels, print_machine, print_table
from benchmarks.outcomes import check, solved_by_relumip

TABLES = {
    "many": (
        *("battery", "tanh_week", "tracking", "two_tanks", "year", "switch", "ramp"),
        *("enrolment", "planting", "wine", "water", "workload"),
    ),
    "large": ("lattice", "paper_wide", "paper_huge", "twin"),
}


def _rows(problems: Sequence[Problem], limit: float) -> Iterator[Row]:
    for problem in problems:
        outcome = solved_by_relumip(problem, limit)
        check(problem, {"relumip": outcome})
        yield problem.label, outcome, round(outcome.memory_mb)


@click.command(help=f"{__doc__} NAMES are problems, or the tables {' and '.join(TABLES)}.")
@click.argument("names", nargs=-1)
@click.option("--limit", default=30.0, help="Seconds for each run.")
def main(names: tuple[str, ...], limit: float) -> None:
    generate(["set", "many", "smooth"])
    problems = chosen(names or TABLES, TABLES)
    compile_kernels()
    print_machine()
    print_table(("Problem", f"Seconds, or the gap at {limit:g}", "MB"), _rows(problems, limit))


if __name__ == "__main__":
    main()
