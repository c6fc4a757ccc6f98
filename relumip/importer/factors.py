"""Products and whole powers of tensors that depend on the inputs."""

import numpy as np

from relumip.arrays import Mask
from relumip.importer.neurons import Neurons
from relumip.importer.tensor import (
    Affine,
    Tensor,
    add,
    as_affine,
    broadcast,
    broadcast_shape,
    equal,
    multiply,
    rearrange,
)
from relumip.network.activation import PRODUCT, Activation


def product(neurons: Neurons, first: Tensor, second: Tensor) -> Tensor:
    """An element takes no neuron if a factor is constant, one if it is a square, and else two."""
    if not isinstance(first, Affine) or not isinstance(second, Affine):
        return multiply(first, second)
    shape = broadcast_shape(first, second)
    first, second = broadcast(first, shape), broadcast(second, shape)
    both = first.varying & second.varying
    squares = both & equal(first, second)
    result = add(
        multiply(first, np.where(second.varying, 0.0, second.offset).reshape(shape)),
        multiply(second, np.where(second.varying & ~both, first.offset, 0.0).reshape(shape)),
    )
    if squares.any():
        result = add(result, _raised(neurons, first, squares, 2.0))
    if len(places := np.flatnonzero(both & ~squares)):
        pairs = rearrange(lambda *p: np.stack(p, -1), first.take(places), second.take(places))
        halves = neurons.activated(as_affine(pairs), PRODUCT)
        result = add(result, halves.mapped(shape, places[:, None], halves.positions(), 1.0))
    return result


def power(neurons: Neurons, base: Affine, exponents: np.ndarray) -> Tensor:
    """For whole exponents from 0 up. Each one above 1 takes a layer."""
    shape = broadcast_shape(base, exponents)
    base, exponents = broadcast(base, shape), np.broadcast_to(exponents, shape)
    result = multiply(base, exponents == 1)
    if np.any(exponents == 0):
        result = add(result, exponents == 0)
    for exponent in np.unique(exponents[exponents > 1]):
        result = add(result, _raised(neurons, base, exponents.ravel() == exponent, float(exponent)))
    return result


def _raised(neurons: Neurons, base: Affine, chosen: Mask, exponent: float) -> Affine:
    """The power of the chosen elements, and 0 for the others."""
    places = np.flatnonzero(chosen)
    powers = neurons.activated(base.take(places), Activation("power", exponent))
    return powers.mapped(base.shape, places, powers.positions(), 1.0)
