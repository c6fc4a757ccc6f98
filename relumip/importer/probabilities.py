"""Softmax and its kin along the last axis, from softplus and sigmoid neurons.

Those are defined everywhere and cannot overflow, which is not so of exp, log and a quotient.
"""

from functools import partial

import numpy as np
from scipy import sparse

from relumip.importer.neurons import Neurons
from relumip.importer.tensor import (
    Affine,
    Tensor,
    add,
    as_affine,
    equal,
    multiply,
    rearrange,
    reshape,
    subtract,
    tournament,
)
from relumip.network.activation import Activation

SIGMOID, SOFTPLUS, EXP = Activation("sigmoid"), Activation("softplus"), Activation("exp")


def log_sum_exp(neurons: Neurons, scores: Affine) -> Tensor:
    return tournament(scores, partial(_log_add_exp, neurons))


def log_softmax(neurons: Neurons, scores: Affine) -> Tensor:
    return subtract(scores, reshape(log_sum_exp(neurons, scores), (*scores.shape[:-1], 1)))


def softmax(neurons: Neurons, scores: Affine) -> Affine:
    """p_i = sigmoid(z_i - log of the sum of exp(z_j) over the others)"""
    if scores.shape[-1] == 1:
        return as_affine(add(multiply(scores, 0.0), np.ones(())))
    result = sigmoids(neurons, as_affine(subtract(scores, _of_the_others(neurons, scores))))
    neurons.distributions.add(result)
    return result


def sigmoids(neurons: Neurons, scores: Affine) -> Affine:
    """The scores of two classes, -z and z, take one neuron: sigmoid(-z) = 1 - sigmoid(z)."""
    if scores.shape[-1:] == (2,):
        no, yes = _part(scores, 0, 1), _part(scores, 1, 2)
        if equal(as_affine(multiply(no, -1.0)), yes).all():
            chance = neurons.activated(yes, SIGMOID)
            return _joined(subtract(np.ones(()), chance), chance)
    return neurons.activated(scores, SIGMOID, whole=True)


def shares(neurons: Neurons, tensor: Affine) -> Tensor | None:
    """Each element over the sum, if all are known to be positive: the softmax of their logs."""
    if tensor in neurons.distributions:
        return tensor
    if not is_positive(neurons, tensor):
        return None
    total = sums(tensor)
    if not total.varying.any():
        return multiply(tensor, 1 / total.offset.reshape(total.shape))
    activation, arguments = neurons.sources(tensor) or (None, tensor)
    weights = tensor.matrix.data.reshape(tensor.shape)
    factors = np.log(np.abs(weights))
    if activation == EXP:
        return softmax(neurons, as_affine(add(arguments, factors)))
    # log(sigmoid(z)) = -softplus(-z)
    losses = neurons.activated(as_affine(multiply(arguments, -np.sign(weights))), SOFTPLUS)
    result = softmax(neurons, as_affine(subtract(factors, losses)))
    neurons.note_divisor(result, losses)
    return result


def is_positive(neurons: Neurons, tensor: Affine) -> bool:
    """Whether each element is a positive multiple of exp(z), sigmoid(z) or 1 - sigmoid(z)."""
    activation, _ = neurons.sources(tensor) or (None, tensor)
    if activation not in (SIGMOID, EXP):
        return False
    weights = tensor.matrix.data
    plain = (weights > 0) & (tensor.offset == 0)
    turned = (weights < 0) & (tensor.offset == -weights) & (activation == SIGMOID)
    return bool(np.all(plain | turned))


def is_sum_of_positives(neurons: Neurons, tensor: Affine) -> bool:
    matrix = tensor.matrix
    parts = matrix.data, matrix.indices, np.arange(matrix.nnz + 1)
    each = sparse.csr_array(parts, shape=(matrix.nnz, matrix.shape[1]))
    terms = Affine.exact((matrix.nnz,), each, np.zeros(matrix.nnz), tensor.dtype)
    return bool(np.all(tensor.varying & (tensor.offset >= 0))) and is_positive(neurons, terms)


def sums(tensor: Affine) -> Affine:
    positions = tensor.positions()
    return tensor.mapped((*tensor.shape[:-1], 1), positions // tensor.shape[-1], positions, 1.0)


def _log_add_exp(neurons: Neurons, first: Tensor, second: Tensor) -> Tensor:
    """log(exp(a) + exp(b)) = a + softplus(b - a)"""
    return add(first, neurons.activated(as_affine(subtract(second, first)), SOFTPLUS))


def _of_the_others(neurons: Neurons, scores: Affine) -> Affine:
    """For each score, the log of the sum of exp of all others, in under 3 neurons a score.

    Scores are paired. A score's others are its partner, and the others of its pair.
    """
    count = scores.shape[-1]
    half = count // 2
    left, right = _part(scores, 0, half), _part(scores, half, 2 * half)
    partners = _joined(right, left)
    if count == 2:
        return partners
    pairs = _log_add_exp(neurons, left, right)
    outside = _of_the_others(neurons, _joined(pairs, _part(scores, 2 * half, count)))
    of_pairs = _part(outside, 0, half)
    paired = _log_add_exp(neurons, _joined(of_pairs, of_pairs), partners)
    return _joined(paired, _part(outside, half, count))


def _part(tensor: Affine, start: int, stop: int) -> Affine:
    return tensor.take(tensor.positions()[..., start:stop])


def _joined(*parts: Tensor) -> Affine:
    return as_affine(rearrange(lambda *arrays: np.concatenate(arrays, -1), *parts))
