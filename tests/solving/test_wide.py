"""Bounds that stand for "no limit"."""

import re

import numpy as np
import pytest

import relumip
from relumip.network.ir import Network
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving import decision, driver, job
from relumip.solving.answer.check import check_solution
from relumip.solving.improve import heuristic, incumbent
from relumip.solving.search import strategies
from tests.support.networks import random_network, rescaled, save

STRATEGIES = pytest.mark.parametrize("strategy", ["auto", "plain"])

#: relu(a - 1) + 2 relu(b - 3) - relu(a + b - 10): it is 0.5 first at (1.5, 0), and 0 near 0.
RAMP = Network.from_layers(
    "ramp",
    2,
    [("relu", [[1, 0], [0, 1], [1, 1]], [-1, -3, -10]), ("output", [[1, 2, -1]], [0])],
)
#: Rises from 0 to 0.4, and stays there.
CAPPED = Network.from_layers(
    "capped", 2, [("relu", [[1, 1], [1, 1]], [-1, -1.4]), ("output", [[1, -1]], [0])]
)


def write(folder, network, bound, rest):
    save(network, folder / "f.onnx")
    ends = f"{{lower: {-bound}, upper: {bound}}}"
    path = folder / "p.yaml"
    path.write_text(f"networks: {{f: f.onnx}}\nvariables:\n  a: {ends}\n  b: {ends}\n{rest}")
    return path


NEAREST = "constraints:\n  c: f(a, b) >= {}\nminimize: abs(a) + abs(b)"


@STRATEGIES
@pytest.mark.parametrize("bound", [1e3, 1e5, 1e9, 1e12])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e5])
def test_bounds_that_do_not_bind_do_not_change_the_optimum(tmp_path, strategy, bound, unit):
    network = rescaled(RAMP, (0.0, unit), (0.0, unit))
    path = write(tmp_path, network, bound * unit, NEAREST.format(0.5 * unit))
    result = relumip.solve(path, strategy=strategy)
    assert result.status == "optimal"
    assert result.variables == pytest.approx({"a": 1.5 * unit, "b": 0}, abs=1e-7 * unit)
    assert 1.5 * (1 - 1e-6) <= result.bound / unit <= 1.5 * (1 + 1e-12)


@STRATEGIES
def test_an_optimum_far_from_the_origin_is_found(tmp_path, strategy):
    result = relumip.solve(write(tmp_path, RAMP, 1e9, NEAREST.format(5e4)), strategy=strategy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5e4 - 4, rel=1e-6))


@STRATEGIES
def test_wide_bounds_that_bind(tmp_path, strategy):
    result = relumip.solve(write(tmp_path, RAMP, 1e7, "maximize: f(a, b)"), strategy=strategy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2e7 - 6, rel=1e-6))


@STRATEGIES
@pytest.mark.parametrize("bound", [1e4, 1e9])
def test_a_level_out_of_reach_is_never_met(tmp_path, strategy, bound):
    result = relumip.solve(write(tmp_path, CAPPED, bound, NEAREST.format(0.5)), strategy=strategy)
    assert result.objective is None
    if bound < 1e6 or result.status != "check_failed":
        assert result.status == "infeasible"
    else:
        assert "too wide" in result.reason and "p.yaml:" in result.reason


def test_a_range_that_cannot_be_narrowed_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(decision, "_NO_LIMIT", np.inf)
    monkeypatch.setattr(decision, "_MAX_DEPTH", 0)
    result = relumip.solve(write(tmp_path, RAMP, 1e9, NEAREST.format(0.5)))
    assert result.status == "check_failed" and result.bound <= 1.5
    assert re.search(r"the range of [ab] \(.*p.yaml:[34]\) .* tighter bounds", result.reason)


def test_a_big_m_row_earns_no_tolerance_from_its_size(tmp_path):
    rest = "  on: binary\nconstraints:\n  c: f(a, b) <= 0.1 + 1e9 * (1 - on)"
    problem = load_problem(write(tmp_path, RAMP, 1e9, rest), {}, Run())
    faults = [check_solution(problem, np.array([a, 0, 1]), Run())[1] for a in (1.1, 1.101)]
    assert faults[0] == "" and "breaks c (" in faults[1]


def test_the_check_refuses_what_the_search_let_through(tmp_path, monkeypatch):
    monkeypatch.setattr(incumbent.Incumbent, "excess", lambda *_: 0.0)
    monkeypatch.setattr(incumbent, "broken_shares", lambda *_: [np.zeros(1)])
    monkeypatch.setattr(
        heuristic.Heuristic,
        "start",
        lambda self, n_starts: self._incumbent.offer(np.array([1.2, 0.0])),
    )
    result = relumip.solve(write(tmp_path, RAMP, 20, NEAREST.format(0.5)))
    assert result.status == "check_failed" and "breaks c (" in result.reason


@STRATEGIES
def test_a_small_margin_between_two_outputs_is_optimal(tmp_path, strategy):
    network = rescaled(random_network(3, (2, 12, 12, 2)), outputs=(0.0, 0.02))
    largest = relumip.solve(write(tmp_path, network, 1, "maximize: f(a, b)[0] - f(a, b)[1]"))
    rest = f"maximize: f(a, b)[0] - f(a, b)[1] - {largest.objective + 1e-5!r}"
    result = relumip.solve(write(tmp_path, network, 1, rest), strategy=strategy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1e-5, abs=1e-8))


@STRATEGIES
def test_infeasibility_takes_one_search(tmp_path, strategy, monkeypatch):
    network = random_network(5, (2, 6, 6, 1))
    highest = relumip.solve(write(tmp_path, network, 1, "maximize: f(a, b)")).objective
    searches, search = [], job.search
    monkeypatch.setattr(job, "search", lambda *a: searches.append(1) or search(*a))
    monkeypatch.setattr(strategies, "tighten_in_rounds", lambda _, known, *__: known)
    monkeypatch.setattr(driver, "find_conflict", lambda *_: [])
    path = write(tmp_path, network, 1, f"constraints:\n  c: f(a, b) >= {highest + 1e-3!r}")
    result = relumip.solve(path, strategy=strategy, proc="lrr")
    assert (result.status, len(searches)) == ("infeasible", 1)


@STRATEGIES
def test_a_level_that_only_rounding_misses_is_met(tmp_path, strategy):
    path = write(tmp_path, CAPPED, 2, NEAREST.format(0.4 + 3e-8))
    result = relumip.solve(path, strategy=strategy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.4, abs=1e-5))
