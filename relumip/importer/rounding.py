"""How far a model that is run in floating point may be from its exact values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.network.activation import RELU
from relumip.network.ir import Network

SINGLE = 2.0**-24
#: Rounding errors are taken to be independent, and this many deviations are allowed.
_DEVIATIONS = 12
_TRIALS = 4
#: Values of nodes that are held at once, to stay in the cache.
_CHUNK = 1 << 16


@dataclass(frozen=True, eq=False)
class _Block:
    """A layer's rows, on the range of nodes that they draw on. Dense where that is quicker."""

    sources: slice
    weights: Floats | sparse.csr_array
    squares: Floats | sparse.csr_array
    terms: Floats | sparse.csr_array


@dataclass(frozen=True, eq=False)
class Rounding:
    """`sizes` has the graph's weights and constants merged as if all were positive, so that
    nothing cancels. `steps` counts the roundings on the way to each layer after the inputs."""

    network: Network
    sizes: Network
    steps: tuple[int, ...]

    def typical(self, points: Floats, roundoff: float) -> Floats:
        """The most that each output is expected to move, if each node is rounded once."""
        return self._reach(points, roundoff, [roundoff] * len(self.steps), n_trials=0)

    def utmost(self, points: Floats, roundoff: float) -> Floats:
        """The same, with the errors of long sums, and of nodes that share their sources' errors.

        n roundings add up to sqrt(n) of one. Runtimes sum short types in float32.
        """
        in_sums = min(roundoff, SINGLE)
        units = [np.sqrt(roundoff**2 + steps * in_sums**2) for steps in self.steps]
        return self._reach(points, roundoff, units, _TRIALS)

    def _reach(self, points: Floats, roundoff: float, units: list[float], n_trials: int) -> Floats:
        """At one point, or at each row of `points`."""
        rows = np.atleast_2d(points)
        variance = np.empty((len(rows), self.network.n_outputs))
        length = max(16, _CHUNK // self.network.n_nodes)
        for start in range(0, len(rows), length):
            chunk = slice(start, start + length)
            variance[chunk] = self._variance(rows[chunk].T, roundoff, units, n_trials).T
        reach = _DEVIATIONS * np.sqrt(variance)
        return reach if np.ndim(points) > 1 else reach[0]

    def _variance(
        self, inputs: Floats, roundoff: float, units: list[float], n_trials: int
    ) -> Floats:
        """A node's own error, `unit * size`, plus its sources' by the squares of its weights.

        That takes the sources' errors for independent. What they share shows in the trials, which
        send errors of those sizes and random signs through the weights themselves. A neuron that
        is safely off passes no error on. There is a column for each point.
        """
        network, least = self.network, roundoff**2
        activations, passed, variance = np.empty((3, network.n_nodes, inputs.shape[1]))
        trials = np.empty((n_trials, *variance.shape))
        activations[network.inputs] = inputs
        passed[network.inputs] = np.abs(inputs)
        own = roundoff * np.abs(inputs) + least
        variance[network.inputs] = own**2
        trials[:, network.inputs] = self._draws[:n_trials, network.inputs] * own
        kinds = [*network.activations, RELU]
        for layer, block, unit, kind in zip(
            network.layers[1:], self._blocks, units, kinds, strict=True
        ):
            values = block.weights @ activations[block.sources] + network.bias[layer, None]
            size = block.terms @ passed[block.sources] + self.sizes.bias[layer, None]
            own = unit * (size + np.abs(values)) + least
            variance[layer] = own**2 + block.squares @ variance[block.sources]
            total = variance[layer].copy()
            for errors, draws in zip(trials, self._draws, strict=False):
                errors[layer] = draws[layer] * own + block.weights @ errors[block.sources]
                total += errors[layer] ** 2 / n_trials
            activations[layer] = kind.values(values)
            passed[layer] = np.abs(activations[layer])
            if kind.is_smooth:
                rates = kind.slopes(values)
                variance[layer] *= rates**2
                variance[layer] += (roundoff * np.maximum(passed[layer], 1.0)) ** 2
            else:
                rates = (values > -_DEVIATIONS * np.sqrt(total)).astype(float)
                variance[layer] *= rates
            trials[:, layer] *= rates
        return total

    @cached_property
    def _draws(self) -> Floats:
        return np.random.default_rng(0).normal(size=(_TRIALS, self.network.n_nodes, 1))

    @cached_property
    def _blocks(self) -> list[_Block]:
        blocks = []
        for layer in self.network.layers[1:]:
            terms = self.sizes.weights[layer]
            sources = slice(terms.indices.min(initial=layer.start), layer.start)
            weights, terms = self.network.weights[layer, sources], terms[:, sources]
            if 4 * terms.nnz > terms.shape[0] * terms.shape[1]:
                weights, terms = weights.toarray(), terms.toarray()
            blocks.append(_Block(sources, weights, weights * weights, terms))
        return blocks
