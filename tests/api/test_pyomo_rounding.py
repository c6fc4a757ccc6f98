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
