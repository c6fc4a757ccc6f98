"""What follows from a few integers keeps the fast methods. The answers come from enumeration."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import relumip
from relumip.network.bounds import Bounds
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving import job
from relumip.solving.blocks.reduction import _whole_points
from relumip.solving.blocks.stage import Blocks
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.samples import Samples
from relumip.solving.prepare.derive import derive
from relumip.solving.search.assemble import assemble
from relumip.solving.search.forms import choose_forms
from tests.support.networks import random_network, save

LISTED = [-1, -0.9, -0.75, -0.7, -0.5, -0.35, -0.2, 0, 0.05, 0.2, 0.3, 0.55, 0.6, 0.8, 0.85, 1]
#: Each is a function of a call's result y and a binary b.
WRAPPED = {
    "b * min(0.1, y)": lambda y, b: b * min(0.1, y),
    "b * max(y, -y / 2)": lambda y, b: b * max(y, -y / 2),
    "(1 - b) * abs(y) - abs(y - b)": lambda y, b: (1 - b) * abs(y) - abs(y - b),
    "b * tanh(2 * y + 1)": lambda y, b: b * math.tanh(2 * y + 1),
}


@pytest.fixture
def f(tmp_path):
    """The network in f.onnx, whose values have both signs."""
    network = random_network(3, (2, 6, 5, 1))
    grid = np.array(list(itertools.product(LISTED, repeat=2)))
    network.bias[-1] -= np.median(network.evaluate(grid))
    save(network, tmp_path / "f.onnx")
    return lambda *inputs: float(network.evaluate(np.array(inputs, dtype=float))[0])


def written(folder, text):
    (folder / "p.yaml").write_text("networks: {f: f.onnx}\n" + text)
    return folder / "p.yaml"


def assert_optimum(path, expected):
    result = relumip.solve(path, jobs=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=1e-5, abs=1e-6)


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: pytest.fail(f"{name} was needed"))


def relaxed_optimum(path):
    problem = load_problem(path, {}, Run())
    known = derive(problem, Run())
    model = assemble(problem, known, choose_forms(problem, known, Run())).model
    matrix = model.matrix.toarray()
    rows, sides = np.vstack([matrix, -matrix]), np.append(model.rows.upper, -model.rows.lower)
    box = np.c_[model.columns.lower, model.columns.upper]
    finite = np.isfinite(sides)
    return linprog(model.cost, rows[finite], sides[finite], bounds=box).fun + model.offset


@pytest.mark.parametrize("form", WRAPPED)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wrapped_call_on_listed_values_relaxes_to_its_hull(tmp_path, f, form, sign):
    path = written(
        tmp_path,
        f"""variables: {{x: {{values: {LISTED}}}, b: binary}}
expressions: {{y: "f(x, x / 2 - 0.1)"}}
minimize: {sign} * ({form}) + 0.02 * x + 0.01 * b""",
    )
    least = min(
        sign * WRAPPED[form](f(x, x / 2 - 0.1), b) + 0.02 * x + 0.01 * b
        for x, b in itertools.product(LISTED, (0, 1))
    )
    assert relaxed_optimum(path) == pytest.approx(least, abs=1e-6)
    assert_optimum(path, least)


def test_combinations_outside_a_terms_domain_are_left_out(tmp_path, f):
    path = written(
        tmp_path,
        """variables: {x: {values: [0.1, 0.3, 0.7, 2]}, y: {values: [0.3, 0.4, 1.1]}}
constraints: {order: x >= y}
minimize: sqrt(x - y) + f(x, y) - x""",
    )
    pairs = [(x, y) for x in (0.1, 0.3, 0.7, 2) for y in (0.3, 0.4, 1.1) if x >= y]
    assert_optimum(path, min(math.sqrt(x - y) + f(x, y) - x for x, y in pairs))


@pytest.mark.parametrize("form", WRAPPED)
def test_blocks_of_wrapped_calls_are_proven_by_their_tables(tmp_path, f, monkeypatch, form):
    forbid(monkeypatch, job.Job, "search")
    forbid(monkeypatch, Blocks, "_eliminate_at")
    monkeypatch.setattr(Blocks, "eliminate", lambda _: None)
    path = written(
        tmp_path,
        f"""sets: {{T: 1..12}}
variables:
  s[T]: binary
  b[T]: binary
expressions:
  y[t in T]: f(s[t], t / 6 - 1)
