"""The storage in which `linear.relax` leaves what it knows of a network on a box."""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.geometry.compiler import kernel
from relumip.geometry.lanes import LANES, aligned, inlined
from relumip.geometry.packed import Dense
from relumip.network.activation import RELU_NUMBER

DEAD = -1
FOLDED = 0

#: A panel's fields: where its list starts in `terms`, and its length; where its matrix starts in
#: `forms`, and the length of a row; and the most layers on a path from the inputs to it.
LIST, LENGTH, MATRIX, STRIDE, DEPTH = range(5)
#: A term's fields: its range, and the lines under and over it, in the value of its neuron.
LOW, HIGH, UNDER_SLOPE, UNDER_OFFSET, OVER_SLOPE, OVER_OFFSET = range(6)
#: Rows of `Relaxation.indices`: for each node, its panel and its column there; for each term, its
#: place in the list in hand; and a product's rows, its columns, and the nodes that it is for.
PANEL, COLUMN, PLACE, ROWS, COLUMNS, CHOSEN = range(6)
#: A product takes this many sources, or nodes, at a time, so that it works in the nearest cache.
BATCH = 60
#: The terms are limited so that a call takes about this many multiply-adds at most, which is how
#: soon a run can stop; but never to fewer than these, which are more than a mesh holds.
_MAX_WORK = 2e10
_MIN_TERMS = 1024


class Relaxation(NamedTuple):
    """What `relax` knows of a network on one box."""

    #: The panels' matrices and lists, one after another, and the fields of each panel.
    forms: Floats
    terms: Indices
    panels: Indices
    #: The number of terms before each node's layer. Its form has no others.
    n_terms: Indices
    #: A node with more than these has no form.
    max_terms: int
    #: Linear bounds on each node: a row for the constant, and one for each input.
    below: Floats
    above: Floats
    #: Unless this is set, a neuron that is plainly stable gets a looser range and no linear bounds.
    every_node: bool
    lower: Floats
    upper: Floats
    magnitude: Floats
    slack: Floats
    #: For each node, whether it is a smooth neuron, which always has a term.
    is_smooth: Mask
    #: For each node, the term that is its activation; or DEAD, or FOLDED.
    role: Indices
    #: For each term, the node whose activation it is, and its fields.
    owner: Indices
    enclosures: Floats
    indices: Indices
    scratch: Floats
    #: Room for one function of the terms.
    row: Floats


def new_relaxation(dense: Dense, every_node: bool = False) -> Relaxation:
    """There is room for every neuron to be unstable, but only what a box needs is ever touched."""
    n_nodes = len(dense.bias)
    n_linear = 1 + int(dense.starts[1])
    widths = np.diff(dense.starts)
    strides = -(-widths // LANES) * LANES
    lengths, depths, max_terms = _plan(dense)
    indices = np.zeros((6, 1 + n_nodes), dtype=np.int64)
    indices[PANEL, :-1] = np.repeat(np.arange(len(widths)), widths)
    indices[COLUMN, :-1] = np.arange(n_nodes) - np.repeat(dense.starts[:-1], widths)
    state = Relaxation(
        forms=aligned(int(lengths @ strides)),
        terms=np.empty(lengths.sum(), dtype=np.int64),
        panels=np.zeros((len(widths), 5), dtype=np.int64),
        n_terms=np.zeros(n_nodes, dtype=np.int64),
        max_terms=max_terms,
        below=np.eye(n_linear, n_nodes, -1),
        above=np.eye(n_linear, n_nodes, -1),
        every_node=every_node,
        lower=np.zeros(n_nodes),
        upper=np.zeros(n_nodes),
        magnitude=np.zeros(n_nodes),
        slack=np.zeros(n_nodes),
        is_smooth=dense.activations != RELU_NUMBER if dense.is_smooth else np.zeros(n_nodes, bool),
        role=np.zeros(n_nodes, dtype=np.int64),
        owner=np.zeros(1 + n_nodes, dtype=np.int64),
        enclosures=np.zeros((1 + n_nodes, 6)),
        indices=indices,
        scratch=aligned(int(max((1 + BATCH) * strides.max(), 2 * BATCH * lengths.max()))),
        row=np.zeros(1 + n_nodes),
    )
    state.panels[:, STRIDE] = strides
    state.panels[:, DEPTH] = depths
    state.panels[0, LENGTH] = n_linear
    state.terms[:n_linear] = np.arange(n_linear)
    state.forms[: n_linear * strides[0]] = np.eye(n_linear, strides[0], -1).ravel()
    return state


def most_work(dense: Dense) -> float:
    """About the most multiply-adds that `relax` takes."""
    return _work(dense, _plan(dense)[0])


def _work(dense: Dense, lengths: Indices) -> float:
    return float(lengths @ (np.diff(dense.blocks) + np.diff(dense.starts) * lengths.astype(float)))


def _plan(dense: Dense) -> tuple[Indices, Indices, int]:
    """For each panel, a bound on the length of its list, and its depth; and `max_terms`."""
    lengths, depths = np.zeros((2, len(dense.sources)), dtype=np.int64)
    _trace_ancestors(dense, lengths, depths)
    lengths += 1 + dense.starts[1]
    max_terms = 1 + len(dense.bias)
    fewest = max(_MIN_TERMS, int(lengths[0]))
    while max_terms > fewest and _work(dense, lengths) > _MAX_WORK:
        max_terms = max(fewest, max_terms * 3 // 4)
        lengths = np.minimum(lengths, max_terms)
    return lengths, depths, max_terms


@kernel
def _trace_ancestors(net: Dense, counts: Indices, depths: Indices) -> None:
    """Find each panel's depth, and count the neurons before it, once for each way to them."""
    for k in range(1, len(counts)):
        panel, depths[k] = 0, 1
        for row in range(count_sources(net, k)):
            source = source_of(net, k, row)
            if source >= net.starts[panel + 1]:
                while source >= net.starts[panel + 1]:
                    panel += 1
                counts[k] += counts[panel]
                depths[k] = max(depths[k], depths[panel] + 1)
            counts[k] += panel > 0
        counts[k] = min(counts[k], net.starts[k] - net.starts[1])


def output_forms(dense: Dense, state: Relaxation) -> Floats:
    """A row for each output, with its weight on each term."""
    first, length, matrix, stride, _ = state.panels[-1].tolist()
    n_outputs = dense.starts[-1] - dense.starts[-2]
    listed = state.forms[matrix : matrix + length * stride].reshape(length, stride)
    forms = np.zeros((n_outputs, state.n_terms[-1]))
    forms[:, state.terms[first : first + length]] = listed[:, :n_outputs].T
    return forms


@inlined
def count_sources(net: Dense, k: int) -> int:
    return (net.blocks[k + 1] - net.blocks[k]) // max(1, net.starts[k + 1] - net.starts[k])


@inlined
def source_of(net: Dense, k: int, row: int) -> int:
    return net.picks[net.sources[k] + row] if len(net.picks) else net.sources[k] + row
