"""`or`, `argmax`, listed values and semicontinuous variables, against enumeration."""

import random
from itertools import product

import numpy as np
import pyscipopt
import pytest

import relumip

LISTS = ([0, 1, 2, 3], [-1.5, 0.25, 3], [0, 0.1, 2.5, 4], [-2, 0, 2, 4], [2], [1, 3])
SCORES = "x, y, 3 - z"


def solve(work, text, **options):
    (work / "p.yaml").write_text(text)
    return relumip.solve("p.yaml", **options)


def formula(rng, depth):
    """A constraint that Python can evaluate too."""
    if depth and (kind := rng.choice(["or", "or", "and", "implies"])) != "implies":
        parts = [formula(rng, rng.randrange(depth)) for _ in range(rng.randint(2, 3))]
        return "(" + f" {kind} ".join(parts) + ")"
    test = f"argmax({SCORES}) {rng.choice(['==', '!='])} {rng.randrange(3)}"
    if depth:
        return f"implies({rng.choice(['b', '1 - b', test])}, {formula(rng, depth - 1)})"
    u, v = rng.sample("xyz", 2)
    c = rng.randint(-1, 4)
    atoms = [f"{u} <= {c}", f"{u} + {v} >= {c}", f"{u} == {c}", f"{c} <= {u} - {v} <= {c + 2}"]
    return rng.choice([*atoms, test, f"max({u}, {v}) >= {c}", f"abs({u} - 1) <= {c}", "1 >= 2"])


def allowed(constraints, point):
    """At a tie, any one of the largest may count, but the same one throughout."""
    scores = eval(SCORES, {}, point)
    for winner in np.flatnonzero(np.equal(scores, max(scores))):
        names = {"implies": lambda a, b: not a or b, "argmax": lambda *_, k=winner: k}
        if all(eval(text, names, point) for text in constraints):
            return True
    return False


@pytest.mark.parametrize("seed", range(40))
def test_random_logic(work, seed):
    rng = random.Random(seed)
    lists = {name: rng.choice(LISTS) for name in "xyz"}
    constraints = [formula(rng, rng.randint(0, 3)) for _ in range(rng.randint(1, 3))]
    objective = " + ".join(f"{rng.randint(-5, 5)} * {name}" for name in "xyzb")
    lines = ["variables:", *(f"  {name}: {{values: {own}}}" for name, own in lists.items())]
    lines += ["  b: binary", "constraints:", *(f"  - {text}" for text in constraints)]
    result = solve(work, "\n".join([*lines, f"minimize: {objective}"]))

    points = [dict(zip("xyzb", own, strict=True)) for own in product(*lists.values(), (0, 1))]
    feasible = [point for point in points if allowed(constraints, point)]
    assert result.status == ("optimal" if feasible else "infeasible")
    if feasible:
        assert result.objective == pytest.approx(min(eval(objective, {}, p) for p in feasible))
        assert dict(result.variables) in feasible


@pytest.mark.parametrize(
    ("bounds", "target", "nearest"),
    [
        ("lower: 4, upper: 9", 1, 0),
        ("lower: 4, upper: 9", 3, 4),
        ("lower: 4, upper: 9", 12, 9),
        ("lower: 4", 12, 12),
        ("lower: -9, upper: -4", -3, -4),
        ("upper: -4", -1, 0),
        ("lower: 0, upper: 9", 1, 1),
    ],
)
def test_a_semicontinuous_variable(work, bounds, target, nearest):
    result = solve(
        work,
        f"variables:\n  x: {{type: semicontinuous, {bounds}}}\n"
        f"constraints:\n  box: -20 <= x <= 20\nminimize: abs(x - {target})",
    )
    assert dict(result.variables) == pytest.approx({"x": nearest})


def test_tests_on_data_and_binaries_as_cases(work):
    result = solve(
        work,
        """
sets: {T: 1..4, G: [A, B]}
variables:
  x[T]: {lower: 0, upper: 9}
  y[G]: {lower: 0, upper: 9}
  on: binary
constraints:
  rises[t in T]: t == 1 or x[t] >= x[t - 1] + 1
  late[t in T]: (t > 3 and x[t] >= x[t - 3] + 5) or t < 4
  named[g in G]: g == "A" or y[g] >= 2
  paid: on or x[1] >= 4
minimize: sum(x) + sum(y) + 3 * on
""",
    )
    assert result.objective == pytest.approx(0 + 1 + 2 + 5 + 2 + 3)


REACTOR = """
networks: {f: reactor.onnx}
variables:
  heat: {values: [325, 333.3, 350, 378]}
  feed: {type: semicontinuous, lower: 3, upper: 8}
constraints:
  quiet: heat <= 340 or heat >= 360 or feed == 0
  most: argmax(f(heat, 2 + feed, 1)) == 0
maximize: f(heat, 2 + feed, 1)[0] - 0.3 * feed
"""


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_choices_around_a_network(work, suffix):
    result = solve(work, REACTOR, write=f"p.{suffix}", gap=0)
    network, gains = relumip.load("reactor.onnx"), []
    for heat in (325, 333.3, 350, 378):
        feeds = np.append(0, np.linspace(3, 8, 5001 * (heat != 350)))
        outputs = network.evaluate(np.c_[np.full(len(feeds), heat), 2 + feeds, feeds * 0 + 1])
        gains += (outputs[:, 0] - 0.3 * feeds)[outputs.argmax(axis=1) == 0].tolist()
    assert result.objective == pytest.approx(max(gains), abs=2e-3)
    assert list(result.variables) == ["heat", "feed"]

    other = pyscipopt.Model()
    other.hideOutput()
    other.readProblem(f"p.{suffix}")
    other.optimize()
    assert abs(other.getObjVal()) == pytest.approx(result.objective, rel=1e-5)


def test_a_conflict_names_only_the_users_constraints(work):
    result = solve(
        work,
        "variables:\n  x: {values: [1, 2.5, 7]}\n  y: {type: semicontinuous, lower: 2, upper: 3}\n"
        "constraints:\n  idle: y <= 5\n  apart: x <= 0 or 3 <= x <= 6 or y == 1\n",
    )
    assert (result.status, result.conflict) == ("infeasible", ("apart",))
