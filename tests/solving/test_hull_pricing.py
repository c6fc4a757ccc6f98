"""The pricing of a hull's samples, against a look at every sample."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from relumip.network import mixtures
from relumip.network.bounds import Bounds
from relumip.problem import trust
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.improve.mixing import HullLP
from tests.solving.test_hulls import cloud, write


@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_sample_that_gains_is_never_passed_over(monkeypatch, is_sorted):
    monkeypatch.setattr(mixtures, "_FIRST", 5)
    samples = cloud(500, 4)
    if is_sorted:
        samples = samples[np.argsort(-np.linalg.norm(samples, axis=1))]
    samples = np.c_[samples, samples[:, 0] - samples[:, 1]]
    own = mixtures.Mixtures(samples, Bounds(samples.min(axis=0), samples.max(axis=0)))
    for slopes in np.random.default_rng(0).normal(size=(100, 5)):
        costs = own.points @ slopes
        first, second = np.argsort(costs)[:2]
        prices = np.append(slopes, costs[second] + 1e-12)
        assert own.entering(prices, 0.0, np.array([first])).tolist() == [second]


def test_an_lp_reaches_the_furthest_sample_for_each_cost(work, monkeypatch):
    monkeypatch.setattr(trust, "_MANY_WEIGHTS", 0)
    monkeypatch.setattr(trust, "_MANY_CALLS", 2)
    samples = cloud()
    write(samples, n_calls=3)
    problem = load_problem(Path("p.yaml"), {}, Run())
    size = problem.linear.n_columns
    box = Bounds(np.full(size, -9.0), np.full(size, 9.0))
    lp = HullLP(replace(problem.linear, columns=box, units=np.ones(size)), problem)
    inputs = np.array([call.inputs for call in problem.calls])
    for slopes in np.random.default_rng(0).normal(size=(5, *inputs.shape)):
        cost = np.zeros(size)
        cost[inputs] = slopes
        least = (samples @ slopes.T).min(axis=0).sum()
        assert least - 1e-6 <= lp.minimize(cost, Run()).bound <= least
        assert lp.mixed().is_inside
