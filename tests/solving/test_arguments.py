"""Terms whose arguments may leave their domains."""

import itertools
import re

import numpy as np
import pytest
from scipy import sparse

import relumip
from relumip.errors import InputError
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.samples import Samples
from relumip.solving.prepare.derive import derive
from relumip.solving.prepare.propagate import Propagator
from relumip.solving.prepare.sources import reach
from tests.support.networks import save
from tests.support.smooth import smooth_network

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def written(work, objective, *rows, x=(-2, 2), head=""):
    (work / "p.yaml").write_text(
        f"{head}\nvariables:\n  x: {{lower: {x[0]}, upper: {x[1]}}}\n"
        "  y: {lower: -2, upper: 2}\n  z: continuous\n  b: binary\n"
        f"constraints: {list(rows)}\nminimize: {objective}\n"
    )
    return work / "p.yaml"


@pytest.mark.parametrize("argument", ["f(x, y) + {}", "z + {}"])
def test_calls_are_tightened_before_a_term_is_refused(work, argument):
    network = smooth_network(0, (2, 8, 8, 1), [Activation("tanh")] * 2)
    save(network, work / "f.onnx")
    grid = network.evaluate(list(itertools.product(np.linspace(-2, 2, 201), repeat=2)))
    cheap = reach(network, Bounds(np.full(2, -2.0), np.full(2, 2.0)), 0, Run()).lower[-1]
    margin = (grid.min() - cheap) / 2
    assert margin > 0.01

    def solved(shift):
        objective = f"log({argument.format(shift - grid.min())})"
        return relumip.solve(written(work, objective, "z == f(x, y)", head="networks: {f: f.onnx}"))

    result = solved(margin)
    assert result.status == "optimal"
    assert np.exp(result.objective) == pytest.approx(margin, abs=2e-3)
    with pytest.raises(InputError, match="to be above 0"):
        solved(-margin)


@pytest.mark.parametrize(
    ("term", "x", "remedy"),
    [
        ("log(x - 1e-6)", (1e-6, 1e-5), "x - 1e-06 >= 1e-09"),
        ("1 / x", (0, 5e5), "`lower: 100`"),
        ("1 / x", (-30, 0), "`upper: -0.01`"),
        ("1 / b", (0, 1), "`lower: 1`"),
        ("log(x)", (-3, 0), "it never is"),
        ("1 / (b * x)", (1, 2), "1 / (b * x) needs b * x to"),
        ("(x * y) ** -2", (1, 2), "(x * y) ** -2 needs"),
        ("(x ** 3) ** 1.5", (-1, 2), "(x ** 3) ** 1.5 needs"),
    ],
)
def test_a_refusal_fits_the_argument(work, term, x, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        relumip.solve(written(work, term, x=x))


def test_bounds_follow_through_a_switch(work):
    path = written(work, "(y - 3) / (b * x)", "b * x >= 0.001", x=(1e5, 5e5))
    problem = load_problem(path, {}, Run())
    [column] = [k for k, label in enumerate(problem.column_labels) if label.name == "b * x"]
    assert derive(problem, Run()).columns.lower[column] == pytest.approx(1e5)
    result = relumip.solve(path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-5e-5))


def test_conditions_cut_off_no_point():
    random = np.random.default_rng(0)
    points = np.array(list(itertools.product((0, 1), (0, 1), range(-3, 4), range(-3, 4))))
    box = Bounds(points.min(axis=0) * 1.0, points.max(axis=0) * 1.0)
    for _ in range(200):
        matrix, upper = random.integers(-2, 3, (4, 4)) * 1.0, random.integers(-6, 4, 4) * 1.0
        conditions = np.c_[random.integers(-1, 2, 4), random.integers(0, 2, 4)]
        applies = (conditions[:, 0] < 0) | (points[:, conditions[:, 0]] == conditions[:, 1])
        inside = points[((points @ matrix.T <= upper) | ~applies).all(axis=1)]
        rows = Bounds(np.full(4, -np.inf), upper)
        found = Propagator(sparse.csr_array(matrix), rows, box, np.arange(4) < 2, conditions)
        assert not (found.infeasible and len(inside))
        assert np.all((found.columns.lower <= inside) & (inside <= found.columns.upper))


@pytest.mark.parametrize(
    ("objective", "row"), [("y / (b * x)", "b * x >= 1"), ("-exp(-2 * log(x - y))", "x - y >= 1")]
)
def test_points_without_a_value_never_count(work, objective, row):
    problem = load_problem(written(work, objective, row), {}, Run())
    incumbent = Incumbent(problem, derive(problem, Run()), 1e-6, Run())
    outside = np.array([-2.0, 2.0, 0.0, 0.0])
    assert incumbent.excess(incumbent.completed(outside)) == np.inf
    assert not incumbent.offer(outside)
    starts = Samples(incumbent, Run()).starts(64)
    assert starts and np.isfinite(starts).all()
