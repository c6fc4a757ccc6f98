"""Which method proves what, on problems too long for a search."""

import threading
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import relumip
from relumip import workers
from relumip.api import common
from relumip.run import Run, Stopped
from relumip.solving import attempt, job, thresholds
from relumip.solving.blocks import neighbourhoods
from relumip.solving.blocks.elimination import Elimination
from relumip.solving.blocks.ring import Ring
from relumip.solving.blocks.stage import Blocks
from relumip.solving.improve.heuristic import Heuristic
from tests.fuzz.linked import by_elimination
from tests.fuzz.linked_problems import linked_problem
from tests.support.commands import wait_until
from tests.support.networks import random_network, save

HEAD = """\
sets: {T: 1..30, Ends: 0..30}
parameters:
  price[t in T]: 1 + (t * 7 % 5) / 2
  need[t in T]: 0.1 * (t * 3 % 4)
networks: {f: f.onnx}
variables:
  a[T]: {lower: -1, upper: 1}
  b[T]: {lower: -1, upper: 1}
"""
COST = "minimize: sum(price[t] * (a[t] + 1) + 0.3 * b[t] for t in T)\n"
LEVEL = "  level[Ends]: {lower: 0, upper: 1}\n"
TANK = "  tank[t in T]: level[t] == level[t - 1] + f(a[t], b[t]) - need[t]\n"
START = "  start: level[0] == 0.5\n"

#: One problem, written in several ways.
SPELLINGS = {
    "plain": f"{LEVEL}constraints:\n{TANK}{START}",
    "helpers": f"{LEVEL}  made[T]: continuous\n  before[T]: continuous\nconstraints:\n{START}"
    "  carry[t in T]: before[t] == level[t - 1]\n"
    "  tank[t in T]: 1e5 * level[t] == 1e5 * (before[t] + made[t] - need[t])\n"
    "  makes[t in T]: made[t] == f(a[t], b[t])\n",
    "running sums": "constraints:\n"
    "  tank[t in T]: 0 <= 0.5 + sum(f(a[s], b[s]) - need[s] for s in T if s <= t) <= 1\n",
    "backwards": f"{LEVEL}constraints:\n  start: level[30] == 0.5\n"
    "  tank[t in T]: level[30 - t] == level[31 - t] + f(a[t], b[t]) - need[t]\n",
}
#: Seeds of short rings as running sums. In the first, no call is in the sums itself.
SUMMED_RINGS = [1035, 1009]
#: Seeds of rings with levels and a summed end condition.
LEVEL_RINGS = [1417, 1425, 1451]
#: A ring of 12 periods, whose level swings by less than 5.
SHORT = HEAD.replace("30", "12")
RING = f"{SHORT}  level[Ends]: {{lower: 0, upper: CAPACITY}}\nconstraints:\n{TANK}"
RING += f"  ring: level[12] == level[0]\n{COST}"


@pytest.fixture
def solved(tmp_path, monkeypatch):
    """Solves without SCIP's search, and gives the result with the notes."""
    network = random_network(11, (2, 6, 5, 1))
    network.bias[-1] -= network.evaluate([0.0, 0.0])[0] - 0.15
    save(network, tmp_path / "f.onnx")

    def solve(text, **options):
        (tmp_path / "p.yaml").write_text(text)
        notes = []
        result = relumip.solve(tmp_path / "p.yaml", progress=notes.append, **options)
        return result, "\n".join(note.message for note in notes if note.kind == "note")

    monkeypatch.setattr(job.Job, "search", lambda *_: pytest.fail("SCIP was needed"))
    return solve


def test_the_way_that_a_chain_is_written_does_not_matter(solved):
    optima = {}
    for name, text in SPELLINGS.items():
        result, notes = solved(HEAD + text + COST)
        assert result.status == "optimal" and "elimination is tried" in notes, name
        optima[name] = result.objective
    assert optima == pytest.approx(dict.fromkeys(optima, optima["plain"]), rel=1e-8)


