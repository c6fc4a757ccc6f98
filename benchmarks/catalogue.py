"""Every problem that is measured: its file, and what is known of its optimum."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path

import click

from benchmarks import EXAMPLES, GENERATED
from benchmarks.generate import GROUPS
from tests.support import reference


@dataclass(frozen=True)
class Problem:
    """`file` is under `root`, which is None for reference data that is not there.

    The optimum is known to lie within `optimum`. `settings` are values for `--set`.
    """

    name: str
    root: Path | None
    file: str
    settings: tuple[str, ...] = ()
    optimum: tuple[float, float] = (-inf, inf)

    @property
    def path(self) -> Path:
        assert self.root is not None, reference.MISSING
        return self.root / self.file

    @property
    def arguments(self) -> list[str]:
        return [str(self.path), *(f"--set={setting}" for setting in self.settings)]

    @property
    def label(self) -> str:
        """A star marks a problem that cannot be run from this repository alone."""
        return self.name if self.root in (EXAMPLES, GENERATED) else f"{self.name} \\*"


def _reference(name: str, file: str, low: float, high: float, *settings: str) -> Problem:
    return Problem(name, reference.FOLDER, file, settings, (low, high))


_BUNDLED = [
    Problem("oil_field", EXAMPLES, "oil-field/problem.yaml"),
    Problem("oil_field_deep", EXAMPLES, "oil-field/problem.yaml", ("depth=deep",)),
    Problem("schedule", EXAMPLES, "schedule/problem.yaml"),
]
_GENERATED = [
    *(Problem(f"Q{n}", GENERATED, f"quadratic/q{n}_0/problem.yaml") for n in range(1, 7)),
    *(
        Problem(folder.removeprefix(f"{group}/"), GENERATED, f"{folder}/problem.yaml")
        for group in ("set", "many", "smooth")
        for folder in GROUPS[group]
        if folder.startswith(f"{group}/")
    ),
]
# An optimum with one end is the best solution known. The schedules' published optima are up to
# 3e-5 higher than these: cheaper solutions pass the check in onnxruntime.
_REFERENCE = [
    _reference("paper_shallow", "oil/problem.yaml", 1.2863857, 1.2863857, "depth=shallow"),
    _reference("paper_deep", "oil/problem.yaml", 1.3048782, 1.3048782, "depth=deep"),
    _reference("paper_wide", "oil/problem.yaml", 1.2976543, inf, "depth=wide"),
    _reference("paper_huge", "oil/problem.yaml", 1.2924101, inf, "depth=huge"),
    _reference("twin", "faults/twins/twin.yaml", 0.00028150471, 0.00028150471),
    _reference("mono", "faults/twins/mono.yaml", 0.00487, 0.025),
    _reference("year", "schedule/year.yaml", 745981.1003, 745981.1003),
    _reference("switch", "schedule/switch.yaml", 13862.00910, 13862.00910),
    _reference("ramp", "schedule/ramp.yaml", 14492.91, 14781.45),
    _reference("enrolment", "field/enrolment/problem_1000.yaml", 642.153851, 642.153851),
    _reference("planting", "field/planting/problem.yaml", 80.844015, 80.844015),
    _reference("wine", "field/wine/problem.yaml", 5.768715, 5.848),
    _reference("water", "field/water/problem.yaml", 25, 27),
    _reference("workload", "field/workload/problem.yaml", 0.466465, inf),
    _reference("cars", "field/cars/problem.yaml", 118.341537, 118.341537),
    _reference("reformer_sigmoid", "field/reformer-sigmoid/problem.yaml", 0.331596, inf),
    _reference("reformer_tanh", "field/reformer-tanh/problem.yaml", 0.332217, inf),
    _reference("polynomial", "field/peaks-polynomial/problem.yaml", -inf, -6.67087),
    _reference("avocado", "field/avocado/problem.yaml", 71.2839, 71.2839, "model=mlp"),
    _reference("logistic", "field/enrolment-logistic/problem.yaml", 13.79031, inf),
]
PROBLEMS = {problem.name: problem for problem in (*_BUNDLED, *_GENERATED, *_REFERENCE)}


def chosen(words: Iterable[str], tables: Mapping[str, Sequence[str]]) -> list[Problem]:
    """The problems that these words name, singly or by a table. Absent ones are skipped aloud."""
    problems = []
    for name in (name for word in words for name in tables.get(word, [word])):
        if name not in PROBLEMS:
            raise click.BadParameter(f"{name}; choose from {', '.join([*tables, *PROBLEMS])}")
        problem = PROBLEMS[name]
        if problem.root is None:
            click.echo(f"Skipping {name}: {reference.MISSING}", err=True)
        elif not problem.path.exists():
            click.echo(f"Skipping {name}: there is no {problem.path}", err=True)
        else:
            problems.append(problem)
    return problems
