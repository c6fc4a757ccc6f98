"""One network from several, joined by affine maps, with a bound on what rounding has changed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices, roundoff
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.network.samples import sample_box

_SAMPLES = 32
#: A neuron that is written beside another takes so many.
_PAIRED = 4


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
    """A network in the making, on a `box` of inputs, with room for `n_neurons`.

    A neuron that differs from an earlier call's by less than the share `near` of its size is
    written as that one and a small difference.
    """

    def __init__(self, box: Bounds, n_neurons: int, near: float = 0.0) -> None:
        n_neurons *= _PAIRED if near else 1
        self._near = near
        self._n_inputs = len(box)
        self._width = 1 + len(box) + n_neurons
        #: The size that each activation cannot exceed, and its layer.
        self._sizes = np.concatenate([[1.0], box.size, np.zeros(n_neurons)])
        self._layers = np.zeros(self._width, dtype=np.int64)
        self._neurons: list[Floats] = []
        self._positions: dict[bytes, int] = {}
        #: Each activation at some points, and the neurons that others may be written beside.
        self._sampled = np.zeros((self._width, _SAMPLES))
        self._sampled[0] = 1.0
        self._sampled[1 : 1 + len(box)] = sample_box(box, _SAMPLES).T
        self._partners: list[int] = []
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
                self._sampled[new] = np.maximum(row @ self._sampled, 0.0)
        return self._activations(positions, values.errors)

    def call(self, network: Network, arguments: Values) -> Values:
        """The network's outputs at these arguments."""
        passed, partners = arguments, np.unique(self._partners).astype(np.int64)
        for layer, rows in zip(network.layers[1:], network.layer_weights[1:], strict=True):
            values = self.affine(rows[:, : layer.start].toarray(), passed, network.bias[layer])
            if layer != network.outputs:
                passed = Values.join([passed, self._activated(values, partners)])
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

    def _activated(self, values: Values, partners: Indices) -> Values:
        """The ReLU of each value, beside the nearest of the `partners` if that is near."""
        own = self.relu(values)
        positions = own.weights.argmax(axis=1)
        close = np.empty(0, dtype=np.int64)
        if len(partners):
            rows = np.array([self._neurons[k - 1 - self._n_inputs] for k in partners])
            theirs, ours = rows @ self._sampled, values.weights @ self._sampled
            distances = np.array([np.abs(theirs - one).max(axis=1) for one in ours])
            is_near = distances.min(axis=1) < self._near * np.abs(ours).max(axis=1)
            close = np.flatnonzero(is_near & ~np.isin(positions, partners))
        if self._near:
            self._partners += np.delete(positions, close).tolist()
        if not len(close):
            return own
        # Rows are taken as exact here. What they were off by is added at the end.
        nearest, exact = distances[close].argmin(axis=1), np.zeros(len(close))
        paired = self._beside(
            (Values(rows[nearest], exact), self._activations(partners[nearest].tolist(), exact)),
            (Values(values.weights[close], exact), Values(own.weights[close], exact)),
        )
        errors = own.errors.copy()
        own.weights[close] = paired.weights
        errors[close] += paired.errors
        return Values(own.weights, errors)

    def _beside(self, first: tuple[Values, Values], second: tuple[Values, Values]) -> Values:
        """relu(b), from (a, relu(a)) and (b, relu(b)). With d = b - a and p = relu(d), it is

            relu(a) + d - relu(p - relu(b)) + relu(p - d - relu(a))

        The last two neurons never exceed |d|, so linear bounds on relu(b) - relu(a) are off by
        about |d|, and not by the neurons' own ranges.
        """
        (a, relu_a), (b, relu_b) = first, second
        d = self._sum([b], [a])
        p = self.relu(d)
        under = self.relu(self._sum([p], [relu_b]))
        over = self.relu(self._sum([p], [d, relu_a]))
        return self._sum([relu_a, d, over], [under])

    def _sum(self, plus: Sequence[Values], minus: Sequence[Values]) -> Values:
        count = len(plus[0].errors)
        matrix = np.kron([1.0] * len(plus) + [-1.0] * len(minus), np.eye(count)).astype(float)
        return self.affine(matrix, Values.join([*plus, *minus]), np.zeros(count))

    def _activations(self, positions: Sequence[int], errors: Floats) -> Values:
        weights = np.zeros((len(positions), self._width))
        weights[np.arange(len(positions)), positions] = 1.0
        return Values(weights, errors)
