"""Cases in which a proof could rest on the wrong thing, or be lost in the solver's tolerances."""

from pathlib import Path

import numpy as np
import pytest

import relumip
from relumip.network.ir import Network
from relumip.problem import trust
from relumip.scip.milp import Answer
from relumip.solving import job, thresholds
from relumip.solving.attempt import Attempt
from tests.fuzz.cases import forced
from tests.support.networks import random_network, save

TWO_HULLS = """
sets: {T: 1..2, I: 0..5}
networks:
  f: {file: f.onnx, domain: small.csv, trust: hull, inputs: [a, b, c, d, e, f]}
  g: {file: f.onnx, domain: large.csv, trust: hull, inputs: [a, b, c, d, e, f]}
variables:
  x[t in T, i in I]: continuous
  y[t in T, i in I]: continuous
constraints:
  budget: sum(x[t, 0] + y[t, 0] for t in T) <= 3.9
maximize: >
  sum(f(x[t, 0], x[t, 1], x[t, 2], x[t, 3], x[t, 4], x[t, 5]) for t in T)
  + sum(g(y[t, 0], y[t, 1], y[t, 2], y[t, 3], y[t, 4], y[t, 5]) for t in T)
"""


def test_blocks_with_different_hulls_are_not_taken_for_equal(work, monkeypatch):
    """Both hulls have the same box. The inputs add up to 1 in the small one, and 3 in the large."""
    monkeypatch.setattr(trust, "_MANY_WEIGHTS", 0)
    monkeypatch.setattr(thresholds, "QUICK_NEURONS", -1)
    monkeypatch.setattr(thresholds, "PRICED_BLOCKS", 4)
    monkeypatch.setattr(Attempt, "_find_solution", lambda *_: None)
    # With s for that sum, f = 2 relu(s - 1.5) + 0.1 relu(-s), so no local search climbs to s = 3.
    layers = [("hidden", np.outer([1, -1], np.ones(6)), [-1.5, 0]), ("output", [[2, 0.1]], [0.0])]
    save(Network.from_layers("f", 6, layers), Path("f.onnx"))
    inner = np.random.default_rng(0).uniform(-0.16, 0.16, (150, 6))
    small = np.vstack([np.eye(6), -np.eye(6), inner])
    for name, samples in (("small", small), ("large", np.vstack([small, np.full(6, 0.5)]))):
        np.savetxt(f"{name}.csv", samples, delimiter=",", header="a,b,c,d,e,f", comments="")
    Path("p.yaml").write_text(TWO_HULLS)
    result = relumip.solve("p.yaml", jobs=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * 0.1 + 2 * 3))


@pytest.mark.parametrize("is_bound_first", [True, False])
def test_a_solution_that_beats_the_bound_leads_to_a_second_search(monkeypatch, is_bound_first):
    """The first search claims a bound of 5, and then yields a solution that costs 3."""

    def faulty(_assembly, _plan, incumbent, *_):
        if is_bound_first:
            incumbent.take_searched(5.0)
        assert incumbent.offer(np.array([3.0, 0.0]))
        incumbent.take_searched(5.0)
        return Answer("optimal", None, 3.0, 5.0, 1)

    search, pending = job.search, [faulty]
    monkeypatch.setattr(
        job, "search", lambda *given: (pending.pop() if pending else search)(*given)
    )
    problem = {
        "variables": {name: {"lower": 0, "upper": 10} for name in "xy"},
        "constraints": ["x + y >= 1"],
        "minimize": "x + 2 * y",
    }
    result = relumip.solve(problem, jobs=1)
    assert not pending
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


@pytest.mark.parametrize(
    "rows, least",
    [
        (["x + y >= 1e-12"], 1e-12),
        (["y - x >= 1e-16", "z == y"], 3e-16),
        (
            ["x + y >= 1e-16", "y + z >= 1e-40", "on == 1", "implies(on == 1, z - x >= 1e-13)"],
            1e-13,
        ),
    ],
)
def test_a_constant_under_the_solvers_tolerance_is_met(work, rows, least):
    variables = "".join(f"  {name}: {{lower: 0, upper: 10}}\n" for name in "xyz")
    constraints = "".join(f"  c{k}: {row}\n" for k, row in enumerate(rows))
    Path("p.yaml").write_text(
        f"variables:\n{variables}  on: binary\nconstraints:\n{constraints}minimize: x + 2 * y + z"
    )
    result = relumip.solve("p.yaml", jobs=1)
    assert result.status == "optimal"
    assert least * (1 - 1e-6) <= result.objective <= 1e-9


@pytest.mark.parametrize("strategy", ["auto", "plain"])
@pytest.mark.parametrize("offset", [30, 273.15, 1e5])
def test_two_rows_that_pin_one_variable_may_differ_by_their_rounding(offset, strategy):
    problem = {
        "variables": {"x": {"lower": 0, "upper": 1}, "k": {"type": "integer", "upper": 2.5}},
        "constraints": ["3 * x == 0.3", f"49 * (x + {offset}) == 49 * {offset + 0.1}"],
        "maximize": "x + k",
    }
    result = relumip.solve(problem, strategy=strategy)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2.1))
    problem["constraints"][0] = "3 * x == 0.30001"
    assert relumip.solve(problem, strategy=strategy).status == "infeasible"


def test_a_difference_that_rounding_takes_under_zero_is_zero():
    problem = {
        "variables": {"rise": "continuous", "spare": {"lower": 0}},
        "constraints": ["rise == 273.25 - 273.15", "spare == 0.1 - rise"],
    }
    result = relumip.solve(problem)
    assert (result.status, result["spare"]) == ("optimal", 0)


@pytest.mark.parametrize("factor", [49, 98, 103, 0.7])
def test_an_output_that_a_scaled_equality_pins_is_searched(tmp_path, factor):
    """In floats, factor * (level / factor) need not be level."""
    network = random_network(3, (3, 8, 8, 2))
    network.bias[-1] += 1 / factor - network.evaluate([0.1, 0.2, 0.3])[1]
    problem = {
        "networks": {"f": save(network, tmp_path / "f.onnx")},
        "variables": {"x[1..3]": {"lower": -1, "upper": 1}},
        "constraints": [f"{factor} * f(x)[1] == 1"],
        "minimize": "f(x)[0]",
    }
    expected = relumip.solve(problem, strategy="plain").objective
    with forced("neurons"):
        result = relumip.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=1e-5))
