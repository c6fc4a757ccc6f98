import pytest

import relumip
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
