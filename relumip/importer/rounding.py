"""How far a model that is run in floating point may be from its exact values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.network.ir import Network

SINGLE = 2.0**-24
#: Rounding errors are taken to be independent, and this many deviations are allowed.
_DEVIATIONS = 12
#: Values of nodes that are held at once, to stay in the cache.
_CHUNK = 1 << 18


@dataclass(frozen=True, eq=False)
class _Block:
    """A layer's rows, on the range of nodes that they draw on. Dense where that is quicker."""

    sources: slice
    weights: Floats | sparse.csr_array
    squares: Floats | sparse.csr_array
    terms: Floats | sparse.csr_array


@dataclass(frozen=True, eq=False)
class Rounding:
    """`terms @ |activations| + bulk` is the size of all that the graph adds up for each node."""

    network: Network
    terms: sparse.csr_array
    bulk: Floats

    def reach(self, points: Floats, roundoff: float) -> Floats:
        """The most that each output is expected to move, at one point or at each row."""
        rows = np.atleast_2d(points)
        reach = np.empty((len(rows), self.network.n_outputs))
        length = max(16, _CHUNK // self.network.n_nodes)
        for start in range(0, len(rows), length):
            chunk = slice(start, start + length)
            reach[chunk] = _DEVIATIONS * np.sqrt(self._variance(rows[chunk], roundoff)).T
        return reach if np.ndim(points) > 1 else reach[0]

    def _variance(self, points: Floats, roundoff: float) -> Floats:
        """A node's own error, `roundoff * size`, plus its sources' by the squares of its weights.

        A neuron that is safely off passes no error on. There is a column for each point.
        """
        network = self.network
        activations, sizes, variance = np.empty((3, network.n_nodes, len(points)))
        activations[network.inputs] = points.T
        sizes[network.inputs] = np.abs(points.T)
        variance[network.inputs] = (roundoff * sizes[network.inputs] + roundoff**2) ** 2
        for layer, block in zip(network.layers[1:], self._blocks, strict=True):
            values = block.weights @ activations[block.sources] + network.bias[layer, None]
            size = np.abs(values) + self.bulk[layer, None] + block.terms @ sizes[block.sources]
            variance[layer] = (roundoff * size + roundoff**2) ** 2
            variance[layer] += block.squares @ variance[block.sources]
            if layer != network.outputs:
                variance[layer] *= values > -_DEVIATIONS * np.sqrt(variance[layer])
                activations[layer] = sizes[layer] = np.maximum(values, 0.0)
        return variance[network.outputs]

    @cached_property
    def _blocks(self) -> list[_Block]:
        blocks = []
        for layer in self.network.layers[1:]:
            terms = self.terms[layer]
            sources = slice(terms.indices.min(initial=layer.start), layer.start)
            weights, terms = self.network.weights[layer, sources], terms[:, sources]
            if 4 * terms.nnz > terms.shape[0] * terms.shape[1]:
                weights, terms = weights.toarray(), terms.toarray()
            blocks.append(_Block(sources, weights, weights * weights, terms))
        return blocks
