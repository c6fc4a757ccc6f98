"""The search on a dense tableau, against HiGHS and against points of the networks."""

import numpy as np
import pytest

import relumip
from relumip.geometry import dive
from relumip.solving.search import neurons, whole
from tests.fuzz.cases import forced
from tests.support.networks import random_network, save
from tests.support.oracle import highs_optimum

PROBLEM = """\
sets: {I: 1..7}
networks: {f: f.onnx, g: g.onnx}
variables:
  x[I]: {lower: -1, upper: 1}
  k: {type: integer, lower: -2, upper: 2}
constraints:
  apart: sum(abs(x[i] - 0.3) for i in I if i < 3) >= 1
  budget: sum(x[i] for i in I) + k <= 1.5
minimize: 3 + f(x, k) + 0.3 * g(x, f(x, k))
"""


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    """The file, and its optimum by HiGHS."""
    folder = tmp_path_factory.mktemp("neurons")
    save(random_network(1, (8, 8, 7, 1)), folder / "f.onnx")
    save(random_network(2, (8, 5, 4, 1), "skips"), folder / "g.onnx")
    path = folder / "problem.yaml"
    path.write_text(PROBLEM)
    relumip.solve(path, strategy="plain", write=folder / "model.mps", scip={"limits/nodes": 1})
    return path, highs_optimum(folder / "model.mps")


def solved(path, jobs=1):
    messages = []
    with forced("neurons"):
        result = relumip.solve(path, jobs=jobs, progress=lambda step: messages.append(step.message))
    return result, "\n".join(messages)


@pytest.mark.parametrize(
    "limits",
    [{}, {"_DIVE_NODES": 2, "_TRIAL_NODES": 10}, {"_DIVE_NODES": 5, "_WAITING_ENTRIES": 200}],
)
def test_any_order_of_dives_proves_the_optimum(problem, monkeypatch, limits):
    path, optimum = problem
    for name, value in limits.items():
        monkeypatch.setattr(neurons, name, value)
    result, log = solved(path)
    assert "branching on neurons: " in log and "SCIP: " not in log
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.bound <= optimum + 1e-7


def test_dives_side_by_side_give_the_same_answer_every_time(problem, monkeypatch):
    path, optimum = problem
    monkeypatch.setattr(neurons, "_DIVE_NODES", 3)
    monkeypatch.setattr(neurons, "_TRIAL_NODES", 0)
    (first, log), (second, again) = solved(path, jobs=3), solved(path, jobs=3)
    assert first.status == "optimal" and first.objective == pytest.approx(optimum, rel=1e-6)
    assert first.bound <= optimum + 1e-7
    assert (first.variables, first.bound, log) == (second.variables, second.bound, again)
    assert log != solved(path)[1]


@pytest.mark.parametrize(("n_failures", "is_given_up"), [(3, False), (10**6, True)])
def test_failed_lps_change_no_answer(problem, monkeypatch, n_failures, is_given_up):
    path, optimum = problem
    calls, real = [], dive._dive

    def failing(*arguments):
        calls.append(None)
        return (dive.FAILED, 1, 1) if 1 < len(calls) <= 1 + n_failures else real(*arguments)

    monkeypatch.setattr(neurons, "_DIVE_NODES", 2)
    monkeypatch.setattr(dive, "_dive", failing)
    result, log = solved(path)
    assert ("SCIP takes over" in log) == is_given_up
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6)


def test_the_boxes_left_hold_every_point_under_the_cutoff(problem, monkeypatch):
    joined, join = [], whole.join
    monkeypatch.setattr(whole, "join", lambda *given: joined.append(join(*given)) or joined[-1])
    solved(problem[0])
    circuit, box = joined[0].circuit, joined[0].box
    values = np.random.default_rng(0).uniform(*box.T, (20_000, len(box)))
    values[:, circuit.is_integer] = np.rint(values[:, circuit.is_integer])
    floors = np.where(circuit.is_neuron, 0.0, -np.inf)
    for node in range(circuit.n_free, len(box)):
        entries = slice(*circuit.starts[node : node + 2])
        passed = np.maximum(values[:, circuit.sources[entries]], floors[circuit.sources[entries]])
        values[:, node] = circuit.bias[node] + passed @ circuit.weights[entries]

    def inside(part):
        return np.all((part[:, 0] <= values) & (values <= part[:, 1]), axis=1)

    feasible = inside(box)
    cutoff = np.quantile(values[feasible, -1], 0.05)
    wanted = feasible & (values[:, -1] <= cutoff)
    assert wanted.sum() > 100
    for budget in (1, 3, 10, 100):
        _, _, parts = dive.Diver(circuit, box).dive(box[-1, 0], box, cutoff, budget)
        held = [inside(part) & (values[:, -1] >= bound) for bound, part in parts]
        assert np.any(held, axis=0)[wanted].all()
