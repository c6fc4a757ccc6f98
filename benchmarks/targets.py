"""The speed targets, as ratios to one RR pass on the deep riser that is timed in the same run."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from typing import get_args

import click

from benchmarks import EXAMPLES, GENERATED, REFERENCE
from benchmarks.generate import generate
from benchmarks.goals import GOALS, LARGE_GOALS, SMOOTH_GOALS, Goal
from benchmarks.measure import (
    Timed,
    benchmark_set,
    many_calls_set,
    print_machine,
    print_table,
    reference_quadratic,
    relumip,
    smooth_field_set,
    smooth_set,
    timed,
)
from benchmarks.peers.entries import entry
from relumip.geometry.loading import Work, kernels_ready
from relumip.run import Run

Row = tuple[object, ...]


def _riser(depth: str, proc: str, jobs: int) -> tuple[float, float]:
    """The least seconds of the tightening alone, and the memory of the command."""
    model = GENERATED / "oil" / depth / "riser_A.onnx"
    runs = [relumip("tighten", model, "--proc", proc, "--jobs", jobs) for _ in range(5)]
    return min(run.document["seconds"] for run in runs), max(run.memory_mb for run in runs)


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def _level_network(n: int) -> list[object]:
    model = REFERENCE / "quadratic" / f"q{n}_0.onnx"
    if not model.exists():
        model = GENERATED / "quadratic" / f"q{n}_0" / "level.onnx"
    return ["tighten", model, "--input-bounds", "-1:1", "--output-bounds", 0, "--proc", "no-r"]


def risers(_: float) -> None:
    def rows() -> Iterator[Row]:
        for depth in ("shallow", "deep"):
            (rr, _), (one, _), (two, memory) = (
                _riser(depth, *settings) for settings in (("rr", 1), ("no-r", 1), ("no-r", 2))
            )
            yield depth, rr, one, two, one / rr, memory, _verdict(one <= 3 * rr and memory < 1024)

    print_table(("Riser", "RR, s", "NO-R, s", "With 2 jobs", "Ratio", "MB", "3, 1 GB"), rows())


def solves(unit: float) -> None:
    cases = {name: case for name, case in benchmark_set().items() if name in _UNITS}
    if (REFERENCE / "quadratic").is_dir():
        cases["Q5, second pair"] = reference_quadratic(5, 2)

    def rows() -> Iterator[Row]:
        for name, case in cases.items():
            run, target = relumip("solve", *case, repeats=3), _UNITS[name.partition(",")[0]]
            first = _seconds_to_solution(run, math.inf)
            met = run.document["status"] == "optimal" and run.seconds <= target * unit
            met &= first <= 8 * unit
            yield name, run.seconds, run.seconds / unit, target, first / unit, _verdict(met)

    print_table(("Problem", "Seconds", "Units", "Target", "First solution, units", ""), rows())


_UNITS = {"Q2": 4, "Q3": 4, "Q4": 4, "Q5": 15, "Q6": 15}


def against_plain(_: float) -> None:
    """`plain` gets twice the time that `auto` took. If neither ends, the gaps are compared."""

    def rows() -> Iterator[Row]:
        for name, case in benchmark_set().items():
            auto = relumip("solve", *case, "--time-limit", 30)
            limit = min(30, max(5, 2 * auto.seconds))
            plain = relumip(
                "solve", *case, "--strategy", "plain", "--proc", "rr", "--time-limit", limit
            )
            gaps = [1e9 if r.document["gap"] is None else r.document["gap"] for r in (auto, plain)]
            met = auto.document["status"] != "check_failed"
            met &= auto.seconds <= 1.5 * plain.seconds + 1 and gaps[0] <= gaps[1] + 1e-6
            yield (
                name,
                *(_ending(run.document, run.seconds) for run in (auto, plain)),
                _verdict(met),
            )

    print_table(("Problem", "`auto`", "`plain --proc rr`", "1.5 times and 1 s"), rows())


def _ending(result: dict, seconds: float) -> str:
    if result["status"] == "optimal":
        return f"{seconds:.1f} s"
    state = "no solution" if result["gap"] is None else f"gap {100 * result['gap']:.3g}%"
    return f"{state} at {seconds:.0f} s"


def large_networks(unit: float) -> None:
    def rows() -> Iterator[Row]:
        for n in (5, 6):
            ours = relumip(*_level_network(n), "--time-limit", 30 * unit)
            milps = relumip(*_level_network(n), "--engine", "milp", "--limit", 1)
            mads = [run.document["stats"]["mad"] for run in (ours, milps)]
            met = mads[0] < mads[1] and ours.memory_mb < 2048
            status = f"{ours.document['status']} in {ours.seconds:.1f} s"
            yield f"Q{n}", mads[0], status, ours.memory_mb, mads[1], milps.seconds, _verdict(met)

    headings = ("MAD in 30 units", "Status", "MB", "MAD of `--engine milp --limit 1`", "Seconds")
    print_table(("Network", *headings, ""), rows())


def two_jobs(_: float) -> None:
    riser = GENERATED / "oil" / "shallow" / "riser_A.onnx"
    cases = {
        "regions: NO-R on Q5": _level_network(5),
        "MILPs: LR on the shallow riser": ["tighten", riser, "--proc", "lr", "--engine", "milp"],
        "LPs: RR on Q6, 2 passes": [*_level_network(6)[:-1], "rr", "--passes", 2],
    }

    def rows() -> Iterator[Row]:
        for name, case in cases.items():
            one, two = (relumip(*case, "--jobs", jobs, repeats=2) for jobs in (1, 2))
            ratio, same = (
                one.seconds / two.seconds,
                one.document["layers"] == two.document["layers"],
            )
            yield name, one.seconds, two.seconds, ratio, _verdict(ratio >= 1.6 and same)

    print_table(("Run", "1 job, s", "2 jobs, s", "Ratio", "1.6, same bounds"), rows())


def many_calls(unit: float) -> None:
    _against_goals(many_calls_set(), GOALS, unit)


def large_solves(unit: float) -> None:
    cases = {name: case for name, case in benchmark_set().items() if name in LARGE_GOALS}
    _against_goals(cases, LARGE_GOALS, unit)


def smooth(unit: float) -> None:
    cases = smooth_set() | smooth_field_set() | many_calls_set()
    _against_goals(
        {name: cases[name] for name in SMOOTH_GOALS if name in cases}, SMOOTH_GOALS, unit
    )
    if find_spec("maingopy"):
        _against_maingo()
    else:
        click.echo("\nThe comparison with MAiNGO needs the `peers` extra.")


def _against_maingo(limit: float = 100) -> None:
    """MAiNGO's outcomes are those that `benchmarks.peers` keeps.

    Where it is cut off, the ratio is only a lower bound, and a low one decides nothing.
    """

    def rows() -> Iterator[Row]:
        for name, case in smooth_set().items():
            peer = entry("MAiNGO", name, case, limit)
            run = relumip("solve", *case, "--jobs", 1, "--time-limit", limit)
            ratio, proven = peer.seconds / run.seconds, run.document["status"] == "optimal"
            met = proven and ratio >= 10
            verdict = _verdict(met) if peer.seconds > 10 else ""
            if not peer.solved and not (met and peer.status == "time_limit"):
                verdict = "undecided"
            lead = f"{'' if peer.solved else 'over '}{ratio:.3g}" if proven else ""
            ending = _ending(run.document, run.seconds)
            yield name, peer, ending, lead, verdict

    print_table(("Problem", "MAiNGO, s", "relumip", "Ratio", "10, if over 10 s"), rows())


def _against_goals(cases: dict[str, list[str]], goals: dict[str, Goal], unit: float) -> None:
    """A problem without a target gets 45 units. A solution is `near` within 0.2% of the last."""

    def rows() -> Iterator[Row]:
        for name, case in cases.items():
            goal = goals.get(name)
            limit = 45 if goal is None else max(goal.limit, 20)
            try:
                run = relumip("solve", *case, "--jobs", 1, "--time-limit", limit * unit)
            except click.ClickException as error:
                click.echo(error.message, err=True)
                yield name, "failed", *[""] * 6, goal or "", "MISSED"
                continue
            result, units = run.document, run.seconds / unit
            values = (
                "" if x is None else f"{x:.9g}" for x in (result["objective"], result["bound"])
            )
            verdict = "" if goal is None else goal.verdict(result, units, run.memory_mb)
            ending = _ending(result, run.seconds)
            figures = units, _seconds_to_solution(run, 0.002) / unit, round(run.memory_mb)
            yield name, ending, result["status"], *values, *figures, goal or "", verdict

    headings = ("Problem", "Ending", "Status", "Objective", "Bound", "Units", "Near", "MB")
    print_table((*headings, "Target", ""), rows())


def _seconds_to_solution(run: Timed, share: float) -> float:
    """From the command's start until the objective was within this share of its last value."""
    result = run.document
    if (last := result["objective"]) is None:
        return math.inf
    found = (moment for moment in result["history"] if moment["objective"] is not None)
    first = next(m["seconds"] for m in found if abs(m["objective"] - last) <= share * abs(last))
    return first + run.seconds - result["seconds"]["total"]


