"""The network: layers of neurons, with skip terms."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from relumip.arrays import Floats, Mask
from relumip.network.activation import PRODUCT, RELU, Activation
from relumip.network.bounds import Bounds, activations


def layer_slices(sizes: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in pairwise(accumulate(sizes, initial=0)))


@dataclass(frozen=True, eq=False)
class Network:
    """A function as layers of nodes: inputs, neurons, outputs.

    Nodes are numbered through all layers. Node i has the value `t[i] = bias[i] + weights[i] @ a`,
    where `a[j]` is what node j passes on: `t[j]` for an input, and for a neuron its layer's
    activation of that, such as `max(0, t[j])`. A node may draw on any earlier layer, so that every
    piecewise-linear operator can be written exactly. The inputs' own rows are empty, and `weights`
    stores no zeros.
    """

    name: str
    layer_names: tuple[str, ...]
    sizes: tuple[int, ...]
    weights: sparse.csr_array
    bias: Floats
    #: Those of the model's own inputs, if each is a single number.
    input_names: tuple[str, ...] = ()
    #: One for each layer of neurons. If none is given, all are the ReLU.
    activations: tuple[Activation, ...] = ()
    #: Those of the model's own outputs, if each is a single number.
    output_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.activations:
            object.__setattr__(self, "activations", (RELU,) * (len(self.sizes) - 2))
        assert len(self.activations) == len(self.sizes) - 2
        for layer, activation in self.smooth_layers:
            if activation == PRODUCT:
                users = self.weights[:, layer]
                assert not (users[:, ::2] != users[:, 1::2]).nnz, "factors are weighed equally"

    @staticmethod
    def from_layers(
        name: str,
        n_inputs: int,
        layers: Sequence[tuple[str, ArrayLike | sparse.sparray, ArrayLike]],
        activations: Sequence[Activation] = (),
    ) -> "Network":
        """Build a network from (name, weights, bias) for each layer, the output layer last.

        The columns of a layer's weights are the nodes just before it: as many as the previous
        layer has for a plain network, and more to reach back with skip terms.
        """
        biases = [np.zeros(n_inputs), *(np.asarray(b, dtype=float).ravel() for _, _, b in layers)]
        sizes = tuple(len(bias) for bias in biases)
        n_nodes = sum(sizes)
        blocks = [sparse.csr_array((n_inputs, n_nodes))]
        for (_, weights, _), start in zip(layers, accumulate(sizes), strict=False):
            block = sparse.csr_array(weights, dtype=float)
            columns = block.indices + (start - block.shape[1])
            shape = (block.shape[0], n_nodes)
            blocks.append(sparse.csr_array((block.data, columns, block.indptr), shape=shape))
        matrix = sparse.vstack(blocks, format="csr")
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        names = ("input", *(layer_name for layer_name, _, _ in layers))
        return Network(name, names, sizes, matrix, np.concatenate(biases), (), tuple(activations))

    @property
    def n_inputs(self) -> int:
        return self.sizes[0]

    @property
    def n_outputs(self) -> int:
        return self.sizes[-1]

    @property
    def n_nodes(self) -> int:
        return len(self.bias)

    @property
    def n_neurons(self) -> int:
        return self.n_nodes - self.n_inputs - self.n_outputs

    @cached_property
    def layers(self) -> tuple[slice, ...]:
        """The nodes of each layer, inputs first and outputs last."""
        return layer_slices(self.sizes)

    @property
    def inputs(self) -> slice:
        return self.layers[0]

    @property
    def neurons(self) -> slice:
        return slice(self.n_inputs, self.n_nodes - self.n_outputs)

    @property
    def outputs(self) -> slice:
        return self.layers[-1]

    @cached_property
    def smooth_layers(self) -> tuple[tuple[slice, Activation], ...]:
        pairs = zip(self.layers[1:-1], self.activations, strict=True)
        return tuple(pair for pair in pairs if pair[1].is_smooth)

    @property
    def is_smooth(self) -> bool:
        """Whether any neuron is no ReLU, so that no MILP holds the network."""
        return bool(self.smooth_layers)

    @cached_property
    def is_relu(self) -> Mask:
        """Which nodes are ReLU neurons."""
        mask = np.zeros(self.n_nodes, dtype=bool)
        mask[self.neurons] = True
        for layer, _ in self.smooth_layers:
            mask[layer] = False
        return mask

    @cached_property
    def layer_weights(self) -> tuple[sparse.csr_array, ...]:
        """Each layer's rows of `weights`, with a column for every node."""
        return tuple(self.weights[layer] for layer in self.layers)

    @cached_property
    def weight_sizes(self) -> sparse.csr_array:
        return abs(self.weights)

    @cached_property
    def without_signs(self) -> "Network":
        """At positive inputs, this gives what each node would be if nothing cancelled."""
        return replace(self, weights=self.weight_sizes, bias=np.abs(self.bias))

    @cached_property
    def layer_transposes(self) -> tuple[sparse.csr_array, ...]:
        """Each layer's weights, with a row for each earlier node."""
        return tuple(self.weights[layer, : layer.start].T.tocsr() for layer in self.layers)

    @cached_property
    def sha256(self) -> str:
        """A digest of the weights and the structure. Bounds files store it, so it cannot change."""
        digest = hashlib.sha256()
        for integers in ([len(self.sizes)], self.sizes, self.weights.indptr, self.weights.indices):
            digest.update(np.asarray(integers, dtype="<i8").tobytes())
        for reals in (self.weights.data, self.bias):
            digest.update((reals + 0.0).astype("<f8").tobytes())  # adding 0.0 turns -0.0 into 0.0
        if self.is_smooth:
            for activation in self.activations:
                digest.update(f"{activation.name} {float(activation.parameter).hex()};".encode())
        return digest.hexdigest()

    def trace(self, points: ArrayLike) -> Floats:
        """The value t of every node, at one point or at each row of `points`."""
        inputs = np.asarray(points, dtype=float).T
        values = np.zeros((self.n_nodes, *inputs.shape[1:]))
        values[self.inputs] = inputs
        passed = values.copy()
        for k, layer in enumerate(self.layers[1:]):
            values[layer] = ((self.layer_weights[k + 1] @ passed).T + self.bias[layer]).T
            if k < len(self.activations):
                passed[layer] = self.activations[k].values(values[layer])
        return values.T

    def rates(self, values: Floats) -> Floats:
        """The slope of each neuron's activation, in a trace or in each row of traces."""
        rates = (values > 0).astype(float)
        for layer, activation in self.smooth_layers:
            rates[..., layer] = activation.slopes(values[..., layer].T).T
        return rates

    def passed(self, bounds: Bounds) -> Bounds:
        """Bounds on what the inputs and neurons pass on, from bounds on all nodes."""
        passed = activations(bounds, self.n_inputs)
        for layer, activation in self.smooth_layers:
            reach = activation.reach(bounds[layer])
            passed.lower[layer], passed.upper[layer] = reach.lower, reach.upper
        return passed

    def evaluate(self, points: ArrayLike) -> Floats:
        """The outputs, at one point or at each row of `points`."""
        return self.trace(points)[..., self.outputs]

    def slopes(self, values: Floats, weights: Floats) -> Floats:
        """The gradient in the inputs of each row of `weights` times the nodes' values t.

        `values` is the trace of the point to take it at: one for all rows, or one for each.
        """
        pull = np.zeros(weights.shape)
        rates = self.rates(values)
        for layer, back in zip(self.layers[:0:-1], self.layer_transposes[:0:-1], strict=True):
            on_values = weights[:, layer] + pull[:, layer] * rates[..., layer]
            pull[:, : layer.start] += (back @ on_values.T).T
        return (weights + pull)[:, self.inputs]

    def with_outputs(self, kept: Mask) -> "Network":
        nodes = np.concatenate([np.ones(self.outputs.start, dtype=bool), kept])
        sizes = (*self.sizes[:-1], int(kept.sum()))
        weights = self.weights[nodes][:, nodes]
        bias = self.bias[nodes]
        return replace(
            self, sizes=sizes, weights=weights, bias=bias, input_names=(), output_names=()
        )

    def up_to(self, layer: int) -> "Network":
        """The network whose outputs are the values t of `layer`. Nodes keep their numbers."""
        end = self.layers[layer].stop
        kept = slice(layer + 1)
        return Network(
            name=self.name,
            layer_names=self.layer_names[kept],
            sizes=self.sizes[kept],
            weights=self.weights[:end, :end],
            bias=self.bias[:end],
            activations=self.activations[: layer - 1],
        )
