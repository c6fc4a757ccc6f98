"""A written MILP has the same optimum in every solver."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyscipopt
import pytest

import relumip
from relumip.examples import __file__ as examples_file
from relumip.milp.builder import Builder
from relumip.milp.write import sense_notice, write_model
from relumip.network.bounds import Bounds
from tests.support import NO_ROOT_CUTS, OPTIMUM
from tests.support.networks import random_network, rescaled, save
from tests.support.oracle import highs_optimum

ODD_NAMES = """\
sets:
  S: ["a b", "a_b", "[red]", "=1+1", "é", "e1"]
parameters:
  gain[S]: [1, 2, 3, 4, 5, 6]
variables:
  end[S]: {type: integer, lower: -1, upper: 2}
  e1: {lower: -3}
  free: continuous
constraints:
  "bounds: * 2": 1 <= sum(end) <= 4.5
  obj: free == -e1 - 5
maximize: sum(gain[s] * end[s] for s in S) + free + 100
"""
KEYWORDS = [
    *("scenario", "Scenario", "pwlobj", "cones", "st", "subject", "bounds", "general", "gen"),
    *("binary", "semi", "sos", "lazy", "user", "maximum", "infinity", "inflow", "nano", "rhs"),
    *("marker", "objective", "objective_constant", "ranges", "e", "E2", "a", "x" * 300),
]
#: Each problem with its optimum, or None if it is infeasible.
PROBLEMS = {
    "odd names": (ODD_NAMES, 125),
    "keywords": (
        "variables:\n"
        + "".join(f"  {word}: {{type: integer, lower: 0, upper: 3}}\n" for word in KEYWORDS)
        + "constraints:\n"
        + "".join(f"  {word}: 2 * {word} + a <= 5\n" for word in KEYWORDS)
        + f"minimize: 7 - {' - '.join(KEYWORDS)}\n",
        7 - 2 * (len(KEYWORDS) - 1) - 1,
    ),
    "no rows": ("variables: {x: {lower: -4, upper: -2}}\nminimize: 10 - x\n", 12),
    "no objective": ("variables: {x: binary, y: binary}\nconstraints: [x + y == 1]\n", 0),
    "open ends": (
        "variables: {x: continuous, n: integer, m: {type: integer, lower: 0}, y: {upper: -1}}\n"
        "constraints: [x + n >= -7.5, x - n >= 2, n - x >= -2.25, m + y <= -3, m - y <= 20]\n"
        "minimize: x + n - m\n",
        -6 - 8,
    ),
    "bounds between integers": (
        "variables: {n: {type: integer, lower: -2.5, upper: 3.5}, x: {lower: 0}}\n"
        "constraints: [n + x >= -9]\nminimize: n + x\n",
        -2,
    ),
    "a wide range": (
        "variables: {x: {lower: 0}, y: {lower: 0}}\n"
        "constraints: [0.25 <= x + y <= 1e17]\nminimize: x + 2 * y\n",
        0.25,
    ),
    "infeasible": (
        "variables: {a: binary, b: binary, c: binary}\n"
        "constraints: [a + b == 1, b + c == 1, a + c == 1]\nminimize: a + 1\n",
        None,
    ),
}


def scip_optimum(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams(NO_ROOT_CUTS)
    model.readProblem(path)
    model.optimize()
    return None if model.getStatus() == "infeasible" else model.getObjVal()


def gurobi_optimum(path):
    gurobipy = pytest.importorskip("gurobipy")
    settings = {"OutputFlag": 0, "Threads": 1, "MIPGap": 0}
    with gurobipy.Env(params=settings) as env, gurobipy.read(path, env) as model:
        model.optimize()
        return None if model.Status == gurobipy.GRB.INFEASIBLE else model.ObjVal


def solution_from(program, *arguments):
    """The text that the program writes to the file named by its last flag."""
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    ended = subprocess.run([program, *arguments, "found.txt"], capture_output=True, text=True)
    assert ended.returncode == 0 and "###" not in ended.stdout, ended.stdout
    return Path("found.txt").read_text()


def cbc_optimum(path):
    status, value = solution_from("cbc", path, "solve", "solution").split("\n")[0].split(" - ")
    assert status in ("Optimal", "Infeasible", "Integer infeasible")
    return float(value.split()[-1]) if status == "Optimal" else None


def glpk_optimum(path):
    text = solution_from("glpsol", "--lp" if path.endswith(".lp") else "--freemps", path, "-o")
    status = re.search(r"Status: +(?:INTEGER )?(\w+)", text)[1]
    assert status in ("OPTIMAL", "EMPTY")
    return float(re.search(r"objective = (\S+)", text)[1]) if status == "OPTIMAL" else None


SOLVERS = [scip_optimum, highs_optimum, gurobi_optimum, cbc_optimum, glpk_optimum]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("problem", ["plant", *PROBLEMS])
def test_every_solver_finds_the_optimum(work, problem, solver):
    text, optimum = PROBLEMS.get(problem, ((work / "problem.yaml").read_text(), OPTIMUM))
    (work / "p.yaml").write_text(text, "utf-8")
    for name in ("model.lp", "model.mps"):
        assert relumip.solve("p.yaml", write=name).objective == pytest.approx(optimum, abs=1e-4)
        noticed = sense_notice(Path(name), maximize="maximize" in text)
        if not (noticed and solver in (cbc_optimum, glpk_optimum)):
            assert solver(name) == pytest.approx(optimum, abs=1e-4), name


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_bounds_that_hold_no_integer(work, name, solver):
    builder = Builder()
    builder.add_columns(Bounds(np.array([0.2]), np.array([0.8])), np.ones(1))
    model = replace(builder.model(), integer=np.array([True]))
    write_model(model, Path(name), ["n"], [], maximize=False)
    assert solver(name) is None


def test_only_a_maximising_mps_file_needs_a_notice():
    assert re.search("CBC.*GLPK.*m.lp", sense_notice(Path("m.MPS"), maximize=True))
    assert not sense_notice(Path("m.mps"), maximize=False)
    assert not sense_notice(Path("m.lp"), maximize=True)


def test_writing_a_maximising_mps_file_warns(work):
    (work / "p.yaml").write_text(ODD_NAMES, "utf-8")
    [warning] = relumip.solve("p.yaml", write="m.mps").warnings
    assert "OBJSENSE" in warning


def doubts(problem, **options):
    warnings = relumip.solve(problem, write="m.lp", **options).warnings
    return [warning for warning in warnings if "other solvers" in warning]


@pytest.mark.parametrize(
    "scale, upper, objective, advice",
    [
        (1, 3, "f(x, y)", None),
        (1e5, 3e5, "f(x, y)", None),
        (1, 1e6, "f(x, y) + 9 * x", r"tighter bounds to x \(p.yaml:3\)$"),
        (1, 1e6, "f(2 * x + y, y) + 9 * x", r"tighter bounds to x \(p.yaml:3\)$"),
        (1e-6, 3e-6, "f(x, y)", r"measure x \(p.yaml:3\) in a smaller unit"),
        (1e10, 3e10, "f(x, y)", r"measure x \(p.yaml:3\) in a larger unit"),
    ],
)
def test_a_warning_names_the_input_to_bound_or_rescale(work, scale, upper, objective, advice):
    save(rescaled(random_network(0), inputs=(0.0, [scale, 1.0])), work / "f.onnx")
    (work / "p.yaml").write_text(
        f"networks: {{f: f.onnx}}\nvariables:\n  x: {{lower: 0, upper: {upper}}}\n"
        f"  y: {{lower: -1, upper: 1}}\nminimize: {objective}\n"
    )
    found = doubts("p.yaml")
    assert len(found) == bool(advice) and all(re.search(advice, text) for text in found), found


@pytest.mark.parametrize(
    "upper, row, advice",
    [
        (10, "buy + make >= 2", None),
        (5e4, "buy + make >= 2e4", None),
        (1e7, "buy + make >= 2", "tighter bounds to buy"),
        (10, "buy + make >= 2 - 1e10 * use", "coefficients range from 1e\\+00 to 1e\\+10"),
    ],
)
def test_a_big_m_is_judged_by_the_amounts_beside_it(work, upper, row, advice):
    (work / "p.yaml").write_text(
        f"variables:\n  buy: {{lower: 0, upper: {upper}}}\n  make: {{lower: 0, upper: 1}}\n"
        f"  use: binary\nconstraints:\n  a: {row}\n  b: implies(1 - use, buy <= 0)\n"
        "minimize: buy + use\n"
    )
    found = doubts("p.yaml")
    assert len(found) == bool(advice) and all(re.search(advice, text) for text in found), found


@pytest.mark.parametrize("name", ["plant", "quadratic"])
def test_an_example_is_written_without_doubts(work, name):
    assert not doubts(Path(examples_file).parent / name / "problem.yaml", gap=0.5)
    assert (work / "m.lp").exists()


def test_names_stay_text_on_screen(cli, work):
    (work / "odd.yaml").write_text(ODD_NAMES)
    rows = [line.split() for line in cli("solve", "odd.yaml").out.splitlines()]
    assert ["[red]", "0"] in rows
    assert ["=1+1", "2"] in rows
