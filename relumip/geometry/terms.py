"""Kernels that read a relaxation: bounds in its first terms, and the inputs' blame."""

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.compiler import kernel
from relumip.geometry.lanes import inlined
from relumip.geometry.packed import Dense
from relumip.geometry.relaxation import (
    COLUMN,
    LENGTH,
    LIST,
    MATRIX,
    OVER_OFFSET,
    PANEL,
    STRIDE,
    UNDER_OFFSET,
    UNDER_SLOPE,
    Relaxation,
)
from relumip.geometry.vectors import fill


@inlined
def add_form(state: Relaxation, node: int, weight: float, row: Floats) -> None:
    """Add a multiple of a node's form to a function of the terms."""
    panel = state.panels[state.indices[PANEL, node]]
    form = state.forms[panel[MATRIX] + state.indices[COLUMN, node] :]
    terms = state.terms[panel[LIST] :]
    stride = np.uint64(panel[STRIDE])
    for i in range(panel[LENGTH]):
        row[np.uint64(terms[i])] += weight * form[np.uint64(i) * stride]


@kernel
def bound_by_terms(state: Relaxation, node: int, sign: float, n_kept: int, near: Floats) -> None:
    """Set `state.row` to a function of the first terms that is at most `sign` times the node.

    `near` is empty, or holds the nodes' values at a point where the function should be close.
    """
    row = state.row
    fill(row[: state.n_terms[node]], 0.0)
    if state.n_terms[node] > state.max_terms:
        row[0] = min(sign * state.lower[node], sign * state.upper[node])
        return
    add_form(state, node, sign, row)
    for term in range(state.n_terms[node] - 1, n_kept - 1, -1):
        neuron = state.owner[term]
        weight = row[term]
        low, high = state.lower[neuron], state.upper[neuron]
        if state.is_smooth[neuron]:
            band = state.enclosures[term]
            row[0] += weight * band[UNDER_OFFSET if weight > 0 else OVER_OFFSET]
            weight *= band[UNDER_SLOPE]
        elif high <= 0 or weight == 0:
            continue
        elif len(near) and weight > 0:
            weight *= near[neuron] > 0
        elif low < 0:
            weight *= high / (high - low)
            row[0] -= min(weight, 0.0) * low
        add_form(state, neuron, weight, row)


@kernel
def score_inputs(net: Dense, state: Relaxation, n_terms: int, scores: Floats) -> None:
    """Score each input by its share in the widths of the unstable neurons of the first terms.

    In a smooth network, each neuron counts as much as its lines are apart.
    """
    n_inputs = net.starts[1]
    for j in range(n_inputs):
        score = 0.0
        for term in range(1 + n_inputs, n_terms):
            node = state.owner[term]
            slope = abs(state.above[1 + j, node]) + abs(state.below[1 + j, node])
            width = state.upper[node] - state.lower[node]
            lines = state.enclosures[term]
            if len(net.activations):
                slope *= lines[OVER_OFFSET] - lines[UNDER_OFFSET]
            if width > 0:
                score += slope / width
        scores[j] = score * (state.upper[j] - state.lower[j])
