"""Time a script with each Pyomo model, in turn with its YAML, and then with OMLT."""

from collections.abc import Iterator, Sequence
from itertools import product

import click

from benchmarks.catalogue import PROBLEMS, Problem
from benchmarks.generate import generate
from benchmarks.measure import Row, compile_kernels, print_machine, print_table
from benchmarks.outcomes import Outcome, check, outcome_of
from benchmarks.pyomo_models.models import MODELS

_HEADINGS = ("Problem", "YAML", "Pyomo", "Ratio", "With imports: YAML", "Pyomo", "Ratio", "OMLT")


def _solved(form: str, problem: Problem, limit: float) -> Outcome:
    return outcome_of(["benchmarks.pyomo_models.script", form, problem.name, problem.path], limit)


def _compared(yaml: float, pyomo: float) -> tuple[str, str, str]:
    return f"{yaml:.2f}", f"{pyomo:.2f}", f"{pyomo / yaml:.2f}"


def _rows(names: Sequence[str], limit: float, repeats: int, omlt: bool) -> Iterator[Row]:
    for name in names:
        problem = PROBLEMS[name]
        runs: dict[str, list[Outcome]] = {"YAML": [], "Pyomo": []}
        for _, form in product(range(repeats), runs):
            runs[form].append(_solved(form, problem, limit))
        outcomes = {form: min(runs[form], key=lambda run: run.seconds) for form in runs}
        yaml, pyomo = outcomes.values()
        if not (yaml.solved and pyomo.solved):
            raise click.ClickException(f"{name} is not proven: {yaml} as YAML, {pyomo} in Pyomo")
        if omlt:
            outcomes["OMLT"] = _solved("OMLT", problem, limit)
        check(problem, outcomes, peers=["OMLT"])
        own = _compared(yaml.seconds, pyomo.seconds)
        whole = _compared(yaml.all_seconds, pyomo.all_seconds)
        yield name, *own, *whole, outcomes.get("OMLT", "not run")


@click.command(help=f"{__doc__} With no model named, run them all.")
@click.argument("names", nargs=-1, type=click.Choice(list(MODELS)))
@click.option("--limit", default=30.0, help="Seconds for each run.")
@click.option("--repeats", default=5, help="relumip's time is the least of this many runs.")
@click.option("--omlt/--no-omlt", default=True, help="Also run OMLT with HiGHS.")
def main(names: tuple[str, ...], limit: float, repeats: int, omlt: bool) -> None:
    generate(["set"])
    compile_kernels()
    print_machine()
    print_table(_HEADINGS, _rows(names or list(MODELS), limit, repeats, omlt))


if __name__ == "__main__":
    main()
