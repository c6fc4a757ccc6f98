"""Hulls whose samples are taken on demand, against a weight for every sample."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

import relumip
from relumip.network.activation import Activation
from relumip.network.ir import Network
from relumip.problem import trust
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.answer.check import broken_constraint
from tests.domains.test_hull import CLOUDS
from tests.problem.test_trust import write_samples
from tests.support.networks import save
from tests.support.oracle import highs_optimum

BIG = 100.0


@pytest.fixture(autouse=True)
def on_demand(work, monkeypatch):
    monkeypatch.setattr(trust, "_MANY_WEIGHTS", 0)


def write(samples, seed=0, n_neurons=6, activations=(), n_calls=1, rule="x[1, 0] <= 99"):
    """Maximises the sum of t * f(x[t]). Returns the weights, biases and output weights of f."""
    random, size = np.random.default_rng(seed), samples.shape[1]
    first, bias = random.normal(size=(n_neurons, size)) / 2, random.normal(size=n_neurons) / 2
    last = random.normal(size=n_neurons)
    layers = [("hidden", first, bias), ("output", last[None], np.zeros(1))]
    save(Network.from_layers("f", size, layers, activations), Path("f.onnx"))
    arguments = ", ".join(f"x[t, {i}]" for i in range(size))
    Path("p.yaml").write_text(f"""
sets: {{T: 1..{n_calls}}}
networks: {{f: {write_samples(samples)}}}
variables:
  x[t in T, i in range({size})]: continuous
constraints:
  rule: {rule}
maximize: sum(t * f({arguments}) for t in T)
""")
    return first, bias, last


def highest(samples, first, bias, last, n_calls=1, limit=99.0):
    """A MILP in each call's weights, neurons and binaries. The first inputs add up to `limit`."""
    count, size = len(samples), len(bias)
    values, eye, zeros = first @ samples.T + bias[:, None], np.eye(size), np.zeros((size, size))
    rows = np.block(
        [
            [values, -eye, zeros],
            [-values, eye, BIG * eye],
            [0 * values, eye, -BIG * eye],
            [np.ones((1, count)), np.zeros((1, 2 * size))],
        ]
    )
    lower = np.tile(np.r_[np.full(3 * size, -np.inf), 1], n_calls)
    upper = np.tile(np.r_[np.repeat([0, BIG, 0], size), 1], n_calls)
    rule = np.tile(np.r_[samples[:, 0], np.zeros(2 * size)], n_calls)
    is_binary = np.tile(np.arange(count + 2 * size) >= count + size, n_calls)
    found = milp(
        -np.kron(np.arange(1, n_calls + 1), np.r_[np.zeros(count), last, np.zeros(size)]),
        constraints=[
            LinearConstraint(np.kron(np.eye(n_calls), rows), lower, upper),
            LinearConstraint(rule, ub=limit),
        ],
        integrality=is_binary,
        bounds=Bounds(0, np.where(is_binary, 1, BIG)),
        options={"mip_rel_gap": 1e-9},
    )
    return -found.fun


def cloud(count=150, size=6):
    return np.random.default_rng(size).normal(size=(count, size))


@pytest.mark.parametrize(
    "name, strategy", [("six", "auto"), ("duplicates", "plain"), ("one-hot", "auto")]
)
def test_the_optimum_is_that_of_all_weights(name, strategy):
    samples = CLOUDS[name](np.random.default_rng(1))
    expected = highest(samples, *write(samples, seed=len(name)))
    assert load_problem(Path("p.yaml"), {}, Run()).hulls
    result = relumip.solve("p.yaml", strategy=strategy)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, abs=2e-5)


def test_linked_calls_and_their_price():
    samples = cloud(60)
    network = write(samples, 3, 5, n_calls=4, rule="sum(x[t, 0] for t in T) <= -6")
    result = relumip.solve("p.yaml")
    at, tighter = (highest(samples, *network, 4, limit) for limit in (-6, -6.001))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(at, abs=1e-4)
    assert list(result.constraints) == ["rule"]
    assert result.constraints["rule"]["price"] == pytest.approx(1000 * (at - tighter), rel=0.01)


def test_a_written_file_has_all_samples_and_a_start_outside_is_no_solution():
    samples = cloud()
    expected = highest(samples, *write(samples))
    Path("box.yaml").write_text(Path("p.yaml").read_text().replace("trust: hull", "trust: box"))
    corner = relumip.solve("box.yaml")
    assert corner.objective > expected + 0.1
    result = relumip.solve("p.yaml", write="p.mps", start=corner)
    assert result.objective == pytest.approx(expected, abs=2e-5)
    assert abs(highs_optimum(Path("p.mps"))) == pytest.approx(abs(expected), abs=2e-5)


def test_what_only_the_hull_rules_out_is_infeasible_and_blamed_on_it():
    samples = cloud()
    reach = float(samples[:, :3].sum(axis=1).max())
    write(samples, rule=f"x[1, 0] + x[1, 1] + x[1, 2] >= {reach - 1e-3}")
    assert relumip.solve("p.yaml").status == "optimal"
    write(samples, rule=f"x[1, 0] + x[1, 1] + x[1, 2] >= {reach + 1e-3}")
    result = relumip.solve("p.yaml")
    assert result.status == "infeasible"
    assert sorted(name[:15] for name in result.conflict) == ["rule", "the domain of f"]
    write(samples)
    result = relumip.solve("p.yaml", fix={"x[1,0]": 2, "x[1,1]": 2, "x[1,2]": 2})
    assert result.status == "infeasible" and result.conflict[-1].startswith("the domain of f")


def test_the_check_refuses_a_point_just_outside():
    samples = cloud()
    write(samples)
    problem = load_problem(Path("p.yaml"), {}, Run())
    vertex = samples[samples.sum(axis=1).argmax()]
    for factor, is_broken in ((1.0, False), (1.001, True)):
        values = problem.complete(factor * vertex, lambda call, x: call.network.evaluate(x))
        assert ("the domain of f" in broken_constraint(problem, values)) == is_broken


@pytest.mark.parametrize("size", [2, 7], ids=["facets", "samples"])
def test_a_smooth_network_reaches_what_local_searches_over_the_weights_do(size):
    samples = cloud(25, size)
    first, bias, last = write(samples, 2, 3, [Activation("tanh")])
    values = first @ samples.T + bias[:, None]
    ends = [
        minimize(
            lambda w: -last @ np.tanh(values @ w),
            start,
            jac=lambda w: -(last / np.cosh(values @ w) ** 2) @ values,
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(np.ones(25), 1, 1),
            tol=1e-12,
        )
        for start in np.eye(25)
    ]
    result = relumip.solve("p.yaml")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-min(end.fun for end in ends), abs=1e-5)
