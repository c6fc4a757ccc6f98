"""SCIP's limits in the user's terms, the first solution's share of the time, and SCIP's noise."""

import os

import numpy as np
import pytest

import relumip
from relumip.scip import cold
from relumip.solving.improve.local import LocalSearch
from relumip.solving.search import rounds
from tests.support import NO_ROOT_CUTS, OPTIMUM


def solved_with(limit, share):
    scip = {limit: share * OPTIMUM, **NO_ROOT_CUTS}
    return relumip.solve("problem.yaml", strategy="plain", proc="no-r", scip=scip)


def test_the_primal_limit_is_in_the_users_sense(work):
    reached, unreached = (solved_with("limits/primal", share) for share in (0.5, 1.01))
    assert reached.status == "time_limit" and reached.objective >= 0.5 * OPTIMUM
    assert unreached.status == "optimal"


def test_the_dual_limit_is_in_the_users_sense(work):
    reached, unreached = (solved_with("limits/dual", share) for share in (1.2, 0.99))
    assert reached.status == "time_limit" and OPTIMUM < reached.bound <= 1.2 * OPTIMUM
    assert unreached.status == "optimal"


def test_the_absolute_gap_is_in_the_users_units(work):
    result = solved_with("limits/absgap", 0.1)
    assert 0 < result.bound - result.objective <= 0.1 * OPTIMUM


def test_the_first_solution_gets_under_a_fifth_of_the_time(work, monkeypatch):
    allowed, descend = [], LocalSearch.descend

    def watched(self, *arguments):
        allowed.append(self._run.remaining)
        descend(self, *arguments)

    monkeypatch.setattr(LocalSearch, "descend", watched)
    relumip.solve("problem.yaml", time_limit=1000)
    assert allowed[0] < 200


def test_the_solver_of_large_lps_gives_the_same_optimum(work, monkeypatch):
    monkeypatch.setattr(cold, "MANY_ROWS", 0)
    monkeypatch.setattr(rounds, "MANY_ROWS", 0)
    result = relumip.solve("problem.yaml")
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-6))
    assert all(moment.bound >= OPTIMUM * (1 - 1e-6) for moment in result.history)
    assert np.isfinite(result.history[0].bound)


def test_solvers_text_is_dropped_and_other_text_is_not(work, capfd):
    def noisy(_):
        os.write(2, b"Cannot set feasibility tolerance to small value ")
        os.write(2, b"1e-11 without GMP - using 1e-10.\n[lp.c:12] ERROR: trouble\nmine\n")

    relumip.solve("problem.yaml", progress=noisy)
    assert set(capfd.readouterr().err.splitlines()) == {"mine"}
