"""Kernels for linear bounds on a box of inputs.

Stable neurons are folded away exactly. What is left of each node is its *form*: an affine function
of the *terms*, which are the constant 1, the inputs, and the activations of the unstable neurons
before it. Replacing those activations, last to first, by lines above or below the ReLU gives linear
bounds in the inputs alone (CROWN).

Every number that takes part in a node's value is dominated by the node's `magnitude`: its value
with all weights and inputs made positive. So a node in layer k is off by at most its `slack`,
`k * roundoff * magnitude`, and every bound is widened by that.
"""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.compiler import helper, kernel
from relumip.geometry.packed import Dense

DEAD = -1
FOLDED = 0


class Relaxation(NamedTuple):
    """What `relax` knows of a network on one box. Arrays over terms have the term first."""

    forms: Floats
    #: The number of terms in each node's form.
    n_terms: Indices
    #: Linear bounds on each node: a constant, and a coefficient for each input.
    below: Floats
    above: Floats
    lower: Floats
    upper: Floats
    magnitude: Floats
    slack: Floats
    #: For each node, the term that is its activation; or DEAD, or FOLDED.
    role: Indices
    #: For each term, the node whose activation it is.
    owner: Indices
    scratch: Floats
    #: Room for one function of the terms.
    row: Floats


def new_relaxation(dense: Dense) -> Relaxation:
    n_nodes, n_linear = len(dense.bias), 1 + int(dense.starts[1])
    widest = int(np.diff(dense.starts).max())
    return Relaxation(
        forms=np.zeros((1 + n_nodes, n_nodes)),
        n_terms=np.zeros(n_nodes, dtype=np.int64),
        below=np.zeros((n_linear, n_nodes)),
        above=np.zeros((n_linear, n_nodes)),
        lower=np.zeros(n_nodes),
        upper=np.zeros(n_nodes),
        magnitude=np.zeros(n_nodes),
        slack=np.zeros(n_nodes),
        role=np.zeros(n_nodes, dtype=np.int64),
        owner=np.zeros(1 + n_nodes, dtype=np.int64),
        scratch=np.zeros((1 + n_nodes, 2 * widest)),
        row=np.zeros(1 + n_nodes),
    )


