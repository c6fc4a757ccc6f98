"""A search that is shared out, with real workers and with shares that end early."""

import threading

import pytest

import relumip
from relumip.solving import thresholds
from relumip.solving.search.share import Guest
from relumip.solving.search.team import _Team
from tests.fuzz.cases import forced, shared_early
from tests.support.networks import random_network, save
from tests.support.oracle import Circuit

PROBLEM = """
networks: {f: f.onnx}
variables:
  x: {lower: -1, upper: 1}
  y: {lower: -1, upper: 1}
minimize: 3 * f(x, y) + 7
"""


@pytest.fixture(scope="module")
def valleys(tmp_path_factory):
    """A problem's file, and its optimum."""
    folder = tmp_path_factory.mktemp("valleys")
    network = random_network(3, (2, 9, 9, 9, 1))
    save(network, folder / "f.onnx")
    (folder / "problem.yaml").write_text(PROBLEM)
    circuit = Circuit([-1, -1], [1, 1])
    [least] = circuit.least([circuit.call(network, circuit.variables)[-1]])
    return folder / "problem.yaml", 3 * least + 7


@pytest.fixture(autouse=True)
def weak_relaxation(monkeypatch):
    monkeypatch.setattr(thresholds, "LP_WORK", 0)
    monkeypatch.setattr(thresholds, "IDEAL_TERMS", 0)


def solved(path, *, here=True, **options):
    """The result, and whether the search was shared."""
    reports = []
    with forced("cuts"), shared_early(here=here):
        result = relumip.solve(path, jobs=2, progress=reports.append, **options)
    return result, any("it is shared" in report.message for report in reports)


def test_a_worker_gives_what_this_process_would(valleys, monkeypatch):
    path, optimum = valleys
    rounds, take = [], _Team._take

    def recorded(team, member, report):
        rounds.append((report.status, report.bound, report.nodes, report.n_open))
        take(team, member, report)

    monkeypatch.setattr(_Team, "_take", recorded)
    first, is_shared = solved(path)
    first_rounds = rounds.copy()
    rounds.clear()
    monkeypatch.setattr(Guest, "_unpack", lambda *_: pytest.fail("the worker was done without"))
    second, _ = solved(path, here=False)
    assert is_shared
    assert first.status == second.status == "optimal"
    assert first.objective == pytest.approx(optimum, abs=1e-5)
    assert (first.variables, first.bound, first_rounds) == (second.variables, second.bound, rounds)


def test_nodes_on_their_way_count_in_the_bound(valleys, monkeypatch):
    path, optimum = valleys
    stop, deals, deal = threading.Event(), [], _Team._deal

    def stopping(team):
        deal(team)
        if len(team._members) > 1:
            deals.append(team._members[1].deal)
            stop.set()

    monkeypatch.setattr(_Team, "_deal", stopping)
    result, _ = solved(path, stop=stop)
    assert result.status == "interrupted"
    assert result.bound <= min(optimum, *(node.bound for node in deals[0].nodes))


@pytest.mark.parametrize(
    "options",
    [
        {"strategy": "plain", "proc": "crown", "gap": 0.2},
        {"scip": {"limits/nodes": 30}},
        {"scip": {"misc/allowstrongdualreds": True}},
    ],
)
def test_what_is_not_shared(valleys, options):
    assert not solved(valleys[0], **options)[1]
