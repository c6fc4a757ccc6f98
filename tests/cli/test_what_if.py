"""--fix, --start and --sweep, and what the screen shows of them."""

import json
import threading

import pytest

import relumip
from relumip.api.sweeping import sweep
from relumip.cli.progress import fitted
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.problem.load import load_problem
from relumip.run import Progress, Run
from relumip.solving.prepare.store import Shelf, Store
from relumip.solving.search.parcel import packed, unpacked
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import Settings

#: By hand: the dearest elements take 4 each, until the total is used up.
LINEAR = """
sets: {I: [1, 2], J: [A, B]}
parameters: {total: 10}
variables:
  x[I, J]: {lower: 0, upper: 4}
  n: {type: integer, lower: 0, upper: 3}
constraints:
  budget: sum(x[i, j] for i in I for j in J) <= total
  pair: x[1, 'A'] + n <= 5
maximize: 4 * x[1, 'A'] + 3 * x[1, 'B'] + 2 * x[2, 'A'] + x[2, 'B'] + 0.1 * n
"""


@pytest.fixture
def plant(cli, work, monkeypatch):
    cli("example", "plant")
    monkeypatch.chdir("plant")
    (work / "plant/linear.yaml").write_text(LINEAR)
    return work / "plant"


def test_an_element_wins_over_its_name(cli, plant):
    found = cli("solve", "linear.yaml", "--fix", "x[1, A]=2", "--fix", "x=1", "--json").json
    assert found["objective"] == pytest.approx(4 * 2 + 3 + 2 + 1 + 0.3)
    by_index = relumip.solve("linear.yaml", fix={"x": {(1, "A"): 0}})
    assert by_index.objective == pytest.approx(3 * 4 + 2 * 4 + 2 + 0.3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--fix x=5", "must be within [0, 4]"),
        ("--fix n=1.5", "give a whole number"),
        ("--fix n=many", "is not a number"),
        ("--fix x[3,A]=1", "from x[1,A] to x[2,B]"),
        ("--fix total=1", "a parameter takes --set"),
        ("--sweep totl=1,2", "--sweep totl"),
        ("--sweep total=1..5", "list each value"),
        ("--sweep total=1,,2", "lacks a value"),
        ("--sweep total=1,2 --set total=3", "both --set and --sweep"),
        ("--sweep total=1,2 --write m.lp", "one MILP"),
        ("--sweep total=1,2 -o linear.yaml", "also read or written"),
        ("-o a.csv -o a.csv", "also read or written"),
        ("--start none.json", "none.json"),
    ],
)
def test_mistakes(cli, plant, flags, message):
    ended = cli("solve", "linear.yaml", *flags.split())
    assert ended.code == 2
    assert message in ended.err


def test_a_conflict_names_only_the_fixes_in_it(plant):
    result = relumip.solve("linear.yaml", fix={"x[1,A]": 4, "x[2,B]": 1, "n": 2})
    assert result.status == "infeasible"
    assert set(result.conflict) == {'fix["x[1,A]"]=4', 'fix["n"]=2', "pair"}
    assert 'fix["n"]=2' in result.reason


@pytest.mark.parametrize(
    "variable, allowed",
    [
        ("{values: [0.25, 0.5, 1]}", "0.25 or 0.5 or 1"),
        ("{type: semicontinuous, lower: 1, upper: 2}", r"0 or within \[1, 2\]"),
    ],
)
def test_a_variable_with_gaps_is_fixed_and_started_only_where_it_may_be(work, variable, allowed):
    path = work / "gaps.yaml"
    path.write_text(f"variables: {{x: {variable}}}\nconstraints: [x >= 0.4]\nminimize: x")
    with pytest.raises(relumip.InputError, match=f"must be {allowed};"):
        relumip.solve(path, fix={"x": 0.6})
    fixed = relumip.solve(path, fix={"x": 1})
    assert (fixed.status, fixed.objective) == ("optimal", 1)
    assert relumip.solve(path, start=fixed).objective == (0.5 if "values" in variable else 1)


