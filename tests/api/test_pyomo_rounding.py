"""Pyomo models whose terms cancel, or whose rows come down to numbers."""

import math

import pyomo.environ as pyo
import pytest

import relumip


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100))
    m.rows = pyo.ConstraintList()
    m.goal = pyo.Objective(expr=m.x)
    return m


def solved(m, *rows):
    for row in rows:
        m.rows.add(row)
    return relumip.solve(m)


@pytest.mark.parametrize("floor", [0, 1e-15])
def test_the_tail_of_a_sigmoid(m, floor):
    m.x.bounds = 25, 35
    result = solved(m, math.exp(27) * ((floor + pyo.exp(-m.x)) / (1 + pyo.exp(-m.x))) <= 1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-math.log(math.exp(-27) - floor))


def fixed(m, value, domain=pyo.Reals):
    variable = pyo.Var(domain=domain)
    m.add_component(f"fixed{len(m.component_map())}", variable)
    variable.fix(value, skip_validation=True)
    return variable


@pytest.mark.parametrize(("most", "status"), [(500, "infeasible"), (1000, "optimal")])
@pytest.mark.parametrize("upper", [100, None])
def test_an_offset_that_cancels_earns_no_tolerance(m, most, status, upper):
    m.x.setub(upper)
    m.start, m.end = pyo.Var(), pyo.Var()
    rows = m.start == 1.7e9 + 0.1 + m.x, m.end == m.start + 1000, m.end - m.start <= most
    assert solved(m, *rows).status == status


def test_a_small_constant_beside_a_big_m_on_a_helper(m):
    m.on, m.off = pyo.Var(domain=pyo.Binary), pyo.Var()
    m.goal.expr = 1000 * m.on - m.x
    solved(m, m.off == 1 - m.on, m.x <= 0.0625 + 1e12 * (1 - m.off))
    assert m.x.value == pytest.approx(0.0625)


@pytest.mark.parametrize(
    ("value", "cap", "status"),
    [
        (3 + 1e-8, 3, "optimal"),
        (3e5 + 3e-3, 3e5, "optimal"),
        (1e-10, 0, "optimal"),
        (3.001, 3, "infeasible"),
        (9e-10, 1e-10, "infeasible"),
    ],
)
def test_a_helper_of_a_fixed_variable(m, value, cap, status):
    m.h = pyo.Var()
    assert solved(m, m.h == fixed(m, value), m.h <= cap).status == status


@pytest.mark.parametrize(("other", "status"), [(3 + 1e-8, "optimal"), (3.001, "infeasible")])
@pytest.mark.parametrize("slope", [0, 1])
def test_helpers_that_differ_by_fixed_variables(m, slope, other, status):
    m.a, m.b = pyo.Var(), pyo.Var()
    rows = m.a == slope * m.x + fixed(m, 3), m.b == slope * m.x + fixed(m, other), m.a == m.b
    assert solved(m, *rows).status == status


@pytest.mark.parametrize(
    ("value", "row", "status"),
    [
        (9e-10, lambda n, three, on: n <= 1e-10, "infeasible"),
        (9e-10, lambda n, three, on: n <= 1e-10 + 1e9 * (1 - on), "infeasible"),
        (500, lambda n, three, on: n + 1e9 * on <= 10 + 1e9, "infeasible"),
        (500, lambda n, three, on: 2 * (n + 1e9 * on) / 4 <= 5 + 5e8, "infeasible"),
        (0, lambda n, three, on: 1e9 * on <= 1e9 - 1, "infeasible"),
        (3.001, lambda n, three, on: n == three, "infeasible"),
        (1e-8, lambda n, three, on: n <= 0, "infeasible"),
        (1e-17, lambda n, three, on: n <= 0, "optimal"),
        (1e-10, lambda n, three, on: n <= 0, "optimal"),
        (1e-10, lambda n, three, on: n + 100 * on <= 100, "optimal"),
        (3 + 1e-7, lambda n, three, on: n == three, "optimal"),
        (3 + 1e-7, lambda n, three, on: n - three <= 0, "optimal"),
        (3 + 1e-7, lambda n, three, on: (1, n, 3), "optimal"),
        (3 + 1e-7, lambda n, three, on: n * on <= 3, "optimal"),
        (0, lambda n, three, on: 0.99999999 * on == 1, "optimal"),
    ],
)
def test_a_row_on_fixed_variables(m, value, row, status):
    variables = fixed(m, value), fixed(m, 3), fixed(m, 1, pyo.Binary)
    assert solved(m, row(*variables)).status == status


def test_a_binary_that_is_fixed_at_a_solvers_value(m):
    first, second = fixed(m, 1 - 1e-8, pyo.Binary), fixed(m, 0, pyo.Binary)
    assert solved(m, first + second == 1).status == "optimal"
