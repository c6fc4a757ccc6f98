"""Products of matrices, all as sums over labelled axes."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from string import ascii_letters

import numpy as np

from relumip.importer.factors import product
from relumip.importer.neurons import Neurons
from relumip.importer.node import Node, operator
from relumip.importer.tensor import Affine, Tensor, add, as_affine, check_size, multiply, reshape

#: From this opset on, Gemm keeps its first operand's leading axes.
GEMM_OF_ANY_RANK = 29


def einsum(neurons: Neurons, equation: str, operands: Sequence[Tensor]) -> Tensor:
    """NumPy's `einsum`, where operands may depend on the inputs."""
    terms, result = _labels(equation, [operand.ndim for operand in operands])
    sizes: dict[str, int] = {}
    for term, operand in zip(terms, operands, strict=True):
        for label, size in zip(term, operand.shape, strict=True):
            (sizes[label],) = np.broadcast_shapes((sizes.get(label, 1),), (size,))
    check_size(*sizes.values(), what="weights")
    variables = [(t, o) for t, o in zip(terms, operands, strict=True) if isinstance(o, Affine)]
    constants = [(t, o) for t, o in zip(terms, operands, strict=True) if not isinstance(o, Affine)]
    if not variables:
        return np.asarray(np.einsum(f"{','.join(terms)}->{result}", *(o for _, o in constants)))

    def aligned(term: str, array: np.ndarray) -> np.ndarray:
        own = "".join(label for label in sizes if label in term)
        absent = [axis for axis, label in enumerate(sizes) if label not in term]
        return np.expand_dims(np.einsum(f"{term}->{own}", array), absent)

    shape = [sizes[label] for label in result]
    if len(variables) == 1:
        term, variable = variables[0]
        sources = aligned(term, variable.positions())
    else:
        factors: list[Tensor] = [o.take(aligned(t, o.positions())) for t, o in variables]
        variable = as_affine(reduce(partial(product, neurons), factors))
        sources = variable.positions()
    weights = math.prod((aligned(t, o.astype(float)) for t, o in constants), start=np.ones(()))
    positions = aligned(result, np.arange(math.prod(shape)).reshape(shape))
    return variable.mapped(shape, positions, sources, weights)


def _labels(equation: str, ranks: list[int]) -> tuple[list[str], str]:
    """The letters of each operand's axes and of the result's, with `...` written out."""
    left, arrow, result = equation.replace(" ", "").partition("->")
    terms = left.split(",")
    if not arrow:
        result = "..." + "".join(sorted(c for c in left if c.isalpha() and left.count(c) == 1))
    extra = [
        (rank - len(term) + 3) * ("..." in term) for term, rank in zip(terms, ranks, strict=True)
    ]
    spare = "".join(letter for letter in ascii_letters if letter not in equation)[: max(extra)]
    terms = [
        term.replace("...", spare[len(spare) - n :]) for term, n in zip(terms, extra, strict=True)
    ]
    return terms, result.replace("...", spare)


def _inner(
    node: Node, first: Tensor, second: Tensor, equation: str, sizes: tuple[int, int]
) -> Tensor:
    if sizes[0] != sizes[1]:
        raise ValueError(f"shapes {first.shape} and {second.shape} cannot be multiplied")
    return einsum(node.neurons, equation, [first, second])


@operator("Einsum")
def einstein_sum(node: Node) -> Tensor:
    return einsum(node.neurons, node.attribute("equation"), node.inputs)


@operator("MatMul")
def matmul(node: Node) -> Tensor:
    first, second = node.inputs
    row, column = "i" * (first.ndim > 1), "j" * (second.ndim > 1)
    sizes = first.shape[-1], second.shape[-1 - len(column)]
    return _inner(node, first, second, f"...{row}k,...k{column}->...{row}{column}", sizes)


@operator("Gemm")
def gemm(node: Node) -> Tensor:
    first, second = node.inputs[:2]
    if first.ndim > 2 and node.opset < GEMM_OF_ANY_RANK:
        first = reshape(first, (first.shape[0], -1))  # MATLAB leaves out the Flatten before a Gemm
    turned = node.attribute("transA", 0) and first.ndim > 1
    left, right = ("...ki", "...ij") if turned else ("...k", "...j")
    weights = "jk" if node.attribute("transB", 0) else "kj"
    sizes = first.shape[-2 if turned else -1], second.shape[weights.index("k")]
    result = _inner(node, first, second, f"{left},{weights}->{right}", sizes)
    if (alpha := node.attribute("alpha", 1.0)) != 1:
        result = multiply(result, alpha)
    bias, beta = node.optional(2), node.attribute("beta", 1.0)
    return result if bias is None or not beta else add(result, multiply(bias, beta))
