"""The layers that a graph's nonlinear operators give rise to."""

import numpy as np
from scipy import sparse

from relumip import limits
from relumip.arrays import Mask
from relumip.importer.rounding import Rounding
from relumip.importer.tensor import (
    OPEN,
    SMALLER,
    Affine,
    Tensor,
    UnsupportedError,
    add,
    as_affine,
    broadcast,
    broadcast_shape,
    multiply,
    rearrange,
    subtract,
    tournament,
    widened,
)
from relumip.network.activation import RELU, Activation
from relumip.network.ir import Network, layer_slices


class Neurons:
    """The network in the making. New layers are named after `tensor`.

    With a `batch` above one, only the first sample depends on the inputs.
    """

    def __init__(self, n_inputs: int, batch: int) -> None:
        self.tensor = ""
        #: Tensors whose elements are positive and add up to 1 along the last axis.
        self.distributions: set[Affine] = set()
        self._n_inputs = self._n_nodes = n_inputs
        self._batch = batch
        self._layers: dict[str, Affine] = {}
        self._activations: dict[str, Activation] = {}
        #: Each absolute value by its argument, and the nodes that it took.
        self._absolutes: dict[Affine, tuple[Tensor, slice]] = {}
        self._released: list[slice] = []
        #: By the name of a layer of quotients, that of its divisor's layer, and its row length.
        self._divisors: dict[str, tuple[str, int]] = {}

    def relu(self, tensor: Tensor, *, whole: bool = False) -> Tensor:
        if not isinstance(tensor, Affine):
            return np.asarray(np.maximum(tensor, np.zeros((), tensor.dtype)))
        return self.activated(tensor, RELU, whole=whole)

    def activated(self, tensor: Affine, activation: Activation, *, whole: bool = False) -> Affine:
        """Constant elements need no neuron, but get one in a layer that is to stay `whole`."""
        kept: Mask = tensor.varying
        if whole and (self._batch == 1 or tensor.shape[:1] == (self._batch,)):
            kept[: tensor.size // self._batch] = True
        first, count = self._n_nodes, int(kept.sum())
        if first + count > limits.NEURONS:
            raise UnsupportedError(
                f"it takes the network past the limit of {limits.NEURONS:,} neurons", SMALLER
            )
        if count:
            name = self._free_name()
            self._layers[name] = tensor.take(np.flatnonzero(kept))
            self._activations[name] = activation
            self._n_nodes += count
        parts = np.ones(count), first + np.arange(count), np.concatenate([[0], np.cumsum(kept)])
        matrix = sparse.csr_array(parts, shape=(tensor.size, self._n_nodes))
        offset = np.where(kept & np.isfinite(tensor.offset), 0.0, activation.values(tensor.offset))
        return Affine.exact(tensor.shape, matrix, offset, tensor.dtype)

    def maximum(self, first: Tensor, second: Tensor) -> Tensor:
        """`second + relu(first - second)`, with the constant one second."""
        if not isinstance(first, Affine):
            if not isinstance(second, Affine):
                return np.asarray(np.maximum(first, second))
            first, second = second, first
        whole = False
        if not isinstance(second, Affine):
            shape, absent = broadcast_shape(first, second), second.astype(float) < -OPEN
            whole = not second.any()
            if absent.any():
                first = broadcast(first, shape)
                second = rearrange(lambda a, b: np.where(absent, a, b), first, second)
        return add(second, self.relu(subtract(first, second), whole=whole))

    def minimum(self, first: Tensor, second: Tensor) -> Tensor:
        if not isinstance(first, Affine) and not isinstance(second, Affine):
            return np.asarray(np.minimum(first, second))
        return multiply(self.maximum(multiply(first, -1.0), multiply(second, -1.0)), -1.0)

    def largest(self, tensor: Tensor) -> Tensor:
        """The maximum along the last axis, by a tournament."""
        return tournament(tensor, self.maximum)

    def leaky(self, tensor: Tensor, slope: Tensor) -> Tensor:
        """`slope * x + (1 - slope) * relu(x)`"""
        rest = subtract(np.ones(()), slope)
        return add(multiply(tensor, slope), multiply(self.relu(tensor, whole=True), rest))

    def absolute(self, tensor: Affine) -> Tensor:
        first = self._n_nodes
        result = self.leaky(tensor, np.array(-1.0))
        self._absolutes[tensor] = result, slice(first, self._n_nodes)
        return result

    def release_absolute(self, tensor: Affine) -> Tensor | None:
        """`abs(tensor)`, if that was taken. Its layer is now left out unless another uses it."""
        if tensor not in self._absolutes:
            return None
        result, nodes = self._absolutes[tensor]
        self._released.append(nodes)
        return result

    def sources(self, tensor: Affine) -> tuple[Activation, Affine] | None:
        """If each element draws on one neuron, all of one activation: that, and their values."""
        nodes = tensor.matrix.indices
        if not tensor.size or np.any(np.diff(tensor.matrix.indptr) != 1):
            return None
        kinds, parts, places = set(), [], []
        for name, layer in self._node_ranges().items():
            if len(inside := np.flatnonzero((layer.start <= nodes) & (nodes < layer.stop))):
                kinds.add(self._activations[name])
                parts.append(self._layers[name].take(nodes[inside] - layer.start))
                places.append(inside)
        if len(kinds) != 1 or nodes.min() < self._n_inputs:
            return None
        order = np.argsort(np.concatenate(places)).reshape(tensor.shape)
        return kinds.pop(), as_affine(rearrange(lambda *p: np.concatenate(p)[order], *parts))

    def note_divisor(self, quotients: Affine, losses: Affine) -> None:
        """The graph computes `quotients` by dividing by the sum of each row of exp(-losses)."""
        if quotients.varying.any():
            divisor = self._layer_of(losses), losses.shape[-1]
            self._divisors[self._layer_of(quotients)] = divisor

    def network(self, name: str, outputs: Affine) -> tuple[Network, Rounding]:
        """The finished network, and what is known of the graph's rounding."""
        layers = {**self._layers, "output": outputs}
        kept = self._kept_nodes(outputs)
        rows, term_rows, parts, first = [], [], [], self._n_inputs
        for layer_name, layer in layers.items():
            if kept[first]:
                matrices = [widened(matrix, first) for matrix in (layer.matrix, layer.terms)]
                weights, terms = (m if kept.all() else m[:, kept[:first]] for m in matrices)
                rows.append((layer_name, weights, layer.offset))
                term_rows.append((layer_name, terms, layer.bulk))
                parts.append(layer)
            first += layer.size
        activations = [self._activations[layer_name] for layer_name, _, _ in rows[:-1]]
        network = Network.from_layers(name, self._n_inputs, rows, activations)
        sizes = Network.from_layers(name, self._n_inputs, term_rows)
        nodes = dict(zip(network.layer_names, network.layers, strict=True))
        divisors = {
            nodes[quotients].start: (nodes[losses], length)
            for quotients, (losses, length) in self._divisors.items()
            if quotients in nodes and losses in nodes
        }
        return network, Rounding(network, sizes, tuple(layer.steps for layer in parts), divisors)

    def _layer_of(self, tensor: Affine) -> str:
        node = tensor.matrix.indices[0]
        return next(name for name, nodes in self._node_ranges().items() if node < nodes.stop)

    def _node_ranges(self) -> dict[str, slice]:
        sizes = [self._n_inputs, *(layer.size for layer in self._layers.values())]
        return dict(zip(self._layers, layer_slices(sizes)[1:], strict=True))

    def _kept_nodes(self, outputs: Affine) -> Mask:
        """Layers that nothing uses are left out of a smooth network. A ReLU network loses only
        those that were released, since bounds files hold its digest."""
        is_smooth = any(activation.is_smooth for activation in self._activations.values())
        kept = np.ones(self._n_nodes + outputs.size, dtype=bool)
        used = np.zeros(len(kept), dtype=bool)
        used[outputs.matrix.indices] = True
        for name, nodes in reversed(self._node_ranges().items()):
            if used[nodes].any() or not (is_smooth or nodes in self._released):
                used[self._layers[name].matrix.indices] = True
            else:
                kept[nodes] = False
        return kept

    def _free_name(self) -> str:
        name, count = self.tensor, 1
        while name in self._layers or name in ("input", "output"):
            count += 1
            name = f"{self.tensor}#{count}"
        return name
