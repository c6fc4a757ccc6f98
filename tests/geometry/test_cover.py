"""The cover against every activation pattern, and its small LPs against HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from relumip.geometry import cover
from relumip.geometry.cover import Cover
from relumip.geometry.packed import pack
from relumip.geometry.tree import Part
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from tests.support.networks import KINDS, random_network
from tests.support.oracle import Circuit


def covered(network, box, rows):
    """The box and the rows are measured from the outputs' bias, as the packed network is."""
    ends = np.r_[network.inputs, network.outputs]
    dense = pack(network, Bounds.unbounded(network.n_nodes).intersect(Bounds(*box), ends)).dense
    return Cover(dense, Part(box, rows), np.ones(len(ends)))


def exact_supports(network, part, directions):
    n_inputs = network.n_inputs
    circuit = Circuit(*part.box[:, :n_inputs])
    outputs = circuit.call(network, circuit.variables)[network.outputs]
    outputs = outputs - np.outer(network.bias[network.outputs], circuit.one)
    coordinates = np.vstack([circuit.variables, outputs])
    rows = [row[0] * circuit.one + row[1:] @ coordinates for row in part.rows]
    for own, low, high in zip(outputs, *part.box[:, n_inputs:], strict=True):
        rows += [own - high * circuit.one, low * circuit.one - own]
    return -circuit.least(list(-directions @ coordinates), [(row, None) for row in rows])


def random_case(seed):
    rng = np.random.default_rng(seed)
    n_inputs, n_outputs = int(rng.integers(1, 4)), int(rng.integers(1, 3))
    network = random_network(seed, (n_inputs, 5, 4, n_outputs), KINDS[seed % len(KINDS)])
    box = np.outer([-1.0, 1.0], [1.0] * n_inputs + [50.0] * n_outputs)
    rows = np.column_stack([-rng.random(2), rng.normal(size=(2, n_inputs + n_outputs))])
    return rng, network, Part(box, rows)


@pytest.mark.parametrize("seed", range(14))
def test_supports_hold_and_are_tight_on_each_part_asked_about(seed):
    rng, network, whole = random_case(seed)
    tree = covered(network, *whole)
    for _ in range(3):
        box = whole.box.copy()
        box[:, : network.n_inputs] = np.sort(rng.uniform(-1, 1, (2, network.n_inputs)), axis=0)
        if rng.random() < 0.5:
            inside = network.evaluate(box[:, : network.n_inputs].mean(axis=0))
            box[:, -1] = inside[-1] - network.bias[-1] + np.array([-1e-9, 1e-9])
        part, directions = Part(box, whole.rows), rng.normal(size=(4, box.shape[1]))
        exact = exact_supports(network, part, directions)
        coarse, _ = tree.supports(part, directions, None)
        for _ in range(5):
            fine, _ = tree.supports(part, directions, 1e-7)
        assert np.all(coarse >= exact - 1e-8) and np.all(fine >= exact - 1e-8)
        assert fine == pytest.approx(exact, abs=2e-3)


@pytest.mark.parametrize("seed", range(7))
def test_a_cut_keeps_the_graph_and_removes_a_point_outside_its_hull(seed):
    rng, network, whole = random_case(seed)
    whole = Part(whole.box, whole.rows[:0])
    outward = rng.normal(size=(1, whole.box.shape[1]))
    target = outward[0] * (exact_supports(network, whole, outward)[0] + 0.1) / (outward**2).sum()
    start, scale = np.eye(len(target))[-1], np.ones(len(target))
    direction, limit = covered(network, *whole).separate(whole, target, start, scale, 1e-4)
    assert exact_supports(network, whole, direction[None])[0] - 1e-8 <= limit < direction @ target


def test_a_tree_that_is_full_still_bounds(monkeypatch):
    monkeypatch.setattr(cover, "_CAPACITY", 200)
    rng, network, whole = random_case(0)
    directions = rng.normal(size=(6, whole.box.shape[1]))
    limits, _ = covered(network, *whole).supports(whole, directions, 1e-9)
    assert np.all(np.isfinite(limits) & (limits >= exact_supports(network, whole, directions)))


@pytest.mark.parametrize("seed", range(40))
def test_a_polytope_agrees_with_highs(seed):
    """The network is the constant 0, so only the box and the rows matter. Some rows repeat."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 9))
    network = Network.from_layers("", size, [("output", np.zeros((1, size)), [0.0])])
    rows = rng.integers(-2, 3, (int(rng.integers(1, 12)), size + 2)).astype(float)
    rows = np.vstack([rows, -rows[: seed % 2], rows[:1]])
    direction = rng.integers(-2, 3, size + 1).astype(float)
    units = 10.0 ** rng.integers(-6, 7, size + 1)
    part = Part(np.outer([-1.0, 1.0], units), rows / np.r_[1.0, units])
    [limit], _ = covered(network, *part).supports(part, (direction / units)[None], 1e-9)
    found = linprog(-direction, rows[:, 1:], -rows[:, 0], bounds=[(-1, 1)] * size + [(0, 0)])
    assert limit == pytest.approx(-found.fun if found.success else -np.inf, abs=1e-8)
