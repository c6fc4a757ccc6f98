"""Chains and shared budgets, against HiGHS."""

import pytest

import relumip
from tests.fuzz.linked import check_as_drawn, check_widened
from tests.fuzz.linked_problems import linked_problem

KEPT = [138, 1005, 1009, 10120, 10200, 13247, 50005, 61204, 62259]
WIDENED = [1, 6, 7, 8, 25, 39, 52, 56, 58, 63, 89, 252, 296]


@pytest.mark.parametrize("seed", [*range(26), *KEPT])
def test_a_linked_problem_agrees_with_highs(seed, tmp_path):
    check_as_drawn(seed, tmp_path)


@pytest.mark.parametrize("seed", WIDENED)
def test_wide_bounds_change_no_answer(seed, tmp_path):
    assert check_widened(seed, tmp_path)


def test_a_small_chain_of_many_integers_is_eliminated(tmp_path):
    """It has only 28 neurons, but is a subset sum, which a search does not end in a minute."""
    problem, notes = linked_problem(12595, tmp_path), []
    result = relumip.solve(problem.path, progress=lambda step: notes.append(step.message))
    assert result.status == "optimal" and "elimination is tried" in "\n".join(notes)
    # From `problem.model.least(0.0)`, for which HiGHS needs a minute.
    assert result.objective / problem.factor == pytest.approx(3.180903, rel=1e-6)