constraints: {{few: sum(s) <= 3, some: sum(b) == 5}}
maximize: sum({form.replace("b ", "b[t] ").replace("b)", "b[t])").replace("y", "y[t]")} for t in T)
""",
    )
    best = {(0, 0): 0.0}
    for t in range(1, 13):
        before, best = best, {}
        for ((n_s, n_b), value), s, b in itertools.product(before.items(), (0, 1), (0, 1)):
            total = value + WRAPPED[form](f(s, t / 6 - 1), b)
            best[n_s + s, n_b + b] = max(total, best.get((n_s + s, n_b + b), -math.inf))
    assert_optimum(path, max(best[n_s, 5] for n_s in range(4)))


def test_a_schedule_with_many_listed_values_is_eliminated(tmp_path, f, monkeypatch):
    forbid(monkeypatch, job.Job, "search")
    path = written(
        tmp_path,
        f"""sets: {{T: 1..4}}
variables:
  x[T]: {{values: {LISTED}}}
  level[T]: {{lower: 0, upper: 1}}
constraints:
  tank[t in T]: level[t] == (0.9 * level[t - 1] if t > 1 else 0.1) + f(x[t], 0.3) / t
minimize: sum((1 + t % 3) * x[t] for t in T)""",
    )
    levels, costs = np.array([0.1 / 0.9]), np.zeros(1)
    for t in range(1, 5):
        levels = np.add.outer(0.9 * levels, [f(x, 0.3) / t for x in LISTED])
        costs = np.add.outer(costs, (1 + t % 3) * np.array(LISTED))
        is_held = (levels >= 0) & (levels <= 1)
        levels, costs = levels[is_held], costs[is_held]
    assert_optimum(path, costs.min())


@pytest.mark.parametrize("seed", range(10))
def test_whole_points_are_those_that_meet_the_rows(seed):
    random = np.random.default_rng(seed)
    lower = random.integers(-2, 2, 5).astype(float)
    box = Bounds(lower, lower + random.integers(0, 4, 5))
    weights = random.integers(-2, 3, (5, 2)).astype(float)
    middle = np.rint((box.lower + box.width / 2) @ weights)
    sides = Bounds(middle - [1, np.inf], middle + np.array([0, 2]))
    ranges = [np.arange(low, high + 1) for low, high in zip(box.lower, box.upper, strict=True)]
    expected = [x for x in itertools.product(*ranges) if sides.covers(Bounds.at(x @ weights))]
    assert list(map(tuple, _whole_points(box, weights, sides))) == expected


@pytest.mark.parametrize(("n", "n_products"), [(3, 1), (4, 3), (9, 1)])
def test_little_to_branch_on_is_left_to_one_tree(tmp_path, f, monkeypatch, n, n_products):
    forbid(monkeypatch, Blocks, "__init__")
    path = written(
        tmp_path,
        f"""variables:
  x[1..{n}]: {{lower: 0.2, upper: 3}}
constraints:
  area[i in 1..{n_products}]: (x[i] + 1) * (x[i + 1] + 1) <= 5
minimize: sum((x[i] - 2) ** 2 for i in 1..{n})""",
    )
    areas = {"type": "ineq", "fun": lambda x: 5 - ((x[:-1] + 1) * (x[1:] + 1))[:n_products]}
    found = [
        minimize(lambda x: ((x - 2) ** 2).sum(), x, bounds=[(0.2, 3)] * n, constraints=areas).fun
        for x in np.random.default_rng(0).uniform(0.2, 1.2, (5, n))
    ]
    assert_optimum(path, min(found))


def test_many_calls_on_expressions_start_from_the_middle(tmp_path, f, monkeypatch):
    forbid(monkeypatch, Samples, "starts")
    path = written(
        tmp_path,
        """variables:
  x[1..30]: {lower: -1, upper: 1}
constraints: {budget: sum(x) <= 0}
minimize: sum(f(x[t] + t / 100, 0) for t in 1..30)""",
    )
    problem = load_problem(path, {}, Run())
    known = derive(problem, Run())
    incumbent = Incumbent(problem, known, 1e-6, Run(), None, math.inf)
    monkeypatch.setattr(Heuristic, "_is_enough", lambda _, count, *__: count == 1)
    Heuristic(incumbent, known, Run()).start(n_starts=2)
    assert incumbent.objective <= sum(f(t / 100, 0) for t in range(1, 31)) + 1e-6