@pytest.mark.parametrize("relation", ["==", ">="])
def test_totals_do_not_tie_the_periods_together(solved, relation):
    plain, _ = solved(HEAD + SPELLINGS["plain"] + COST)
    totals = "  cost: continuous\n  used: {lower: -40}\n  twice: {upper: 1e6}\n"
    rows = f"  total: cost {relation} {COST.removeprefix('minimize: ')}"
    rows += "  use: used == sum(a[t] for t in T)\n"
    rows += "  both: twice == used + sum(b[t] for t in T)\n"
    result, _ = solved(f"{HEAD}{totals}{SPELLINGS['plain']}{rows}minimize: cost")
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain.objective))
    assert result["twice"] == pytest.approx(sum([*result["a"].values(), *result["b"].values()]))


def test_penalised_slacks_need_no_bounds(solved):
    def cheapest(bounds):
        slacks = f"  buy[T]: {bounds}\n  spill[T]: {bounds}\n"
        tank = TANK.replace("- need[t]", "- 20 * need[t] + buy[t] - spill[t]")
        cost = COST.replace(" for t", " + 9 * buy[t] + spill[t] for t")
        return solved(f"{HEAD}{slacks}{LEVEL}constraints:\n{tank}{START}{cost}")[0]

    expected = cheapest("{lower: 0, upper: 8}")
    assert 1 < max(expected["buy"].values()) < 7
    for bounds in ("{lower: 0}", "{lower: 0, upper: 1e9}"):
        result = cheapest(bounds)
        assert (result.status, result.objective) == ("optimal", pytest.approx(expected.objective))


def with_extras(upper, off, on):
    """A chain with an `extra` that earns 1 for each 0.0001, up to its limits."""
    return (
        f"{SHORT}{LEVEL}  on[T]: binary\n  extra[T]: {{lower: 0, upper: {upper}}}\n"
        f"constraints:\n{TANK}{START}  tie[t in T]: a[t] + b[t] <= 2 + on[t]\n"
        f"  off[t in T]: implies(on[t] == 0, extra[t] <= {off})\n"
        f"  runs[t in T]: implies(on[t] == 1, extra[t] <= {on})\n"
        f"{COST[:-1]} - 1e4 * sum(extra)"
    )


@pytest.mark.parametrize("upper", ["1e6", "1e9", "1e12", "3.3e13"])
@pytest.mark.parametrize("off, on", [(5e-4, 2.5e-4), (1e-5, 5e-5), (0.01, 0.3)])
def test_a_wide_bound_hides_no_small_limit(solved, upper, off, on):
    plain, _ = solved(SHORT + SPELLINGS["plain"] + COST)
    result, _ = solved(with_extras(upper, off, on))
    expected = plain.objective - 12e4 * max(off, on)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-7))