def start(_: float) -> None:
    """The `plant` example, against importing the libraries that it cannot do without."""
    libraries = "import numpy, scipy.sparse, onnx, onnxruntime, pyscipopt"
    imports, solves = [], []
    for _repeat in range(7):
        imports.append(timed("timeit", "-n", 1, "-r", 1, libraries).seconds)
        solves.append(relumip("solve", EXAMPLES / "plant" / "problem.yaml").seconds)
    ratio = min(solves) / min(imports)
    row = min(imports), min(solves), ratio, _verdict(ratio <= 2)
    print_table(("Imports, s", "Solve, s", "Ratio", "2"), [row])


def shared_search(_: float) -> None:
    def rows() -> Iterator[Row]:
        for name, case in benchmark_set().items():
            if name in ("oil huge", "cars", "design 10", "design large"):
                one, two = (relumip("solve", *case, "--jobs", jobs) for jobs in (1, 2))
                ratio = one.seconds / two.seconds
                verdict = _verdict(ratio >= 1.6) if one.seconds > 10 else ""
                yield name, one.seconds, two.seconds, ratio, verdict

    print_table(("Problem", "1 job, s", "2 jobs, s", "Ratio", "1.6, if over 10 s"), rows())


PARTS = {
    part.__name__: part
    for part in (
        risers,
        solves,
        against_plain,
        large_networks,
        two_jobs,
        many_calls,
        large_solves,
        smooth,
        start,
        shared_search,
    )
}


@click.command(help=f"{__doc__} With no part named, run them all.")
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    generate(["set", "many", "smooth"])
    print_machine()
    unit, _ = _riser("deep", "rr", 1)
    for work in get_args(Work):
        kernels_ready(work, Run())
    click.echo(f"The unit is {unit:.3f} s.")
    for name in parts or PARTS:
        PARTS[name](unit)


if __name__ == "__main__":
    main()