def test_a_start_is_checked_and_repaired(cli, plant):
    loose = relumip.solve("problem.yaml", output="r.json")
    cold = relumip.solve("problem.yaml", parameters={"impurity_limit": 4})
    assert cold.objective < loose.objective
    again = relumip.solve("problem.yaml", start=loose)
    first = next(moment for moment in again.history if moment.objective is not None)
    assert first.objective == pytest.approx(loose.objective)
    forged = loose.to_dict() | {"objective": 1e9, "variables": {"feed": 99, "product": 1e6}}
    (plant / "forged.json").write_text(json.dumps(forged))
    for name in ("r.json", "forged.json"):
        flags = "--set", "impurity_limit=4", "--start", name, "-o", name
        assert cli("solve", "problem.yaml", *flags).code == 0
        warm = json.loads((plant / name).read_text())
        assert warm["objective"] == pytest.approx(cold.objective, rel=1e-5)


def test_a_run_without_a_solution_spares_its_start(plant):
    relumip.solve("linear.yaml", output="r.json")
    before, stop = (plant / "r.json").read_text(), threading.Event()
    stop.set()
    result = relumip.solve("linear.yaml", start="r.json", output="r.json", stop=stop)
    assert result.status == "interrupted"
    assert (plant / "r.json").read_text() == before


def test_a_sweep_agrees_with_separate_solves(cli, plant):
    flags = "--sweep", "impurity_limit=0.1,4,5,6", "--jobs", 1
    ended = cli("solve", "problem.yaml", *flags, "-o", "s.json", "-o", "s.csv")
    assert ended.code == 0
    assert max(map(len, ended.out.splitlines())) <= 80
    assert not (plant / "s.csv").read_text(encoding="utf-8-sig").startswith("{")
    document = json.loads((plant / "s.json").read_text())
    assert (document["format"], document["version"]) == ("relumip-sweep", 1)
    for run in document["runs"]:
        alone = relumip.solve("problem.yaml", parameters=run["parameters"])
        assert run["result"]["status"] == alone.status
        assert (run["result"]["objective"] or 0) == pytest.approx(alone.objective or 0, rel=1e-5)
    assert cli("solve", "linear.yaml", "--sweep", "total=-1,-2").code == 3


def test_an_interrupted_sweep_keeps_what_is_finished(plant):
    stop = threading.Event()

    def listen(report):
        if "solving with total=3" in report.message:
            stop.set()

    given = {"parameters": {}, "fix": {}, "jobs": 1, "progress": listen, "stop": stop}
    runs = sweep(plant / "linear.yaml", "total", ["1", "2", "3"], **given)
    assert [result.status for _, result in runs] == ["optimal", "interrupted", "interrupted"]
    assert runs[0][1].objective == pytest.approx(4.3)


def test_a_neighbours_bounds_serve_only_where_they_hold(plant):
    call = load_problem(plant / "problem.yaml", {}, Run()).calls[0]
    network = call.network
    bounds = tighten_network(network, call.domain, Settings("lrr"), Run())
    store, box = Store(None, Run(), Shelf(given=(bounds,))), bounds.domain.inputs

    def served(share):
        domain = Domain(box.widened(share * box.width), Bounds.unbounded(2))
        return bool(store.covering(network, domain))

    assert [served(share) for share in (0.01, 0, -0.01, -0.3)] == [False, True, True, False]


def test_a_parcel_leaves_the_report_behind(plant):
    problem = load_problem(plant / "problem.yaml", {}, Run())
    copy = unpacked(packed(problem, has_graphs=False), Run())
    assert copy.calls[0].surrogate is None
    assert copy.calls[0].network.sha256 == problem.calls[0].network.sha256


@pytest.mark.parametrize("width", [60, 80])
def test_a_progress_line_keeps_its_gap(width):
    report = Progress("step", "call 3 of 9, " * 9, 1234.5, 0.4, 1.25e-7, -1.234567e10, -1.5e10)
    line = fitted(report, width)
    assert len(line) <= width
    assert line.endswith("gap 21.5%")


def test_the_table_of_a_batch(cli, plant):
    (plant / "c.yaml").write_text(
        "cases:\n  a case whose name is longer than anyone would expect it to be:\n"
        "    problem: [problem.yaml, linear.yaml]\n"
    )
    ended = cli("bench", "c.yaml", "--jobs", 1)
    assert ended.code == 0
    assert max(map(len, ended.out.splitlines())) <= 80
    assert "Objective" not in ended.out
