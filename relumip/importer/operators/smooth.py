"""Smooth activations."""

from relumip.importer.node import Node, operator
from relumip.importer.tensor import Affine, Tensor
from relumip.network.activation import Activation


@operator("Tanh", "Sigmoid")
def smooth(node: Node) -> Tensor:
    tensor, activation = node.inputs[0], Activation(node.kind.lower())
    if not isinstance(tensor, Affine):
        return activation.values(tensor.astype(float)).astype(tensor.dtype)
    return node.neurons.activated(tensor, activation, whole=True)
