"""How far a model that is run in floating point may be from its exact values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.network.activation import PRODUCT, RELU, Activation
from relumip.network.ir import Network

SINGLE = 2.0**-24
#: Rounding errors are taken to be independent, and this many deviations are allowed.
_DEVIATIONS = 12
_TRIALS = 4
#: These are computed to a share of their own value. Runtimes approximate the other curves, with
#: errors that are a share of 1 even where the value is near 0.
_RELATIVE = ("exp", "power", "product")
#: These are x times such an approximation, so their errors are a share of x.
_GATED = ("gelu", "gelu_tanh", "hardswish", "mish", "silu")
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
    #: Layers that the graph computes as quotients, by their first node. It divides by sums of
    #: sigmoids, exp(-a) for what these nodes pass on, so many at a time. A small sum magnifies
    #: the sigmoids' errors.
    divisors: dict[int, tuple[slice, int]]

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
            with np.errstate(over="ignore", invalid="ignore"):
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
            passed[layer] = _size(kind, values, activations[layer])
            if layer.start in self.divisors:
                nodes, length = self.divisors[layer.start]
                sums = np.exp(-activations[nodes]).reshape(-1, length, inputs.shape[1]).sum(axis=1)
                passed[layer] /= np.clip(sums.min(axis=0), roundoff, 1.0)
            margins = _DEVIATIONS * np.sqrt(total)
            if kind.is_smooth:
                rates = _steepest(kind, values, margins)
                variance[layer] *= rates**2
                variance[layer] += (roundoff * passed[layer] + least) ** 2
            else:
                rates = (values > -margins).astype(float)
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


def _size(kind: Activation, values: Floats, results: Floats) -> Floats:
    """What the error of an activation's own arithmetic is a share of."""
    if not kind.is_smooth or kind.name in _RELATIVE:
        return np.abs(results)
    floor = max(1.0, abs(kind.parameter))
    return np.maximum(np.abs(values if kind.name in _GATED else results), floor)


def _steepest(kind: Activation, values: Floats, margins: Floats) -> Floats:
    """The slope by which an error of up to `margins` is passed on. In a short number type that
    error may reach from a level part of the curve to a steep one, so chords count too."""
    slopes = kind.slopes(values)
    if kind == PRODUCT:
        return np.copysign(np.abs(slopes) + kind.slopes(margins), slopes)
    results, steepest = kind.values(values), np.abs(slopes)
    for side in (-1, 1):
        steepest = np.fmax(
            steepest, np.abs(kind.values(values + side * margins) - results) / margins
        )
    return np.copysign(steepest, slopes)
