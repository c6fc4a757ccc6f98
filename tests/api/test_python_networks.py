"""Networks as objects, and the words and imports that a caller in Python meets."""

import ast
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import relumip
from tests.support import ROOT
from tests.support.commands import spawn

SAMPLES = pd.DataFrame({"valve": [0.0, 1, 0], "speed": [0.0, 0, 2]})
FILE = """
networks:
  pump: {file: absent.onnx, inputs: [speed, valve], outputs: [flow], domain: s.csv, trust: hull}
variables: {s: {lower: 0, upper: 9}, v: {lower: 0, upper: 9}}
maximize: pump(valve=v, speed=s).flow
"""


def plane(*weights):
    points = np.vstack([np.eye(len(weights)), np.zeros(len(weights))])
    return LinearRegression().fit(points, points @ weights)


@pytest.fixture(scope="module")
def pump():
    """3 speed + valve, which is at most 6 in the samples' hull, and 7 in their box."""
    return relumip.load(plane(3, 1))


@pytest.fixture
def problem(work):
    (work / "sub").mkdir()
    SAMPLES.to_csv(work / "sub/s.csv", index=False)
    (work / "sub/p.yaml").write_text(FILE)
    return "sub/p.yaml"


def test_a_replaced_file_keeps_its_other_fields(problem, pump):
    def best(entry):
        return relumip.solve(problem, networks={"pump": entry}).objective

    (3 * SAMPLES).to_csv("s.csv", index=False)
    assert best(plane(3, 1)) == pytest.approx(6, abs=1e-4)
    assert best({"file": pump, "trust": "box"}) == pytest.approx(7, abs=1e-4)
    assert best({"model": pump, "domain": 2 * SAMPLES}) == pytest.approx(12, abs=1e-4)
    assert best({"model": pump, "domain": "s.csv"}) == pytest.approx(18, abs=1e-4)
    assert best({"model": pump, "domain": None, "trust": None}) == pytest.approx(36, abs=1e-4)


def test_each_member_has_its_own_model_and_samples(pump):
    samples = SAMPLES[["speed", "valve"]]
    entry = {"model": {"B": plane(1, 1), "A": pump}, "domain": [samples, 2 * samples.to_numpy()]}
    problem = {
        "sets": {"S": ["A", "B"]},
        "variables": {"x[S]": {"lower": 0, "upper": 9}},
        "maximize": "sum(f[s](x[s], 0) for s in S)",
    }
    for result in (
        relumip.solve(problem, networks={"f[S]": entry}),
        relumip.solve(problem | {"networks": {"f[S]": entry}}),
    ):
        assert result["x"] == pytest.approx({"A": 2, "B": 4})
        assert result.objective == pytest.approx(10, abs=1e-4)


def test_mistakes_in_networks(problem, pump):
    for networks, words in [
        ({"pumps": pump}, """networks["pumps"]: the problem has no such network. Did you mean"""),
        ({"pump[1]": pump}, "give the whole of it"),
        ({"pump": object()}, 'networks["pump"]: '),
        ({"pump": None}, "is None"),
        ({"pump": {"model": pump, "domain": {"speed": (0, 1)}}}, "lacks the input 'valve'"),
        ([pump], "networks must be a dict"),
    ]:
        with pytest.raises(relumip.InputError, match=re.escape(words)):
            relumip.solve(problem, networks=networks)
    result = relumip.solve(problem, networks={"pump": pump, "fan": pump})
    assert any("never calls fan" in warning for warning in result.warnings)


def test_bounds_in_a_notebook(pump):
    bounds = relumip.tighten(pump, input_bounds=[(0, 2), (0, 1)])
    assert "<td>2</td><td>1.5</td>" in bounds._repr_html_()


def flags_outside_either(node):
    """The texts that name a flag, but for docstrings and the first wording of an `either`."""
    if isinstance(node, ast.Constant):
        return [node.value] if re.search(r"(^|[ `(])--[a-z]", str(node.value)) else []
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return []
    is_either = isinstance(node, ast.Call) and ast.unparse(node.func) == "either"
    children = node.args[1:] if is_either else ast.iter_child_nodes(node)
    return [text for child in children for text in flags_outside_either(child)]


def test_no_message_of_the_library_names_a_flag():
    package = ROOT / "relumip"
    of_commands = ["cli", "batch", "examples", "api/sweeping.py", "report/sweep.py"]
    found = {
        path: flags_outside_either(ast.parse(path.read_text(encoding="utf-8")))
        for path in package.rglob("*.py")
        if not any(path.is_relative_to(package / part) for part in of_commands)
    }
    assert {path: texts for path, texts in found.items() if texts} == {}


@pytest.mark.parametrize(
    "arguments, flags, in_python, in_command",
    [
        ({"parameters": {"q": 1}}, "--set q=1", 'parameters["q"]: ', "--set q: "),
        ({"fix": {"x": 5}}, "--fix x=5", 'fix["x"]=5: ', "--fix x=5: "),
        ({"start": "r.csv"}, "--start r.csv", 'start="r.csv": ', "--start r.csv: "),
    ],
)
def test_each_reader_gets_their_own_words(cli, arguments, flags, in_python, in_command):
    Path("p.yaml").write_text("variables: {x: binary}")
    assert in_command in cli("solve", "p.yaml", *flags.split()).err
    with pytest.raises(relumip.InputError, match=re.escape(in_python)):
        relumip.solve("p.yaml", **arguments)


def test_no_optional_package_is_imported_unasked(cli):
    cli("example", "plant")
    script = """
import sys, relumip
for name in relumip.__all__:
    getattr(relumip, name)
network = relumip.load("plant/reactor.onnx")
result = relumip.solve(
    "plant/problem.yaml", parameters={"price": 51}, networks={"reactor": network}, fix={"feed": 6}
)
result._repr_html_()
optional = {"pandas", "pyomo", "gurobipy", "sklearn", "skl2onnx", "torch", "keras", "tensorflow"}
print(result.status, *optional.intersection(sys.modules))
"""
    assert spawn(sys.executable, "-c", script).out.split() == ["optimal"]


@pytest.mark.parametrize("ends", [([20, -5], [100, 35]), ([0, 0, 0], [1, 1, 1])])
def test_lows_and_highs_are_told_from_pairs(ends):
    with pytest.raises(relumip.InputError, match=r"list\(zip\(lows, highs\)\)"):
        relumip.tighten(plane(*ends[1]), input_bounds=tuple(map(np.array, ends)))


def test_two_arrays_that_may_be_lows_and_highs_are_a_warning(pump):
    bounds = relumip.tighten(pump, input_bounds=(np.array([0, 1]), np.array([5, 9])))
    assert bounds.layers[0].upper.tolist() == [1, 9]
    assert "zip(lows, highs)" in bounds.warnings[0]
    assert relumip.tighten(pump, input_bounds=[(0, 1), (5, 9)]).warnings == ()
