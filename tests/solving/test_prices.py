"""Prices against finite differences of solves with one constraint moved."""

import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import relumip
from relumip.network.ir import Network
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.answer.constraints import constraint_entries
from relumip.solving.answer.effort import Effort
from relumip.solving.answer.equations import general_solution
from tests.support.networks import random_network, save


def solved(work, text, **options):
    (work / "p.yaml").write_text(text)
    return relumip.solve("p.yaml", jobs=1, **options)


def check_differences(work, text, step, tolerance, gap=1e-9):
    """In `text`, the parameter e_NAME tightens the constraint NAME, or raises its right side."""
    result = solved(work, text, gap=gap)
    assert result.status == "optimal"
    sign = -1 if result.sense == "maximize" else 1
    for name, entry in result.constraints.items():
        moved = solved(work, text, parameters={f"e_{name}": step}, gap=gap)
        if moved.status == "infeasible":
            assert entry["price"] is None, name
        else:
            rate = sign * (moved.objective - result.objective) / step
            assert entry["price"] == pytest.approx(rate, rel=tolerance, abs=tolerance), name
    return result


@pytest.mark.parametrize("seed", range(25))
def test_degenerate_linear_programs_in_any_units(work, seed):
    """Many rows meet in one corner, so that a solver's duals would be one choice among many."""
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (6, 4)) * (rng.random((6, 4)) < 0.7)
    matrix[~matrix.any(axis=1), 0] = 1
    sides = matrix @ rng.integers(0, 3, 4) + rng.choice([0, 0, 0, 1], 6) * (np.arange(6) > 0)
    cost = rng.integers(-3, 4, 4)
    units, row_units = 10.0 ** rng.integers(-3, 4, 4), 10.0 ** rng.integers(-3, 4, 6)
    sense, sign = ("maximize", -1) if seed % 2 else ("minimize", 1)

    def terms(weights):
        return " + ".join(f"{weight} * x{k}" for k, weight in enumerate(weights / units))

    def least(sides):
        return linprog(cost, matrix[1:], sides[1:], matrix[:1], sides[:1], (0, 2)).fun

    lines = ["variables:", *(f"  x{k}: {{lower: 0, upper: {2 * u}}}" for k, u in enumerate(units))]
    lines += [f"{sense}: {terms(sign * cost)}", "constraints:"]
    for i, unit in enumerate(row_units):
        lines.append(f"  c{i}: {terms(unit * matrix[i])} {'<=' if i else '=='} {unit * sides[i]}")
    result = solved(work, "\n".join(lines))
    for i, step in enumerate([1e-4, *[-1e-4] * 5]):
        moved = least(sides + step * (np.arange(6) == i))
        price = result.constraints[f"c{i}"]["price"]
        if moved is None:
            assert price is None
        else:
            assert price * row_units[i] == pytest.approx((moved - least(sides)) / 1e-4, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_relu_networks(work, seed):
    network = random_network(seed, (3, 6, 5, 2))
    save(network, work / "f.onnx")
    level = network.evaluate([0.1, 0.2, -0.1])[1]
    text = f"""
parameters: {{e_level: 0, e_total: 0, e_named: 0}}
networks: {{f: f.onnx}}
variables: {{"x[1..3]": {{lower: -1, upper: 1}}, y: continuous}}
constraints:
  level: f(x)[1] <= {level} - e_level
  total: -0.3 + e_total <= sum(x) <= 0.4 - e_total
  named: y == f(x)[0] + e_named
{"maximize" if seed % 2 else "minimize"}: 3 * y + 0.01 * x[1]
"""
    check_differences(work, text, 1e-4, 2e-3)


@pytest.mark.parametrize("goal", ["minimize: f(x) - 3 * x", "maximize: f(x) + 3 * x"])
@pytest.mark.parametrize("slopes", [(1, -2), (2, 1), (-1, -1)])
def test_a_constraint_that_ends_on_a_kink_takes_the_slope_inside(work, goal, slopes):
    layers = [("hidden", [[1.0], [-1.0]], [-1.0, 1.0]), ("output", [slopes], [0.0])]
    save(Network.from_layers("f", 1, layers), work / "f.onnx")
    text = f"""
parameters: {{e_cap: 0}}
networks: {{f: f.onnx}}
variables: {{x: {{lower: 0, upper: 2}}}}
constraints: {{cap: x <= 1 - e_cap}}
{goal}
"""
    assert check_differences(work, text, 1e-3, 1e-4).constraints["cap"]["price"] > 0


@pytest.mark.parametrize(
    "goal",
    [
        "maximize: log(x) + sqrt(y) + z * (1 - z)",
        "maximize: 2 * min(x, y) - abs(z - 1) + abs(x - 0.5)",
    ],
)
def test_terms(work, goal):
    text = f"""
parameters: {{e_area: 0, e_loose: 0}}
variables: {{x: {{lower: 0.2, upper: 3}}, y: {{lower: 0.2, upper: 3}}, z: {{lower: 0, upper: 2}}}}
constraints: {{area: x * y + x + y <= 4 - e_area, loose: x + z <= 9 - e_loose}}
{goal}
"""
    result = check_differences(work, text, 1e-3, 3e-3, gap=1e-4)
    assert result.constraints["loose"]["slack"] == pytest.approx(9 - result["x"] - result["z"])


def test_a_smooth_network(work):
    text = """
parameters: {e_total: 0}
networks: {f: smooth/smooth.onnx}
variables: {"x[1..2]": {lower: -1, upper: 1}}
constraints: {total: "x[1] + x[2] == 0.3 + e_total"}
minimize: f(x) + x[1] ** 2 + x[2] ** 2
"""
    assert check_differences(work, text, 1e-3, 5e-3, gap=1e-4).constraints["total"]["price"]


def test_conditions_lists_and_integers(work):
    text = """
variables: {x: {lower: 0, upper: 9}, y: {lower: 0, upper: 9}, b: binary, n: {type: integer}}
constraints:
  when_on: implies(b, x <= 4)
  when_off: implies(1 - b, x <= 1)
  listed: [y >= 2, y <= 7, y <= x + 5]
  whole: n <= 3
maximize: 2 * x + 3 * y + n
"""
    assert solved(work, text).constraints == {
        "when_on": {"slack": 0, "binding": True, "price": 2},
        "when_off": {"slack": None, "binding": False, "price": 0},
        "listed": {"slack": 0, "binding": True, "price": 3},
        "whole": {"slack": 0, "binding": True, "price": None},
    }


def entries_at(work, text, point, run):
    (work / "p.yaml").write_text(text)
    problem = load_problem(work / "p.yaml", {}, Run())
    return constraint_entries(problem, np.array(point, dtype=float), run)


def test_only_the_part_that_is_no_optimum_has_no_price(work):
    text = """
variables: {"x[1..3]": {lower: 0, upper: 9}}
constraints: {pair: "x[1] + x[2] <= 4", lone: "x[3] <= 5"}
maximize: x[1] + 2 * x[2] + 7 * x[3]
"""
    entries = entries_at(work, text, [1, 3, 5], Run())
    assert [entry["price"] for entry in entries.values()] == [None, 7]


def test_an_interruption_leaves_the_slacks(work):
    text = """
variables: {"x[1..12000]": continuous}
constraints: {"cap[i in 1..12000]": "x[i] <= 1"}
maximize: sum(x)
"""
    reports, stop = [], threading.Event()
    stop.set()
    entries = entries_at(work, text, [1] * 12000, Run(listener=reports.append, interrupt=stop))
    assert entries["cap[7]"] == {"slack": 0, "binding": True, "price": None}
    assert "12,000 prices were left out" in reports[-1].message


@pytest.mark.parametrize(
    "cases", ["x <= 4 or y >= 1", "y >= 1 or x <= 4", "x <= 4 or x >= 12 or y >= 1"]
)
def test_or_binds_only_if_no_case_has_room(work, cases):
    text = f"""
variables: {{x: {{lower: 0, upper: 4}}, y: {{lower: 0, upper: 3}}, z: {{lower: 0, upper: 9}}}}
constraints: {{roomy: {cases}, gap: z <= 2 or z >= 8}}
maximize: x + y - 5 * abs(z - 3)
"""
    assert solved(work, text).constraints == {
        "roomy": {"slack": 2, "binding": False, "price": 0},
        "gap": {"slack": 0, "binding": True, "price": 5},
    }


def test_a_hull_and_switched_calls(work):
    save(random_network(1, (2, 6, 1)), work / "f.onnx")
    (work / "s.csv").write_text("a,b\n0,0\n1,0\n0,1\n")
    text = """
parameters: {e_least: 0}
networks: {f: {file: f.onnx, domain: s.csv, trust: hull}}
variables: {a: continuous, b: continuous, on: binary, v: {values: [0.1, 0.25, 0.7]}}
expressions: {gain: "on * (f(a, b) + 20 * b + 9 * a)"}
constraints: {least: a >= v + e_least}
maximize: gain
"""
    result = check_differences(work, text, 1e-3, 1e-3)
    assert list(result.constraints) == ["least"] and result.constraints["least"]["price"] > 0
    assert result["gain"] == pytest.approx(result.objective)


def test_elimination_where_much_cancels():
    rng = np.random.default_rng(0)
    for _ in range(200):
        matrix = rng.choice([-1.0, 0.0, 0.0, 1.0], rng.integers(4, 16, 2))
        sides = matrix @ rng.normal(size=matrix.shape[1])
        base, null = general_solution(sparse.csr_array(matrix), sides, 1e-10, Effort(1e9, Run()))
        assert null.shape[1] == matrix.shape[1] - np.linalg.matrix_rank(matrix)
        np.testing.assert_allclose(matrix @ (base + null.sum(axis=1)), sides, atol=1e-8)
