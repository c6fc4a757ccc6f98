"""One network from several, joined by affine maps, with a bound on what rounding has changed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices, roundoff
from relumip.network.bounds import Bounds
from relumip.network.ir import Network


@dataclass(frozen=True, eq=False)
class Values:
    """Each row of `weights` is a constant, then a weight for each activation of a composition.

    On the box, each exact value is within its entry of `errors` of what its row gives.
    """

    weights: Floats
    errors: Floats

    @staticmethod
    def join(parts: Sequence["Values"]) -> "Values":
        weights = np.vstack([part.weights for part in parts])
        return Values(weights, np.concatenate([part.errors for part in parts]))

    def __getitem__(self, which: slice | Indices) -> "Values":
        return Values(self.weights[which], self.errors[which])


class Composition:
    """A network in the making, on a `box` of inputs, with room for `n_neurons`."""

    def __init__(self, box: Bounds, n_neurons: int) -> None:
        self._n_inputs = len(box)
        self._width = 1 + len(box) + n_neurons
        #: The size that each activation cannot exceed, and its layer.
        self._sizes = np.concatenate([[1.0], box.size, np.zeros(n_neurons)])
        self._layers = np.zeros(self._width, dtype=np.int64)
        self._neurons: list[Floats] = []
        self._positions: dict[bytes, int] = {}
        self.one = self._activations([0], np.zeros(1))
        self.inputs = self._activations(range(1, 1 + len(box)), np.zeros(len(box)))

    def affine(self, matrix: Floats, values: Values, constants: Floats) -> Values:
        """`matrix @ values + constants`, where the matrix and constants may be rounded once."""
        weights = matrix @ values.weights
        weights[:, 0] += constants
        share = roundoff(matrix.shape[1] + 1)
        sizes = np.abs(values.weights) @ self._sizes
        inherited = (1 + share) * (np.abs(matrix) @ values.errors)
        return Values(weights, inherited + share * (np.abs(matrix) @ sizes + np.abs(constants)))

    def relu(self, values: Values) -> Values:
        """Equal rows are one neuron. No error grows, as |relu(a) - relu(b)| <= |a - b|."""
        positions = []
        layer = 1 + self._layers[values.weights.any(axis=0)].max(initial=0)
        for row in values.weights + 0.0:  # adding 0.0 turns -0.0 into 0.0
            new = 1 + self._n_inputs + len(self._neurons)
            positions.append(self._positions.setdefault(row.tobytes(), new))
            if positions[-1] == new:
                self._neurons.append(row)
                self._sizes[new] = np.abs(row) @ self._sizes
                self._layers[new] = layer
        return self._activations(positions, values.errors)

    def call(self, network: Network, arguments: Values) -> Values:
        """The network's outputs at these arguments."""
        passed = arguments
        for layer, rows in zip(network.layers[1:], network.layer_weights[1:], strict=True):
            values = self.affine(rows[:, : layer.start].toarray(), passed, network.bias[layer])
            if layer != network.outputs:
                passed = Values.join([passed, self.relu(values)])
        return values

    def network(self, name: str, outputs: Values) -> Network:
        """The network with these outputs, less the neurons that they do not depend on."""
        first = 1 + self._n_inputs
        rows = np.array(self._neurons).reshape(-1, self._width)
        used = np.count_nonzero(outputs.weights, axis=0) > 0
        for neuron in reversed(range(len(rows))):
            if used[first + neuron]:
                used |= rows[neuron] != 0
        used[:first] = False
        sources, layers = np.arange(1, first), []
        for layer in np.unique(self._layers[used]):
            own = np.flatnonzero(used & (self._layers == layer))
            block = rows[own - first]
            layers.append((f"layer{layer}", block[:, sources], block[:, 0]))
            sources = np.concatenate([sources, own])
        last = "output", outputs.weights[:, sources], outputs.weights[:, 0]
        return Network.from_layers(name, self._n_inputs, [*layers, last])

    def _activations(self, positions: Sequence[int], errors: Floats) -> Values:
        weights = np.zeros((len(positions), self._width))
        weights[np.arange(len(positions)), positions] = 1.0
        return Values(weights, errors)
