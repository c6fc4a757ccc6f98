"""Chains and shared budgets, against HiGHS."""

import pytest

from tests.fuzz.linked import check_linked


@pytest.mark.parametrize("seed", [*range(26), 138, 1005, 1009, 10120, 10200, 12595])
def test_a_linked_problem_agrees_with_highs(seed, tmp_path):
    check_linked(seed, tmp_path)