@helper
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@helper
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@helper
def copy(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@helper
def extremes(values: Floats) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    return low, high


@kernel
def forward(net: Dense, values: Floats) -> None:
    """Complete `values`, which starts with a point's inputs, with the value of every node."""
    for k in range(1, len(net.sources)):
        start, stop = net.starts[k], net.starts[k + 1]
        layer = values[start:stop]
        copy(layer, net.bias[start:stop])
        for source in range(net.sources[k], start):
            if values[source] > 0 or source < net.starts[1]:
                row = net.blocks[k] + (source - net.sources[k]) * (stop - start)
                add_multiple(layer, values[source], net.weights[row:])


@kernel
def relax(net: Dense, state: Relaxation, box: Floats) -> None:
    """Bound every node on `box`, which holds the inputs' lower and then their upper bounds."""
    n_inputs = net.starts[1]
    for i in range(n_inputs):
        state.lower[i], state.upper[i] = box[i], box[n_inputs + i]
        state.magnitude[i] = max(abs(state.lower[i]), abs(state.upper[i]))
        state.slack[i] = net.roundoff * state.magnitude[i]
        state.role[i], state.owner[1 + i], state.n_terms[i] = 1 + i, i, 1 + n_inputs
        state.forms[1 + i, i] = state.below[1 + i, i] = state.above[1 + i, i] = 1.0
    n_terms = 1 + n_inputs
    for k in range(1, len(net.sources)):
        _fold(net, state, k, n_terms)
        _bound_by_intervals(net, state, k, n_terms)
        _substitute(net, state, k, n_terms)
        if k < len(net.sources) - 1:
            n_terms = _assign_roles(net, state, k, n_terms)


@helper
def _fold(net: Dense, state: Relaxation, k: int, n_terms: int) -> None:
    """Compute the forms, magnitudes and slacks of layer k."""
    start, stop = net.starts[k], net.starts[k + 1]
    forms, magnitude = state.forms, state.magnitude[start:stop]
    for term in range(1, n_terms):
        fill(forms[term, start:stop], 0.0)
    for node in range(start, stop):
        forms[0, node], state.magnitude[node] = net.bias[node], abs(net.bias[node])
        state.n_terms[node] = n_terms
    for source in range(net.sources[k], start):
        role = state.role[source]
        if role == DEAD:
            continue
        weights = net.weights[net.blocks[k] + (source - net.sources[k]) * (stop - start) :]
        size = state.magnitude[source]
        for i in range(len(magnitude)):
            magnitude[i] += size * abs(weights[i])
        if role == FOLDED:
            for term in range(state.n_terms[source]):
                add_multiple(forms[term, start:stop], forms[term, source], weights)
        else:
            add_multiple(forms[role, start:stop], 1.0, weights)
    for node in range(start, stop):
        state.slack[node] = k * net.roundoff * state.magnitude[node]


@helper
def _bound_by_intervals(net: Dense, state: Relaxation, k: int, n_terms: int) -> None:
    """Bound layer k by letting each term of its forms range on its own."""
    start, stop = net.starts[k], net.starts[k + 1]
    lower, upper = state.lower[start:stop], state.upper[start:stop]
    for node in range(start, stop):
        state.lower[node] = state.forms[0, node] - state.slack[node]
        state.upper[node] = state.forms[0, node] + state.slack[node]
    for term in range(1, n_terms):
        owner, row = state.owner[term], state.forms[term, start:stop]
        low = state.lower[owner] if owner < net.starts[1] else 0.0
        high = state.upper[owner]
        for i in range(len(lower)):
            lower[i] += min(row[i] * low, row[i] * high)
            upper[i] += max(row[i] * low, row[i] * high)


@helper
def _substitute(net: Dense, state: Relaxation, k: int, n_terms: int) -> None:
    """Compute layer k's linear bounds, as upper bounds on its nodes and on their negatives."""
    start, n_inputs = net.starts[k], net.starts[1]
    size = net.starts[k + 1] - start
    rows = state.scratch
    for term in range(n_terms):
        form, plus, minus = state.forms[term, start:], rows[term, :size], rows[term, size:]
        for i in range(len(plus)):
            plus[i], minus[i] = form[i], -form[i]
    constants = rows[0, : 2 * size]
    for term in range(n_terms - 1, n_inputs, -1):
        neuron, row = state.owner[term], rows[term, : 2 * size]
        low, high = state.lower[neuron], state.upper[neuron]
        chord = high / (high - low)
        tangent = 1.0 if high > -low else 0.0
        for i in range(len(row)):
            constants[i] -= max(row[i], 0.0) * chord * low
            row[i] *= chord if row[i] > 0 else tangent
        for earlier in range(state.n_terms[neuron]):
            add_multiple(rows[earlier, : 2 * size], state.forms[earlier, neuron], row)
    for i in range(size):
        node = start + i
        high = state.above[0, node] = rows[0, i] + state.slack[node]
        low = state.below[0, node] = -rows[0, size + i] - state.slack[node]
        for j in range(n_inputs):
            up = state.above[1 + j, node] = rows[1 + j, i]
            down = state.below[1 + j, node] = -rows[1 + j, size + i]
            high += max(up * state.lower[j], up * state.upper[j])
            low += min(down * state.lower[j], down * state.upper[j])
        state.lower[node] = max(state.lower[node], low)
        state.upper[node] = min(state.upper[node], high)


@helper
def _assign_roles(net: Dense, state: Relaxation, k: int, n_terms: int) -> int:
    """Give each unstable neuron of layer k a term. Returns the new number of terms."""
    for node in range(net.starts[k], net.starts[k + 1]):
        if state.upper[node] <= 0:
            state.role[node] = DEAD
        elif state.lower[node] >= 0:
            state.role[node] = FOLDED
        else:
            state.role[node], state.owner[n_terms] = n_terms, node
            state.magnitude[node] += min(state.upper[node], -state.lower[node])  # the chord's rise
            n_terms += 1
    return n_terms


@kernel
def bound_by_terms(state: Relaxation, node: int, sign: float, n_kept: int, near: Floats) -> None:
    """Set `state.row` to a function of the first terms that is at most `sign` times the node.

    `near` is empty, or holds the nodes' values at a point where the function should be close.
    """
    row = state.row
    for term in range(state.n_terms[node]):
        row[term] = sign * state.forms[term, node]
    for term in range(state.n_terms[node] - 1, n_kept - 1, -1):
        neuron, weight = state.owner[term], row[term]
        low, high = state.lower[neuron], state.upper[neuron]
        if high <= 0:
            continue
        if len(near) and weight > 0:
            weight *= near[neuron] > 0
        elif low < 0:
            weight *= high / (high - low)
            row[0] -= min(weight, 0.0) * low
        for earlier in range(state.n_terms[neuron]):
            row[earlier] += weight * state.forms[earlier, neuron]


@kernel
def score_inputs(net: Dense, state: Relaxation, n_terms: int, scores: Floats) -> None:
    """Score each input by its share in the widths of the unstable neurons of the first terms."""
    n_inputs = net.starts[1]
    for j in range(n_inputs):
        score = 0.0
        for term in range(1 + n_inputs, n_terms):
            node = state.owner[term]
            slope = abs(state.above[1 + j, node]) + abs(state.below[1 + j, node])
            score += slope / (state.upper[node] - state.lower[node])
        scores[j] = score * (state.upper[j] - state.lower[j])
