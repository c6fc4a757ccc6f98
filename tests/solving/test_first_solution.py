"""The search for a first solution, on its own."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from relumip.milp.builder import Builder
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.products import Products
from relumip.solving.improve.samples import Samples
from relumip.solving.prepare.derive import derive
from tests.support.networks import KINDS, random_network, save

SQUARE = "variables:\n  a: {lower: -1, upper: 1}\n  b: {lower: -1, upper: 1}\n"


def prepared(folder, network, text):
    save(network, folder / "f.onnx")
    (folder / "p.yaml").write_text("networks: {f: f.onnx}\n" + text)
    problem = load_problem(folder / "p.yaml", {}, Run())
    known = derive(problem, Run())
    return Incumbent(problem, known, 1e-6, Run()), known


def first_solution(folder, network, text):
    incumbent, known = prepared(folder, network, text)
    Heuristic(incumbent, known, Run()).start(n_starts=2)
    return incumbent


def pyramids(centres, heights, radius):
    """The sum of height * max(0, 1 - |x - centre|_1 / radius), which is flat between them."""
    count = len(heights)
    directions = np.vstack([np.eye(2), -np.eye(2)])
    distances = sparse.kron(sparse.eye_array(count), np.ones((1, 4)))
    layers = [
        ("sides", np.tile(directions, (count, 1)), -centres @ directions.T),
        ("peaks", -distances / radius, np.ones(count)),
        ("output", [heights], [0]),
    ]
    return Network.from_layers("pyramids", 2, layers)


@pytest.mark.parametrize("kind", KINDS)
def test_products_agree_with_the_network(kind):
    network = random_network(1, (3, 6, 5, 2), kind)
    random = np.random.default_rng(0)
    points, weights = random.normal(size=(7, 3)), random.normal(size=(7, 2))
    products, values = Products(network), network.trace(points)
    traces = products.trace(points.T)
    assert traces == pytest.approx(values.T)
    nudged = network.evaluate((points[:, None] + 1e-7 * np.eye(3)).reshape(-1, 3)).reshape(7, 3, 2)
    slopes = ((nudged - values[:, None, network.outputs]) * weights[:, None]).sum(axis=2) / 1e-7
    assert products.slopes(traces, weights.T) == pytest.approx(slopes.T, abs=1e-5)
    forms = products.affine_forms(traces > 0)
    assert ((forms[..., :-1] * points).sum(axis=2) + forms[..., -1]) == pytest.approx(values.T)


@pytest.mark.parametrize("seed", range(3))
def test_the_highest_of_many_narrow_peaks_is_found(tmp_path, seed):
    centres = np.array(list(itertools.product(np.linspace(-0.9, 0.9, 12), repeat=2)))
    heights = np.random.default_rng(seed).permutation(np.geomspace(0.01, 1, len(centres)))
    network = pyramids(centres, heights, 0.07)
    incumbent = first_solution(tmp_path, network, SQUARE + "maximize: f(a, b)")
    assert -incumbent.objective == pytest.approx(1.0)


def test_only_a_long_search_samples_again(tmp_path):
    """The networks are flat at the LP's point, so no descent from there finds a peak."""
    centres = np.array([[0.6, -0.3], [-0.5, 0.7]])
    network = pyramids(centres, np.array([0.5, 1.0]), 0.1)
    incumbent, known = prepared(tmp_path, network, SQUARE + "maximize: f(a, b)")
    heuristic, middle = Heuristic(incumbent, known, Run()), incumbent.completed(np.zeros(2))
    heuristic.from_relaxation(middle, nodes=20)
    assert incumbent.objective == pytest.approx(0.0)
    heuristic.from_relaxation(middle, nodes=1000)
    assert -incumbent.objective == pytest.approx(1.0)


def test_samples_slide_through_chained_calls_and_maxima(tmp_path):
    network = random_network(2, (2, 8, 1))
    text = SQUARE + "minimize: max(f(f(a, b), b), a - 2 * b) + abs(a - 0.3)"
    incumbent, _ = prepared(tmp_path, network, text)
    a, b = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 201)] * 2))
    inner = network.evaluate(np.column_stack([a, b]))[:, 0]
    outer = network.evaluate(np.column_stack([inner, b]))[:, 0]
    least = (np.maximum(outer, a - 2 * b) + np.abs(a - 0.3)).min()
    best, again = (Samples(incumbent, Run()).starts(1)[0] for _ in range(2))
    assert np.array_equal(best, again)
    assert best == pytest.approx(incumbent.completed(best))
    assert incumbent.model.cost @ best + incumbent.model.offset < least + 0.005


@pytest.mark.parametrize("seed", range(2))
def test_loads_are_shared_out_as_well_as_by_enumeration(tmp_path, seed):
    """Three machines have one convex cost of their load, so its tangents promise too much."""
    loads = np.random.default_rng(seed).uniform(0.2, 1.0, 6).round(3)
    knots = np.linspace(0, 4, 40)
    layers = [("relu", np.ones((40, 1)), -knots), ("output", np.ones((1, 40)), [0])]
    network = Network.from_layers("cost", 1, layers)
    text = f"""
sets: {{Jobs: 1..6, Machines: 1..3}}
parameters:
  size[Jobs]: {loads.tolist()}
variables:
  on[Jobs, Machines]: binary
  load[Machines]: {{lower: 0, upper: 4}}
constraints:
  once[j in Jobs]: sum(on[j, m] for m in Machines) == 1
  total[m in Machines]: load[m] == sum(size[j] * on[j, m] for j in Jobs)
minimize: sum(m * f(load[m]) for m in Machines)
"""
    choices = np.array(list(itertools.product(range(3), repeat=6)))
    costs = sum((m + 1) * network.evaluate((choices == m) @ loads[:, None]) for m in range(3))
    assert first_solution(tmp_path, network, text).objective == pytest.approx(costs.min(), rel=0.02)


def test_entries_broadcast_add_up_and_leave_no_zeros():
    builder = Builder()
    columns = builder.add_shares(3, integer=False)
    rows = builder.add_rows(Bounds.unbounded(3))
    builder.add_entries(rows[[2, 0], None], columns[::-1], [[1.0], [2.0]])
    builder.add_entries([0, 2, -1, 1], [1, 0, 0, -1], [-2.0, 4.0, 9.0, 9.0])
    matrix = Builder(builder.model()).model().matrix
    assert matrix.toarray().tolist() == [[2, 0, 2], [0, 0, 0], [5, 1, 1]]
    assert matrix.indices.tolist() == [0, 2, 0, 1, 2]
