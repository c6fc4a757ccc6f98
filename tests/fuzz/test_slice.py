"""A quick slice of `make fuzz`, and the seeds that once showed a fault."""

import pytest

from tests.fuzz.cases import check_merged, check_shared, check_solve, check_tighten, check_wide
from tests.fuzz.problems import RandomProblem
from tests.fuzz.readers import check_readers
from tests.fuzz.smooth import check_smooth, check_smooth_bound, check_smooth_tighten

KEPT = {
    "solve": [115, 510, 586, 591, 609, 747, 1263, 1643, 1861, 1887, 1938, 2449, 12255, 61154],
    "wide": [22, 97, 115, 204, 279, 416, 437, 470, 1113, 1418, 11003, 12916, 30042, 50086, 80377],
    "merged": [12002, 12517, 12535],
    "shared": [],
    "tighten": [108, 178, 199],
    "smooth": [193, 327, 60140],
    "smooth-raw": [113, 70041, 70053, 80236],
    "smooth-bound": [813, 60145],
    "smooth-tighten": [],
    "readers": [81309, 81407],
}


@pytest.mark.parametrize("seed", [*range(36), *KEPT["solve"]])
def test_every_strategy_agrees_with_the_oracle(seed, tmp_path):
    check_solve(seed, tmp_path)


@pytest.mark.parametrize("seed", [*range(4), *KEPT["wide"]])
def test_wide_bounds_change_no_answer(seed, tmp_path):
    check_wide(seed, tmp_path)


def test_the_oracle_gains_nothing_from_the_tolerance_of_its_lps(tmp_path):
    """Each step from the origin costs more than it gains, and the objective is 0 there."""
    problem = RandomProblem(30011, tmp_path, wide=True)
    [least] = problem.circuit.least([problem.objective], problem.constraints, 1e-11)
    assert least == pytest.approx(0.0, abs=1e-12)


@pytest.mark.parametrize("seed", range(10, 20))
def test_merged_calls_agree_with_the_oracle(seed, tmp_path):
    check_merged(seed, tmp_path)


@pytest.mark.parametrize("seed", KEPT["merged"])
def test_the_hulls_of_merged_calls_close_the_gap(seed, tmp_path):
    check_merged(seed, tmp_path, with_lines=False)


@pytest.mark.parametrize("seed", [11, 16, 17, 21, 22, 55, *KEPT["shared"]])
def test_a_shared_search_agrees_with_the_oracle(seed, tmp_path):
    assert check_shared(seed, tmp_path)


@pytest.mark.parametrize("seed", [*range(21), *KEPT["tighten"]])
def test_every_procedure_agrees_with_the_oracle(seed, tmp_path):
    check_tighten(seed, tmp_path)


@pytest.mark.parametrize("seed", [*range(8), *KEPT["smooth"]])
def test_no_point_of_a_grid_beats_a_smooth_optimum(seed, tmp_path):
    check_smooth(seed, tmp_path, seconds=60)


@pytest.mark.parametrize("seed", [*range(8), *KEPT["smooth-raw"]])
def test_terms_in_raw_units_change_no_answer(seed, tmp_path):
    check_smooth(seed, tmp_path, seconds=60, raw=True)


@pytest.mark.parametrize("seed", KEPT["smooth-bound"])
def test_a_smooth_bound_holds_without_the_best_solutions(seed, tmp_path):
    check_smooth_bound(seed, tmp_path, seconds=60)


@pytest.mark.parametrize("seed", [*range(5), *KEPT["smooth-tighten"]])
def test_smooth_bounds_hold_every_value_on_a_grid(seed, tmp_path):
    check_smooth_tighten(seed, tmp_path)


@pytest.mark.parametrize("seed", [*range(40), *KEPT["readers"]])
def test_a_damaged_file_gives_a_result_or_a_clear_error(seed, tmp_path):
    check_readers(seed, tmp_path)
