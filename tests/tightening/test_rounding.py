"""Bounds hold in exact arithmetic, and whatever a solver does."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from relumip.errors import SolverError
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.run import Run
from relumip.scip import lp
from relumip.scip.milp import Solver
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import Settings
from tests.support.networks import random_network, rescaled, unit_domain


def exact_trace(network, point):
    values = [Fraction(x) for x in point]
    passed, weights = list(values), network.weights.toarray()
    for node in range(network.n_inputs, network.n_nodes):
        terms = (Fraction(weight) * x for weight, x in zip(weights[node], passed, strict=False))
        values.append(Fraction(network.bias[node]) + sum(terms))
        passed.append(max(values[-1], 0))
    return values


@pytest.mark.parametrize("proc", ["lrr", "crown", "rr", "lr", "no-r"])
@pytest.mark.parametrize("offset, width", [(0.0, 1.0), (1e7, 0.3), (0.1, 1e-9)])
def test_the_corners_are_inside_in_rational_arithmetic(proc, offset, width):
    for seed in range(4):
        network = rescaled(random_network(seed, (3, 6, 5, 2)), inputs=(offset, 1.0))
        ends = offset - width, offset + width
        domain = Domain(Bounds(*(np.full(3, end) for end in ends)), Bounds.unbounded(2))
        bounds = tighten_network(network, domain, Settings(proc), Run()).bounds
        for corner in product(ends, repeat=3):
            values = zip(bounds.lower, exact_trace(network, corner), bounds.upper, strict=True)
            assert all(Fraction(low) <= value <= Fraction(high) for low, value, high in values)


class WrongDuals(lp.LP):
    def getDual(self):
        duals = np.array(super().getDual())
        return duals + np.random.default_rng(0).normal(0, 0.1, len(duals))


class Failing(lp.LP):
    def solve(self, dual=True):
        raise Exception("SCIP: error in LP solver!")


class FalselyInfeasible(lp.LP):
    def isOptimal(self):
        return False

    def getDualRay(self):
        return [1.0] * self.nrows()


NETWORK = random_network(0, (2, 6, 6, 1))


def tightened(proc, run=None, **settings):
    return tighten_network(NETWORK, unit_domain(NETWORK), Settings(proc, **settings), run or Run())


@pytest.mark.parametrize("solver", [WrongDuals, Failing, FalselyInfeasible])
def test_a_misbehaving_lp_solver_only_loosens_the_bounds(monkeypatch, solver):
    sound = tightened("rr")
    monkeypatch.setattr(lp, "LP", solver)
    found = tightened("rr")
    assert found.status == "valid"
    assert found.bounds.widened(1e-9).covers(sound.bounds)
    assert found.stats.mad > sound.stats.mad


def test_a_failing_milp_leaves_its_bound_and_says_so(monkeypatch):
    def fail(*_):
        raise SolverError("numerical trouble")

    monkeypatch.setattr(Solver, "solve", fail)
    reports = []
    found = tightened("no-r", Run(listener=reports.append), engine="milp")
    assert found.status == "stopped"
    assert found.stats == tightened("lrr").stats
    assert any("numerical trouble" in r.message for r in reports if r.kind == "warning")
