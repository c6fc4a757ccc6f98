"""A network's values and slopes at many points, by one matrix product for each layer.

This only guides the local search, and takes dense products where they are faster. Whether a point
is a solution is judged by `Network.evaluate`.
"""

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Mask
from relumip.network.ir import Network

#: A sparse product takes as long as a dense one with this many times the entries, and so many more.
SPARSE_FACTOR = 8
_SPARSE_START = 4000
#: What is done to a node's value, besides the products, takes as long as so many dense entries.
_NODE_WORK = 40


class Products:
    """Arrays have a row for each node, input or output, and a column for each point.

    `work` is the time that one point takes, counted in entries of a dense product.
    A point outside a term's domain, or one that overflows, gives values that are not finite.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._layers = [(layer, *_block(network, layer)) for layer in network.layers[1:]]
        self.work = _NODE_WORK * network.n_nodes + sum(
            block.size * (1 if isinstance(block, np.ndarray) else SPARSE_FACTOR)
            for _, _, block in self._layers
        )

    def trace(self, inputs: Floats) -> Floats:
        """The value t of every node."""
        network = self._network
        values = np.empty((network.n_nodes, inputs.shape[1]))
        passed = np.empty(values.shape)
        values[network.inputs] = passed[network.inputs] = inputs
        for k, (layer, sources, block) in enumerate(self._layers):
            with np.errstate(all="ignore"):
                np.add(block @ passed[sources], network.bias[layer, None], out=values[layer])
            if layer != network.outputs:
                passed[layer] = network.activations[k].values(values[layer])
        return values

    def slopes(self, values: Floats, weights: Floats) -> Floats:
        """The gradient of `weights` times the outputs, at the traces `values`."""
        network = self._network
        rates = network.rates(values.T).T
        pull = np.zeros(values.shape)
        pull[network.outputs] = weights
        for layer, sources, block in reversed(self._layers):
            with np.errstate(all="ignore"):
                if layer != network.outputs:
                    pull[layer] *= rates[layer]
                pull[sources] += block.T @ pull[layer]
        return pull[network.inputs]

    def affine_forms(self, on: Mask) -> Floats:
        """For each node and column of `on`: the slopes of t in the inputs, then its constant."""
        network = self._network
        forms = np.zeros((*on.shape, network.n_inputs + 1))
        forms[network.inputs, :, :-1] = np.eye(network.n_inputs)[:, None]
        forms[:, :, -1] = network.bias[:, None]
        passed = forms.copy()
        flat = passed.reshape(network.n_nodes, -1)
        for layer, sources, block in self._layers:
            forms[layer] += (block @ flat[sources]).reshape(forms[layer].shape)
            passed[layer] = forms[layer] * on[layer, :, None]
        return forms


def _block(network: Network, layer: slice) -> tuple[slice, Floats | sparse.csr_array]:
    """The nodes that a layer draws on, and its weights on them in the faster form."""
    weights = network.weights
    starts = weights.indptr[layer.start : layer.stop + 1]
    entries = slice(starts[0], starts[-1])
    columns = weights.indices[entries]
    sources = slice(int(columns.min(initial=layer.start)), int(columns.max(initial=-1)) + 1)
    shape = (layer.stop - layer.start, max(0, sources.stop - sources.start))
    if shape[0] * shape[1] > SPARSE_FACTOR * len(columns) + _SPARSE_START:
        return sources, weights[layer, sources]
    block = np.zeros(shape)
    rows = np.repeat(np.arange(shape[0]), np.diff(starts))
    block[rows, columns - sources.start] = weights.data[entries]
    return sources, block