@pytest.mark.parametrize("upper", ["1e6", "1e12"])
def test_a_wide_bound_does_not_blur_a_limit_that_follows_an_input(solved, upper):
    plain, _ = solved(SHORT + SPELLINGS["plain"] + COST.replace("0.3", "-0.7"))
    result, _ = solved(with_extras(upper, "1e-4 * (b[t] + 2)", "1e-4 * (b[t] + 1)"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(plain.objective - 24))


@pytest.mark.parametrize("upper", ["1e8", "1e10", "1e11", "1e12"])
@pytest.mark.parametrize("made", ["f(a[t], b[t])", "made[t]"])
def test_a_wide_state_does_not_raise_the_bound(solved, monkeypatch, upper, made):
    """`bulk` is never worth its fee, but its range is the state's."""

    def text(upper):
        return (
            f"{SHORT}  on[T]: binary\n  bulk[T]: {{lower: 0, upper: {upper}}}\n"
            f"  made[T]: {{lower: -{upper}, upper: {upper}}}\n"
            "  rest: {lower: 0, upper: 2000}\nconstraints:\n"
            "  makes[t in T]: implies(on[t] == 0, made[t] == f(a[t], b[t]))\n"
            "  rests[t in T]: implies(on[t] == 1, made[t] == 0)\n"
            "  tie[t in T]: a[t] <= 0.5 + on[t]\n"
            "  off[t in T]: implies(on[t] == 0, bulk[t] <= 0)\n"
            f"  all: rest + sum({made} + bulk[t] for t in T) >= 1000\n"
            f"{COST[:-1]} + 100 * rest + 1e6 * sum(on)"
        )

    expected, _ = solved(text(3000))
    take, bounds = Blocks._take, []

    def recorded(blocks, outcome, offset):
        bounds.append(outcome.bound + offset)
        take(blocks, outcome, offset)

    monkeypatch.setattr(thresholds, "UNPRUNED_BLOCKS", 12)
    monkeypatch.setattr(Blocks, "_take", recorded)
    monkeypatch.setattr(Blocks, "price", press_ctrl_c)
    _, notes = solved(text(upper))
    assert "elimination is tried" in notes
    assert max(bounds, default=-np.inf) <= expected.objective + 1e-6


def test_a_ring_is_as_good_as_its_best_fixed_start(solved):
    ring = f"{HEAD}{LEVEL}constraints:\n{TANK}  ring: level[30] == level[0]\n"
    result, notes = solved(ring + COST)
    assert result.status == "optimal" and "a ring" in notes
    starts = [result.variables["level[0]"], 0.0, 0.3, 0.7, 1.0]
    fixed = [solved(f"{ring}  start: level[0] == {x!r}\n{COST}")[0].objective for x in starts]
    assert fixed[0] == pytest.approx(result.objective, rel=1e-7)
    assert min(fixed) >= result.bound - 1e-9


@pytest.mark.parametrize("kept, relation", [(1, "=="), (1, ">="), (0.98, "==")])
def test_a_ring_needs_no_variables_for_its_levels(solved, kept, relation):
    def level(t):
        gains = f"{kept}**({t} - s) * (f(a[s], b[s]) - need[s]) for s in T if s <= {t}"
        return f"{kept}**{t} * first + sum({gains})"

    first = "  first: {lower: 0, upper: 1}\n"
    spellings = [
        f"{LEVEL}constraints:\n{TANK.replace('== ', f'== {kept} * ')}"
        f"  ring: level[30] {relation} level[0]\n",
        f"{first}constraints:\n  tank[t in T]: 0 <= {level('t')} <= 1\n"
        f"  ring: {level(30)} {relation} first\n",
        f"{first}{LEVEL}constraints:\n  tank[t in T]: level[t] == {level('t')}\n"
        f"  ring: level[30] {relation} first\n",
    ]
    optima = []
    for text in spellings:
        result, notes = solved(HEAD + text + COST)
        assert result.status == "optimal" and "a ring" in notes, text
        optima.append(result.objective)
    assert optima == pytest.approx([optima[0]] * 3, rel=1e-6)


@pytest.mark.parametrize("capacity", ["5", "1000", "1e9"])
def test_a_ring_that_never_fills_its_store_is_a_budget(solved, monkeypatch, capacity):
    budget = "constraints:\n  all: sum(f(a[t], b[t]) - need[t] for t in T) == 0\n"
    expected, _ = solved(SHORT + budget + COST)
    monkeypatch.setattr(thresholds, "SHORT_RING_MOVES", 0)
    monkeypatch.setattr(thresholds, "RING_STALL", 0)  # so that the start's range is never split
    monkeypatch.setattr(Blocks, "price", lambda _: None)
    result, notes = solved(RING.replace("CAPACITY", capacity))
    assert result.status == "optimal" and "a ring" in notes
    assert result.objective == pytest.approx(expected.objective, rel=1e-7)
    assert result.bound <= expected.objective + 1e-9


def press_ctrl_c(method):
    method._run.interrupt.set()
    raise Stopped


@pytest.mark.parametrize("capacity, n_passes, has_hurried", [("0.25", 1, True), ("1000", 3, False)])
def test_a_ring_that_is_stopped_keeps_what_it_has(
    solved, monkeypatch, capacity, n_passes, has_hurried
):
    text = RING.replace("CAPACITY", capacity)
    best, _ = solved(text)
    around = Ring._around

    def interrupt(ring, *arguments):
        if ring._n_passes == n_passes:
            press_ctrl_c(ring)
        return around(ring, *arguments)

    monkeypatch.setattr(Ring, "_around", interrupt)
    monkeypatch.setattr(thresholds, "PATIENT_MOVES", 50 if has_hurried else 10**9)
    early, _ = solved(text)
    assert early.status == "interrupted" and early.check is not None
    assert early.bound - 1e-9 <= best.objective <= early.objective + 1e-9
    if has_hurried:
        assert early.bound > -3.5  # where the variables' bounds give -3.6


def test_a_ring_whose_gap_stays_gives_way(solved, monkeypatch):
    text = RING.replace("CAPACITY", "1000")
    best, _ = solved(text)
    monkeypatch.setattr(Ring, "_slide", None)
    monkeypatch.setattr(thresholds, "SHORT_RING_MOVES", 0)
    monkeypatch.setattr(thresholds, "RING_STALL", 2)
    monkeypatch.setattr(Blocks, "price", press_ctrl_c)
    early, notes = solved(text)
    assert "the ring is left to other methods" in notes
    assert early.bound - 1e-9 <= best.objective <= early.objective + 1e-9


def test_a_vast_range_is_named_as_the_cause(solved, monkeypatch):
    monkeypatch.setattr(Blocks, "price", press_ctrl_c)
    _, notes = solved(RING.replace("CAPACITY", "1e9").replace("== level[t", "== 0.99 * level[t"))
    assert "the state's range is too wide" in notes


def test_progress_names_each_phase_and_pass(solved, tmp_path):
    solved(RING.replace("CAPACITY", "1000"))
    reports = []
    relumip.solve(tmp_path / "p.yaml", progress=reports.append)
    found = next(k for k, report in enumerate(reports) if "fall into" in report.message)
    assert reports[found - 1].message == "taking the calls apart"
    third = next(report for report in reports if report.message.endswith("pass 3"))
    assert third.bound is not None


@pytest.mark.parametrize(
    "kept, start, relation",
    [(1, START, "=="), (1, START, ">="), (0.97, START, "=="), (1, "", "=="), (0.97, "", ">=")],
)
def test_an_end_condition_may_be_a_sum_beside_the_levels(solved, kept, start, relation):
    def text(made, end):
        tank = f"level[t] == {kept} * level[t - 1] + {made} - need[t]"
        return (
            f"{SHORT}{LEVEL}  made[T]: continuous\nconstraints:\n{start}  tank[t in T]: {tank}\n"
            f"  makes[t in T]: made[t] == f(a[t], b[t])\n  end: {end}\n{COST}"
        )

    expected, _ = solved(text("made[t]", f"level[12] {relation} level[0]"))
    for made, summed in [("made[t]", "f(a[t], b[t])"), ("made[t]", "made[t]")]:
        gains = f"sum(0.3 * {kept}**(12 - t) * ({summed} - need[t]) for t in T)"
        result, notes = solved(text(made, f"{gains} {relation} 0.3 * (1 - {kept}**12) * level[0]"))
        assert result.status == "optimal" and "priced" not in notes
        assert result.objective == pytest.approx(expected.objective, rel=1e-6)
        assert result.bound <= expected.objective + 1e-8


def test_a_sum_that_repeats_the_ring_changes_nothing(solved):
    text = RING.replace("CAPACITY", "1")
    twice = text.replace("  ring:", "  all: sum(f(a[t], b[t]) - need[t] for t in T) == 0\n  ring:")
    result, notes = solved(twice)
    assert result.status == "optimal" and "a ring" in notes
    assert result.objective == pytest.approx(solved(text)[0].objective, rel=1e-6)


def test_a_minimum_up_time_is_a_chain_in_each_usual_form(solved):
    rules = {
        "binary": "[t in T]: sum(start[k] for k in T if t - 4 < k <= t) <= on[t]",
        "{lower: 0, upper: 1}": "[t in T]: sum(start[k] for k in T if t - 4 < k <= t) <= on[t]",
        "{lower: 0}": "[t in T, k in T if t < k < t + 4]: on[k] >= on[t] - on[t - 1]",
    }
    optima = []
    for kind, rule in rules.items():
        result, _ = solved(
            f"{HEAD}{LEVEL}  on[Ends]: binary\n  start[T]: {kind}\n"
            f"  made[T]: {{lower: -9, upper: 9}}\nconstraints:\n{START}  up{rule}\n"
            "  tank[t in T]: level[t] == level[t - 1] + made[t] - need[t]\n"
            "  runs[t in T]: implies(on[t], made[t] == f(a[t], b[t]))\n"
            "  rests[t in T]: implies(1 - on[t], made[t] == 0)\n"
            "  starts[t in T]: start[t] >= on[t] - on[t - 1]\n"
            f"{COST[:-1]} + sum(on) + 0.2 * sum(start)"
        )
        optima.append(result.objective)
    assert optima == pytest.approx([optima[0]] * 3, rel=1e-8)


@pytest.mark.parametrize("switched", [False, True])
def test_a_long_elimination_that_is_stopped_leaves_a_solution(solved, monkeypatch, switched):
    text = HEAD + SPELLINGS["plain"] + COST
    if switched:
        text = text.replace(LEVEL, f"{LEVEL}  on[T]: binary\n  made[T]: {{lower: -9, upper: 9}}\n")
        text = text.replace("+ f(a[t], b[t])", "+ made[t]").replace(
            START,
            f"{START}  runs[t in T]: implies(on[t], made[t] == f(a[t], b[t]))\n"
            "  rests[t in T]: implies(1 - on[t], made[t] == 0)\n",
        )
    best, _ = solved(text)

    def interrupt(elimination, *_):
        elimination._run.interrupt.set()
        raise Stopped

    monkeypatch.setattr(thresholds, "PATIENT_MOVES", 0)
    monkeypatch.setattr(Elimination, "trace", interrupt)
    early, _ = solved(text)
    assert early.status == "interrupted" and early.check is not None
    assert early.bound - 1e-9 <= best.objective <= early.objective


def test_a_period_that_cannot_be_met_is_infeasible(solved):
    text = HEAD.replace("0.1 * (t * 3 % 4)", "30 if t == 17 else 0.1") + SPELLINGS["plain"]
    result, _ = solved(text + COST)
    assert result.status == "infeasible" and "tank[17]" in result.conflict


def test_a_budget_is_priced_and_then_eliminated(solved):
    rest = "constraints:\n  budget: sum(a) <= -11.3\nmaximize: sum(f(a[t], t / 30) for t in T)"
    result, notes = solved(HEAD + rest)
    assert result.status == "optimal" and "the links are priced" in notes


def test_equal_blocks_are_solved_once(solved):
    rest = "constraints:\n  budget: sum(a) <= -11.3\nmaximize: sum(f(a[t], b[t]) for t in T)"
    result, notes = solved(HEAD + rest)
    assert result.status == "optimal" and "distinct blocks: 1," in notes


def test_calls_on_integers_are_tables(tmp_path):
    network = random_network(2, (2, 8, 8, 1))
    save(network, tmp_path / "f.onnx")
    (tmp_path / "p.yaml").write_text(
        "networks: {f: f.onnx}\nvariables:\n  k: {type: integer, lower: -3, upper: 3}\n"
        "  on: binary\nconstraints:\n  c: k + on <= 2\nmaximize: f(k, on)"
    )
    notes = []
    result = relumip.solve(tmp_path / "p.yaml", progress=lambda note: notes.append(note.message))
    points = [(k, on) for k in range(-3, 4) for on in (0, 1) if k + on <= 2]
    assert result.objective == pytest.approx(network.evaluate(np.array(points)).max())
    assert any("a table" in note for note in notes)


@pytest.fixture(scope="module")
def pool():
    """One for several solves, which saves starting a worker for each."""
    with workers.pooled(Run()) as run:
        yield run.pool


@pytest.fixture
def shared(pool, monkeypatch):
    """With two jobs, the worker gets all that can be shared. This names the modules that did so.

    A worker has the usual thresholds, so tests must leave those of a block's own search alone.
    """
    work_here, modules = workers._Tasks.work_here, set()

    def stand_back(tasks):
        if tasks.run.jobs > 1 and len(tasks.answers) > 1:
            wait_until(lambda: not tasks.has_more)
            tasks._do_here = lambda *_: pytest.fail("the worker gave no answer")
            modules.add(tasks.function.__module__.rpartition(".")[2])
        work_here(tasks)

    monkeypatch.setattr(workers, "_START", 0.0)
    monkeypatch.setattr(workers._Tasks, "work_here", stand_back)
    monkeypatch.setattr(common, "pooled", lambda run: nullcontext(replace(run, pool=pool)))
    return modules


@pytest.mark.parametrize("seed", [12, 21])
def test_the_answer_does_not_depend_on_the_cores(seed, tmp_path, monkeypatch, shared):
    problem = linked_problem(seed, tmp_path)
    eager = SimpleNamespace(**vars(thresholds) | {"QUICK_NEURONS": -1})
    monkeypatch.setattr(attempt, "thresholds", eager)
    monkeypatch.setattr(thresholds, "PRICED_BLOCKS", 2)
    monkeypatch.setattr(Blocks, "_pieces", None)
    one, two = (relumip.solve(problem.path, jobs=jobs) for jobs in (1, 2))
    assert (one.variables, one.bound) == (two.variables, two.bound)
    assert shared == {"oracles", "neighbourhoods"}


def test_windows_that_want_the_same_room_take_turns(tmp_path, monkeypatch, shared):
    """From a = 0, each window alone would use up the budget."""
    save(random_network(2, (2, 8, 1)), tmp_path / "f.onnx")
    (tmp_path / "p.yaml").write_text(
        "networks: {f: f.onnx}\nvariables:\n  a[1..12]: {lower: 0, upper: 1}\n"
        "constraints:\n  budget: sum(a) <= 1.5\n"
        "maximize: sum(50 * a[t] + f(a[t], t / 12) for t in 1..12)"
    )
    improve, clashed, stop = neighbourhoods._improve, [], threading.Event()

    def recorded(*arguments):
        clashed.append(improve(*arguments))
        return clashed[-1]

    def alone(blocks):
        blocks._incumbent.offer(np.zeros(blocks._incumbent.model.n_columns))
        neighbourhoods.improve_by_neighbourhoods(blocks._structure, blocks._job, blocks._run)
        stop.set()

    monkeypatch.setattr(neighbourhoods, "_improve", recorded)
    monkeypatch.setattr(Heuristic, "start", lambda *_, **__: None)
    monkeypatch.setattr(Blocks, "eliminate", alone)
    monkeypatch.setattr(thresholds, "SWEEPS", 1)
    one = relumip.solve(tmp_path / "p.yaml", jobs=1, stop=stop)
    stop.clear()
    two = relumip.solve(tmp_path / "p.yaml", jobs=2, stop=stop)
    assert one.variables == two.variables and sum(one.variables.values()) == pytest.approx(1.5)
    assert len(clashed[0]) == 2 and shared == {"neighbourhoods"}


@pytest.mark.parametrize(
    "seed", [*range(7), *range(8, 12), *range(13, 17), *SUMMED_RINGS, *LEVEL_RINGS]
)
def test_a_random_chain_needs_no_search(seed, tmp_path, monkeypatch):
    problem = linked_problem(seed, tmp_path)
    monkeypatch.setattr("relumip.solving.driver.find_conflict", lambda *_: [])
    monkeypatch.setattr(job.Job, "search", lambda *_: pytest.fail("SCIP was needed"))
    with by_elimination(problem):
        assert relumip.solve(problem.path).status in ("optimal", "infeasible")
