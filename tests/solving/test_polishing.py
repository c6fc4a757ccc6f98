"""The local search on smooth calls, against optima that are known in closed form or from SLSQP."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from relumip.network.activation import Activation
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.improve import curved
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.local import LocalSearch
from relumip.solving.prepare.derive import derive
from tests.support.networks import save
from tests.support.smooth import smooth_network

TANH = Activation("tanh")


@pytest.fixture
def lps(monkeypatch):
    """A list with an entry for each LP that is solved."""
    solved, solve = [], curved.minimize_once
    monkeypatch.setattr(curved, "minimize_once", lambda *a: solved.append(1) or solve(*a))
    return solved


def walked(folder, text, start, network=None):
    """The incumbent after a walk. The file's `f` is the network."""
    if network is not None:
        save(replace(network, activations=()), folder / "f.onnx")
        text = "networks: {f: f.onnx}\n" + text
    (folder / "p.yaml").write_text(text)
    problem = load_problem(folder / "p.yaml", {}, Run())
    steps = [
        replace(step, network=network) if getattr(step, "source", None) else step
        for step in problem.definitions
    ]
    problem = replace(problem, definitions=tuple(steps))
    known = derive(problem, Run())
    incumbent = Incumbent(problem, known, 1e-6, Run())
    point = incumbent.completed(np.full(problem.n_variables, start))
    assert LocalSearch(incumbent, known, Run()).walk(point) is not None
    return incumbent


@pytest.mark.parametrize("seed", range(6))
def test_a_walk_ends_at_a_local_optimum_on_an_equality(tmp_path, lps, seed):
    network = smooth_network(seed, (4, 12, 12, 2), [TANH, TANH])
    level = float(network.evaluate(np.full(4, 0.2))[1])
    text = f"""
variables:
  x[1..4]: {{lower: -2, upper: 2}}
  y[1..2]: {{}}
constraints:
  - y == f(x)
  - y[2] == {level!r}
minimize: y[1]
"""
    incumbent = walked(tmp_path, text, 0.0, network)
    point = incumbent.values[:4]
    assert network.evaluate(point)[1] == pytest.approx(level, abs=1e-10)
    polished = minimize(
        lambda x: network.evaluate(x)[0],
        point,
        method="SLSQP",
        bounds=[(-2, 2)] * 4,
        constraints={"type": "eq", "fun": lambda x: network.evaluate(x)[1] - level},
        tol=1e-14,
    )
    assert incumbent.objective == pytest.approx(polished.fun, abs=1e-9)
    assert len(lps) <= 25


def test_hundreds_of_roots_leave_zero(tmp_path, lps):
    """Under one budget, the best x[i] are in proportion to the squares of the weights."""
    text = """
variables:
  x[1..200]: {lower: 0, upper: 10}
constraints:
  - sum(x[i] for i in 1..200) <= 10
maximize: sum(i * sqrt(x[i]) for i in 1..200)
"""
    incumbent = walked(tmp_path, text, 0.0)
    best = np.sqrt(10 * (np.arange(1, 201) ** 2).sum())
    assert -incumbent.objective == pytest.approx(best, rel=1e-9)
    assert len(lps) <= 25


def test_a_walk_follows_a_kink_among_smooth_terms(tmp_path):
    """On the kink x = y, the least of exp(x) - 2 y is at log(2)."""
    text = """
variables:
  x: {lower: -2, upper: 2}
  y: {lower: -2, upper: 2}
  z: {}
constraints:
  - z == abs(x - y)
minimize: exp(x) - 2 * y + 5 * z
"""
    incumbent = walked(tmp_path, text, -1.0)
    assert incumbent.objective == pytest.approx(2 - 2 * np.log(2), abs=1e-10)
