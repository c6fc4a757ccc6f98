"""Terms that cancel, or that differ by many orders of magnitude, leave the optimum as it is."""

import math

import pytest

import relumip
from relumip.problem.values import total


def optimum(constraint, lower, upper, sense="maximize"):
    result = relumip.solve(
        {
            "sets": {"S": "1..3", "Many": "1..100"},
            "parameters": {"share[S]": [0.7, 0.2, 0.1], "tenth[Many]": 0.1},
            "variables": {"x": {"lower": lower, "upper": upper}, "y": {"lower": 1, "upper": 2}},
            "constraints": [constraint],
            sense: "x",
        }
    )
    assert result.status == "optimal"
    return result.objective


@pytest.mark.parametrize(
    "constraint",
    [
        "sum(share[i] * x for i in S) == x",
        "sum(tenth[i] * x for i in Many) == 10 * x",
        "x / 49 * 49 == x",
        "x * 0.1 * 0.1 * 0.1 * 0.1 * 0.1 == 1e-5 * x",
        "0.1 * x + 0.2 * x <= 0.3 * x",
        "100 - x + 10 <= sum(tenth)",
    ],
)
def test_terms_that_cancel_leave_nothing(constraint):
    assert optimum(constraint, 1, 100) == pytest.approx(100)


def test_a_small_difference_of_weights_stays():
    assert optimum("1.000000000001 * x <= x", 0, 100) == 0


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ([0.1] * 100 + [-10.0], 0),
        ([1e9, -1e9, 1e-9], 1e-9),
        ([1e16, 2.0, -1e16], 2),
        ([1.0, math.inf, 1.0], math.inf),
    ],
)
def test_a_sum_of_numbers(terms, value):
    assert total(terms) == value


@pytest.mark.parametrize("capacity", [1e9, 1e10, 1e12])
@pytest.mark.parametrize("product", ["(1 - x / {0}) * x", "x * (1 - x / {0})"])
def test_a_product_of_factors_that_are_far_apart(product, capacity):
    constraint = f"{product.format(capacity)} >= 0.5"
    assert optimum(constraint, 0, 10, "minimize") == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize("product", ["x * (x - 1e6)", "(x - 1e6) * x"])
def test_a_product_near_the_root_of_its_shifted_factor(product):
    assert optimum(f"{product} >= 5e5", 1e6, 1e6 + 10, "minimize") - 1e6 == pytest.approx(0.5, 1e-4)


@pytest.mark.parametrize(
    ("constraint", "unit"),
    [
        ("min(1e12, x) <= 1.3", 1),
        ("min(1e18, x) <= 1.3", 1),
        ("min(1e30, x) <= 1.3", 1),
        ("min(1e18, 1e17, x) <= 1.3", 1),
        ("max(-1e18, -x) >= -1.3", 1),
        ("min(1e12 * y, x) <= 1.3", 1),
        ("min(1e9, x) <= 1.3e-9", 1e-9),
    ],
)
def test_a_large_piece_does_not_erase_a_small_one(constraint, unit):
    assert optimum(constraint, 0, 3 * unit) / unit == pytest.approx(1.3)
