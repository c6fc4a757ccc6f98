"""Time each Pyomo model as a whole process, in turn with its YAML, and then with OMLT."""

from collections.abc import Iterator, Sequence

import click

from benchmarks.catalogue import PROBLEMS, Problem
from benchmarks.generate import generate
from benchmarks.measure import Row, compile_kernels, print_machine, print_table
from benchmarks.outcomes import Outcome, check, outcome_of, solved_by_relumip
from benchmarks.pyomo_models.models import MODELS


def _in_pyomo(tool: str, problem: Problem, limit: float) -> Outcome:
    script = "benchmarks.pyomo_models.script"
    return outcome_of([script, tool, problem.name, problem.path.parent], limit)


def _rows(names: Sequence[str], limit: float, repeats: int, omlt: bool) -> Iterator[Row]:
    for name in names:
        problem = PROBLEMS[name]
        runs: dict[str, list[Outcome]] = {"YAML": [], "Pyomo": []}
        for _ in range(repeats):
            runs["YAML"].append(solved_by_relumip(problem, limit))
            runs["Pyomo"].append(_in_pyomo("relumip", problem, limit))
        outcomes = {form: min(runs[form], key=lambda run: run.seconds) for form in runs}
        yaml, pyomo = outcomes.values()
        if omlt:
            outcomes["OMLT"] = _in_pyomo("omlt", problem, limit)
        check(problem, outcomes, peers=["OMLT"])
        ratio = f"{pyomo.seconds / yaml.seconds:.2f}" if yaml.solved and pyomo.solved else ""
        yield name, yaml, pyomo, ratio, outcomes.get("OMLT", "not run")


@click.command(help=f"{__doc__} With no model named, run them all.")
@click.argument("names", nargs=-1, type=click.Choice(list(MODELS)))
@click.option("--limit", default=20.0, help="Seconds for each run.")
@click.option("--repeats", default=3, help="relumip's time is the least of this many runs.")
@click.option("--omlt/--no-omlt", default=True, help="Also run OMLT with HiGHS.")
def main(names: tuple[str, ...], limit: float, repeats: int, omlt: bool) -> None:
    generate(["set"])
    compile_kernels()
    print_machine()
    headings = ("Problem", "YAML, s", "Pyomo, s", "Pyomo / YAML", "OMLT, HiGHS")
    print_table(headings, _rows(names or list(MODELS), limit, repeats, omlt))


if __name__ == "__main__":
    main()
