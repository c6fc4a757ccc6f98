import pytest

import relumip
from relumip.network.activation import Activation
from relumip.network.ir import Network
from tests.support.networks import random_network, rescaled, save
from tests.support.smooth import smooth_network
from tests.support.units import UNITS, write_in_units


@pytest.mark.parametrize("strategy, sizes", [("auto", (3, 30, 30, 1)), ("plain", (3, 8, 8, 1))])
def test_units_do_not_change_the_optimum(tmp_path, strategy, sizes):
    optima = {}
    for name in UNITS:
        path, in_plain_units = write_in_units(tmp_path / name, name, sizes)
        result = relumip.solve(path, strategy=strategy, gap=0)
        assert result.status == "optimal", name
        optima[name] = in_plain_units(result.objective)
    assert optima == pytest.approx(dict.fromkeys(UNITS, optima["plain"]), abs=2e-6)


@pytest.mark.parametrize("strategy", ["auto", "plain"])
@pytest.mark.parametrize("size", [2e9, 1e12])
def test_integers_that_count_in_billions_stay_in_their_rows(tmp_path, strategy, size):
    """f = 1 - |p / size - 0.3| - |q / size - 0.6|."""
    slopes = [[1 / size, 0], [-1 / size, 0], [0, 1 / size], [0, -1 / size]]
    layers = [("hidden", slopes, [-0.3, 0.3, -0.6, 0.6]), ("output", [[-1] * 4], [1])]
    problem = {
        "networks": {"f": save(Network.from_layers("f", 2, layers), tmp_path / "f.onnx")},
        "variables": {name: {"lower": 0, "upper": size, "type": "integer"} for name in "pq"},
    }
    for more, best in [
        ({"maximize": "f(p, q)"}, 1),
        ({"constraints": ["f(p, q) >= 0.9"], "maximize": "p"}, 0.4 * size),
    ]:
        result = relumip.solve(problem | more, strategy=strategy, jobs=1)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))


@pytest.mark.parametrize(
    "variable, rows, objective, least",
    [
        ({"lower": 0}, ["a + 1e-10 * b >= 1"], "a + 5e-11 * b", 0.5),
        ("continuous", ["a + 1e-9 * b >= 3", "a - 1e-9 * b <= 1"], "b", 1e9),
    ],
)
def test_an_unbounded_variable_in_small_units_stays_in_its_rows(variable, rows, objective, least):
    variables = dict.fromkeys("ab", variable)
    result = relumip.solve({"variables": variables, "constraints": rows, "minimize": objective})
    assert (result.status, result.objective) == ("optimal", pytest.approx(least))


@pytest.mark.parametrize("declared", [{"lower": 0}, {"lower": 0, "upper": 1e12}])
def test_a_limit_for_each_value_of_a_binary_bounds_a_variable(declared):
    problem = {
        "variables": {"s": declared, "on": "binary"},
        "constraints": ["implies(on == 0, s <= 0.0002)", "implies(on == 1, s <= 0.0005)"],
        "maximize": "1e4 * s - on",
    }
    result = relumip.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4))


def test_a_square_in_pascals_does_not_get_all_the_splits(tmp_path):
    network = rescaled(smooth_network(0, (2, 10, 1), [Activation("tanh")]), (0, 1e7), (0, 1))
    problem = {
        "networks": {"f": save(network, tmp_path / "f.onnx")},
        "variables": {name: {"lower": -1e7, "upper": 1e7} for name in "pq"},
    }
    counts = []
    for square in ("((p - 3e6) / 1e7)**2", "1e-14 * (p - 3e6)**2"):
        steps = []
        objective = {"minimize": f"(f(p, q) - 2)**2 + {square} + (q / 1e7)**2"}
        result = relumip.solve(problem | objective, progress=steps.append, jobs=1, time_limit=60)
        assert result.status == "optimal"
        counts.append(sum("boxes" in step.message for step in steps))
    assert counts[1] <= counts[0] + 1


def test_a_big_m_that_hides_its_row_is_named(tmp_path):
    network = rescaled(random_network(0, (2, 10, 1)), (0, 1), (0, 1e-9))
    level = float(network.evaluate([0.0, 0.0])[0])
    problem = {
        "networks": {"f": save(network, tmp_path / "f.onnx")},
        "variables": {"x[1..2]": {"lower": -1, "upper": 1}, "b": "binary"},
        "constraints": {"switch": f"f(x) <= {level!r} + 1e9 * b"},
        "maximize": "sum(x) - 0.5 * b",
    }
    result = relumip.solve(problem, jobs=1)
    assert result.bound >= 1.5 >= result.objective
    assert result.status == "check_failed" and "the big-M in switch" in result.reason


@pytest.mark.parametrize("cap", [1e12, 1e15, 1e18])
def test_a_cap_that_never_binds_sets_no_unit(cap):
    problem = {
        "variables": {"x": "continuous"},
        "constraints": ["0 <= x <= 3", f"min(x, {cap}) <= 1.3"],
        "maximize": "x",
    }
    result = relumip.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.3))


@pytest.mark.parametrize("strategy", ["auto", "plain"])
@pytest.mark.parametrize("far, reach", [(1e6, 1e7), (1e9, 1e12), (1e14, 1)])
def test_a_neuron_that_is_far_off_earns_no_tolerance(tmp_path, strategy, far, reach):
    """f = 1 - |x - 0.2| - |y - 0.4| - relu(x - far)."""
    hidden = "hidden", [[1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]], [-0.2, -0.4, 0.2, 0.4, -far]
    network = Network.from_layers("f", 2, [hidden, ("output", [[-1] * 5], [1])])
    problem = {
        "networks": {"f": save(network, tmp_path / "f.onnx")},
        "variables": {name: {"lower": -reach, "upper": reach} for name in "xy"},
        "maximize": "x",
    }
    low, high = (
        relumip.solve(problem | {"constraints": [f"f(x, y) >= {level}"]}, strategy=strategy, jobs=1)
        for level in (0.9, 1.2)
    )
    assert (low.status, low.objective) == ("optimal", pytest.approx(0.3, rel=1e-5))
    assert high.status == "infeasible"


PENALTY = """\
networks: {f: reactor.onnx}
variables:
  t: {lower: 320, upper: 380}
  q: {lower: 2, upper: 8}
  over: {lower: 0, type: %s}
constraints:
  pure: f(t, q, 1.5)[1] <= 6 + over
maximize: 50 * f(t, q, 1.5)[0] - 38 * q - 0.5 * t - %s * over
"""


@pytest.mark.parametrize("strategy", ["auto", "plain"])
@pytest.mark.parametrize("kind", ["continuous", "integer"])
def test_a_huge_penalty_does_not_hide_the_rest_of_the_objective(work, strategy, kind):
    results = []
    for weight in ("1e3", "1e9", "1e15"):
        (work / "p.yaml").write_text(PENALTY % (kind, weight))
        results.append(relumip.solve("p.yaml", strategy=strategy))
    assert {result.status for result in results} == {"optimal"}
    figures = [figure for result in results for figure in (result.objective, result.bound)]
    assert figures == pytest.approx([results[0].objective] * 6, rel=2e-6)


@pytest.mark.parametrize("strategy", ["auto", "plain"])
def test_a_tiny_term_beside_one_that_reaches_zero(work, strategy):
    objective = "minimize: abs(f(t, q, 1.5)[0] - 5) + 1e-7 * q"
    (work / "p.yaml").write_text(PENALTY.partition("maximize")[0] % "continuous" + objective)
    result = relumip.solve("p.yaml", strategy=strategy)
    assert result.status == "optimal" and 2e-7 < result.objective < 9e-7
