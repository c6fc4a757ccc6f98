"""The kernels' linear bounds, against the network's own values and a plain CROWN."""

import numpy as np
import pytest

from benchmarks.problems import lattice, roofs
from relumip.geometry.linear import forward, relax
from relumip.geometry.packed import pack
from relumip.geometry.relaxation import new_relaxation, output_forms
from relumip.geometry.terms import bound_by_terms
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

#: The sizes, the share of the weights that are not zero, and whether layers reach further back.
SHAPES = {
    "narrow": ((2, 1, 3, 7, 1), 1.0, False),
    "wide": ((3, 150, 131, 70, 2), 1.0, False),
    "skips": ((4, 9, 25, 17, 65), 0.6, True),
    "sparse": ((2, 300, 200, 150, 20, 3), 0.015, False),
    "sparse skips": ((2, 200, 200, 200, 3), 0.005, True),
}


def random_network(sizes, density, skips):
    random, layers = np.random.default_rng(0), []
    for k in range(1, len(sizes)):
        shape = sizes[k], sum(sizes[:k]) if skips else sizes[k - 1]
        share = density if 1 < k < len(sizes) - 1 else 1.0
        weights = random.normal(size=shape) * (random.random(shape) < share)
        layers.append(
            (f"l{k}", weights / np.sqrt(share * shape[1]), random.normal(0, 0.3, shape[0]))
        )
    return Network.from_layers("random", sizes[0], layers)


def packed(network):
    bounds = Bounds.unbounded(network.n_nodes)
    bounds.lower[network.inputs], bounds.upper[network.inputs] = -1.0, 1.0
    return pack(network, bounds)


def plain_lines(network, lower, upper, sign):
    """Lines over `sign` times each node, by back-substitution through one full matrix."""
    weights = network.weights.toarray()
    rows, constants = sign * weights, sign * network.bias
    for node in reversed(range(network.n_inputs, network.outputs.start)):
        low, high, column = min(lower[node], 0), max(upper[node], 0), rows[:, node]
        chord = high / (high - low) if high > low else 0.0
        constants = constants - np.maximum(column, 0) * chord * low
        column = column * np.where(column > 0, chord, high > -low)
        constants = constants + column * network.bias[node]
        used = np.flatnonzero(weights[node])
        rows[:, used] += np.outer(column, weights[node, used])
    return np.vstack([constants, rows[:, network.inputs].T])


@pytest.mark.parametrize("shape", SHAPES)
def test_bounds_hold_and_are_those_of_crown(shape):
    network, random = random_network(*SHAPES[shape]), np.random.default_rng(1)
    n, later = network.n_inputs, slice(network.n_inputs, None)
    dense, origin = packed(network).dense, packed(network).origin
    assert (len(dense.sources) > len(network.sizes)) == shape.startswith("sparse")
    full, quick = new_relaxation(dense, every_node=True), new_relaxation(dense)
    for width in (0.01, 1.0, 0.2):
        low = random.uniform(-1, 0, n)
        for state in (full, quick):
            relax(dense, state, np.concatenate([low, low + width]))
        points = low + width * random.random((50, n))
        values, linear = network.trace(points) - origin, np.column_stack([np.ones(50), points])
        assert (linear @ full.below <= values).all() and (values <= linear @ full.above).all()
        for state in (full, quick):
            assert (state.lower <= values).all() and (values <= state.upper).all()
        for sign, lines in ((1, full.above), (-1, full.below)):
            expected = sign * plain_lines(network, full.lower, full.upper, sign)
            expected[0] -= origin
            np.testing.assert_allclose(lines[:, later], expected[:, later], atol=1e-6)
        for field in ("lower", "upper", "below", "above"):
            ours, theirs = (getattr(state, field)[..., network.outputs] for state in (quick, full))
            np.testing.assert_array_equal(ours, theirs)

        neurons = quick.owner[1 + n : quick.n_terms[-1]]
        terms = np.hstack([linear, np.maximum(values[:, neurons], 0)])
        outputs = terms @ output_forms(dense, quick).T
        np.testing.assert_allclose(outputs, values[:, network.outputs], atol=1e-10)
        point = np.concatenate([points[0], np.zeros(network.n_nodes - n)])
        forward(dense, point)
        np.testing.assert_allclose(point, values[0], atol=1e-10)
        bound_by_terms(quick, network.n_nodes - 1, -1.0, 1 + n, point)
        assert (linear @ quick.row[: 1 + n] <= quick.slack[-1] - values[:, -1]).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_bounds_hold_past_the_limit_on_terms(shape):
    network, random = random_network(*SHAPES[shape]), np.random.default_rng(2)
    n, dense, origin = network.n_inputs, packed(network).dense, packed(network).origin
    state = new_relaxation(dense, every_node=True)._replace(max_terms=n + 1)
    for width, has_forms in ((1e-7, True), (2.0, False), (1e-7, True)):
        relax(dense, state, np.repeat([-1, -1 + width], n))
        assert (state.n_terms[-1] <= state.max_terms) == has_forms
        points = -1 + width * random.random((200, n))
        values, linear = network.trace(points) - origin, np.column_stack([np.ones(200), points])
        assert (state.lower <= values).all() and (values <= state.upper).all()
        assert (linear @ state.below <= values).all() and (values <= linear @ state.above).all()
        bound_by_terms(state, network.n_nodes - 1, -1.0, 1 + n, np.empty(0))
        assert (linear @ state.row[: 1 + n] <= state.slack[-1] - values[:, -1]).all()


def test_a_lattice_takes_room_in_step_with_its_weights():
    network = Network.from_layers("", 2, [("", *layer) for layer in lattice(roofs(16, 32))])
    state = new_relaxation(packed(network).dense)
    assert state.max_terms > network.n_nodes
    assert len(state.forms) < 30 * network.weights.nnz < network.n_nodes**2 / 10
