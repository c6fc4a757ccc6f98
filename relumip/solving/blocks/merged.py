"""A piece as one network.

Its inputs are the piece's free columns. It has the neurons of all the calls, and every column and
row as an output. So its mesh, within the outputs' bounds, holds the piece's solutions.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.geometry.cells import Cells
from relumip.geometry.packed import Dense, layer_roundoff
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.solving import thresholds
from relumip.solving.blocks.piece import Piece


@lru_cache(maxsize=256)
def _dense_weights(network: Network) -> Floats:
    return network.weights.toarray()


def as_network(piece: Piece, forms: Floats, free: Mask) -> tuple[Dense, Floats]:
    """The network, with its inputs measured from their lower bounds, and its outputs' offsets."""
    n_free, box = int(free.sum()), piece.columns
    sizes = [n_free, *(size for call in piece.calls for size in call.network.sizes[1:-1])]
    n_inner = sum(sizes)
    # `basis` gives each free column and output as weights on the nodes, then a constant.
    basis = np.zeros((len(free) + 1, n_inner + 1))
    basis[np.flatnonzero(free), np.arange(n_free)] = 1.0
    basis[np.flatnonzero(free), -1] = box.lower[free]
    basis[-1, -1] = 1.0
    blocks = [np.zeros((n_free, n_inner + 1))]
    start = n_free
    for call in piece.calls:
        network, weights = call.network, _dense_weights(call.network)
        nodes = weights[:, network.inputs] @ (forms[call.inputs] @ basis)
        nodes[:, start : start + network.n_neurons] += weights[:, network.neurons]
        nodes[:, -1] += network.bias
        blocks.append(nodes[network.neurons])
        basis[call.outputs] = nodes[network.outputs]
        start += network.n_neurons
    columns = forms @ basis
    nodes = np.vstack([*blocks, columns, piece.matrix @ columns])
    offsets = nodes[n_inner:, -1].copy()
    nodes[n_inner:, -1] = 0.0
    # An offset is rounded by the size of its terms, which may cancel.
    terms = np.abs(forms) @ np.abs(basis[:, -1])
    terms = np.concatenate([terms, np.abs(piece.matrix) @ terms])
    held = Bounds.join([box, piece.rows]).widened(1e-15 * terms)
    held.lower[: len(free)][free] = -np.inf
    held.upper[: len(free)][free] = np.inf
    open_ = np.full(n_inner - n_free, np.inf)
    lower = np.concatenate([np.zeros(n_free), -open_, held.lower - offsets])
    upper = np.concatenate([box.width[free], open_, held.upper - offsets])
    # An output's bounds cut the mesh once for each layer, and a neuron's only once. So where many
    # rows have only the free columns, they become a layer of neurons, shifted to be never active.
    is_plain = (np.arange(len(nodes)) >= n_inner + len(free)) & ~nodes[:, n_free:-1].any(axis=1)
    if n_free and is_plain.sum() > thresholds.MESHED_ROWS:
        shifts = -2 * np.abs(nodes[is_plain, :n_free]) @ box.width[free]
        for values in (nodes[:, -1], lower, upper):
            values[is_plain] += shifts
        order = np.argsort(np.where(is_plain, n_inner - 0.5, np.arange(len(nodes))), kind="stable")
        nodes, lower, upper = nodes[order], lower[order], upper[order]
        offsets = offsets[~is_plain[n_inner:]]
        sizes.append(int(is_plain.sum()))
    starts = np.cumsum([0, *sizes, len(offsets)])
    layers = [
        np.pad(nodes[start:stop, : min(start, n_inner)].T, ((0, max(0, start - n_inner)), (0, 0)))
        for start, stop in pairwise(starts)
    ]
    dense = Dense(
        starts=starts,
        sources=np.zeros(len(layers), dtype=np.int64),
        blocks=np.cumsum([0, *(layer.size for layer in layers)]),
        weights=np.concatenate([layer.ravel() for layer in layers]),
        bias=nodes[:, -1].copy(),
        lower=lower,
        upper=upper,
        roundoff=layer_roundoff(len(nodes)),
    )
    return dense, offsets


def lone_vertex(dense: Dense, offsets: Floats, n_columns: int) -> Cells | None:
    """The solution of a piece that has no freedom."""
    values, sizes = dense.bias.copy(), np.abs(dense.bias)
    for k in range(1, len(dense.sources)):
        start, stop = dense.starts[k : k + 2]
        weights = dense.weights[dense.blocks[k] : dense.blocks[k + 1]].reshape(start, stop - start)
        values[start:stop] += np.maximum(values[:start], 0.0) @ weights
        sizes[start:stop] += sizes[:start] @ np.abs(weights)
    outputs = slice(dense.starts[-2], None)
    slack = len(dense.sources) * dense.roundoff * (sizes[outputs] + 1e-3 * np.abs(offsets))
    held = Bounds(dense.lower, dense.upper)[outputs].widened(slack)
    if not held.covers(Bounds.at(values[outputs])):
        return None
    return Cells.at((values[outputs] + offsets)[:n_columns], slack[:n_columns])
