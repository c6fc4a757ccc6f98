"""What a hurried user types, and what comes of it."""

import json

import onnx
import pytest

import relumip
from relumip.api import sources
from tests.problem.test_calls import BOILER, COST, pump

SMALL = """
sets: {T: [1, 2, 3], Two: [1, 2]}
parameters:
  top: 2
  PARAMETER
variables:
  x: {lower: 0, upper: 3}
constraints:
  cap: x <= top
maximize: OBJECTIVE
"""


def small(work, parameter="p: 1", objective="x"):
    path = work / "small.yaml"
    path.write_text(SMALL.replace("PARAMETER", parameter).replace("OBJECTIVE", objective))
    return path


@pytest.mark.parametrize(
    "parameter, objective, best, words",
    [
        ("p: 1", "max(2,5 * x, 1)", 10, "write 2.5"),
        ("p: 1", "max(0,310 - 1) + x", 311, ""),
        ("p: min(top * 1,5, 9)", "p * x", 4, "write 1.5"),
        ("p[T]: 1, 2, 3", "x", 2, "write [1, 2, 3]"),
        ("p[T]: a, b, c", "x", 2, "write [a, b, c]"),
        ("p[Two]: 1,5", "p[2] * x", 3, "the one number 1.5"),
        ("p[T]: 1,5", "max(2, 5 * x) + max(x - 1,0)", 11, ""),
        ("p[T, T]: 2", "max(p[1,2],5)", 5, ""),
    ],
)
def test_a_comma_keeps_its_meaning_with_a_warning(work, parameter, objective, best, words):
    result = relumip.solve(small(work, parameter, objective))
    assert result.objective == pytest.approx(best)
    assert [words in warning for warning in result.warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    "given, words", [("x==1", "as in --fix x=1"), ("x>=1", "for a limit"), ("x=<1", "for a limit")]
)
def test_a_fix_with_another_sign(cli, work, given, words):
    ended = cli("solve", small(work), "--fix", given)
    assert ended.code == 2
    assert words in ended.err


def test_files_are_listed_titled_and_warned_of(cli, work):
    ended = cli("solve", small(work).name, "-o", "r.xls", "-o", "r.htm", "--write", "m.lp")
    assert json.loads((work / "r.xls").read_text())["objective"] == 2
    assert ended.err.count("will hold JSON") == 1
    assert f"<title>{work.name}/small.yaml" in (work / "r.htm").read_text(encoding="utf-8")
    listed = [line.split()[1] for line in ended.out.splitlines() if line.startswith("Wrote")]
    assert sorted(listed) == ["m.lp", "r.htm", "r.xls"]


def test_a_sweep_reads_each_value_once_and_keeps_its_warnings(cli, work, monkeypatch):
    read, honest = [], sources.load_problem

    def load(path, parameters, *others, **more):
        read.append(parameters["top"])
        return honest(path, parameters, *others, **more)

    monkeypatch.setattr(sources, "load_problem", load)
    path = small(work, "p[T]: 1, 2, 3")
    runs = cli("solve", path, "--sweep", "top=1,2,3", "--jobs", 1, "--json").json["runs"]
    assert read == ["1", "2", "3"]
    assert [run["result"]["objective"] for run in runs] == [1, 2, 3]
    assert [len(run["result"]["warnings"]) for run in runs] == [1, 1, 1]


def test_inputs_may_name_the_categories_too(work):
    onnx.save(BOILER, work / "boiler.onnx")

    def solved(inputs, call):
        (work / "p.yaml").write_text(
            f"networks:\n  f: {{file: boiler.onnx, inputs: [{inputs}]}}\n"
            f"variables: {{x: {{lower: 1, upper: 1}}}}\nminimize: {call}"
        )
        return relumip.solve("p.yaml").objective

    expected = pytest.approx(COST(1, "gas", 2, 4), abs=1e-5)
    assert solved("duty, kind, fan, size", "f(kind='gas', fan=2, size=4, duty=x)") == expected
    assert solved("duty, fan", "f(fuel='gas', fan=2, size=4, duty=x)") == expected
    with pytest.raises(relumip.InputError, match="'fuel' is in another place"):
        solved("fuel, load, air, size", "x")


@pytest.mark.parametrize("level, best", [(4.5, 3), (4.501, 1)])
def test_a_call_on_constants_decides_a_case_of_or(work, level, best):
    onnx.save(pump(), work / "pump.onnx")
    (work / "p.yaml").write_text(
        "networks: {pump: pump.onnx}\nvariables: {x: {lower: 0, upper: 3}}\n"
        f"constraints:\n  c: pump(1, 0.25, 0).flow == {level} or x <= 1\nmaximize: x"
    )
    result = relumip.solve("p.yaml")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
