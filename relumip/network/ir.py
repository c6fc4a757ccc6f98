"""The network: one kind of neuron, with skip terms."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from relumip.arrays import Floats, Mask


def layer_slices(sizes: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(*ends) for ends in pairwise(accumulate(sizes, initial=0)))


@dataclass(frozen=True, eq=False)
class Network:
    """A piecewise-linear function as layers of nodes: inputs, ReLU neurons, outputs.

    Nodes are numbered through all layers. Node i has the value `t[i] = bias[i] + weights[i] @ a`,
    where the activation `a[j]` is `t[j]` for an input and `max(0, t[j])` for a neuron. A node may
    draw on any earlier layer, so that every piecewise-linear operator can be written exactly. The
    inputs' own rows are empty, and `weights` stores no zeros.
    """

    name: str
    layer_names: tuple[str, ...]
    sizes: tuple[int, ...]
    weights: sparse.csr_array
    bias: Floats
    #: Those of the model's own inputs, if each is a single number.
    input_names: tuple[str, ...] = ()

    @staticmethod
    def from_layers(
        name: str,
        n_inputs: int,
        layers: Sequence[tuple[str, ArrayLike | sparse.sparray, ArrayLike]],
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
        return Network(name, names, sizes, matrix, np.concatenate(biases))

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
        return digest.hexdigest()

    def trace(self, points: ArrayLike) -> Floats:
        """The value t of every node, at one point or at each row of `points`."""
        inputs = np.asarray(points, dtype=float).T
        values = np.zeros((self.n_nodes, *inputs.shape[1:]))
        values[self.inputs] = inputs
        activations = values.copy()
        for layer, weights in zip(self.layers[1:], self.layer_weights[1:], strict=True):
            values[layer] = ((weights @ activations).T + self.bias[layer]).T
            activations[layer] = np.maximum(values[layer], 0.0)
        return values.T

    def evaluate(self, points: ArrayLike) -> Floats:
        """The outputs, at one point or at each row of `points`."""
        return self.trace(points)[..., self.outputs]

    def slopes(self, values: Floats, weights: Floats) -> Floats:
        """The gradient in the inputs of each row of `weights` times the nodes' values t.

        `values` is the trace of the point to take it at: one for all rows, or one for each.
        """
        pull, on = np.zeros(weights.shape), values > 0
        for layer, back in zip(self.layers[:0:-1], self.layer_transposes[:0:-1], strict=True):
            own = weights[:, layer] + pull[:, layer] * on[..., layer]
            pull[:, : layer.start] += (back @ own.T).T
        return (weights + pull)[:, self.inputs]

    def with_outputs(self, kept: Mask) -> "Network":
        nodes = np.concatenate([np.ones(self.outputs.start, dtype=bool), kept])
        sizes, weights = (*self.sizes[:-1], int(kept.sum())), self.weights[nodes][:, nodes]
        return Network(self.name, self.layer_names, sizes, weights, self.bias[nodes])

    def up_to(self, layer: int) -> "Network":
        """The network whose outputs are the values t of `layer`. Nodes keep their numbers."""
        end = self.layers[layer].stop
        kept = slice(layer + 1)
        weights = self.weights[:end, :end]
        return Network(
            self.name, self.layer_names[kept], self.sizes[kept], weights, self.bias[:end]
        )
