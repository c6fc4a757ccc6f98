"""Kernels for linear bounds on a box of inputs.

Stable neurons are folded away exactly. What is left of each node is its *form*: an affine function
of the *terms*, which are the constant 1, the inputs, and the activations of the unstable neurons
before it. Replacing those activations, last to first, by lines above or below the ReLU gives linear
bounds in the inputs alone (CROWN).

Every number that takes part in a node's value is dominated by the node's `magnitude`: its value
with all weights and inputs made positive. So a node at depth k is off by at most its `slack`,
`k * roundoff * magnitude`, and every bound is widened by that.

The nodes of a panel (see `Dense`) share a list of the terms that they depend on, in which each term
comes after those of its own neuron's form. Their forms are a matrix with a row for each listed
term. So folding and replacing are matrix products, and a sparse network has small matrices.

Where a large dense network has too many terms on a box, its later layers get interval bounds and no
forms. That caps the time and the memory of one call; smaller boxes have fewer terms.
"""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.compiler import helper, kernel, whole
from relumip.geometry.lanes import (
    LANES,
    add_product,
    aligned,
    inlined,
    larger,
    load,
    load_within,
    minus,
    padded,
    plus,
    plus_product,
    smaller,
    spread,
    store,
    times,
)
from relumip.geometry.packed import Dense

DEAD = -1
FOLDED = 0

#: A panel's fields: where its list starts in `terms`, and its length; where its matrix starts in
#: `forms`, and the length of a row; and the most layers on a path from the inputs to it.
_LIST, _LENGTH, _MATRIX, _STRIDE, _DEPTH = range(5)
#: A term's fields: its range, and the lines under and over it, in the value of its neuron.
_LOW, _HIGH, _UNDER_SLOPE, _UNDER_OFFSET, _OVER_SLOPE, _OVER_OFFSET = range(6)
#: Rows of `Relaxation.indices`: for each node, its panel and its column there; for each term, its
#: place in the list in hand; and a product's rows, its columns, and the nodes that it is for.
_PANEL, _COLUMN, _PLACE, _ROWS, _COLUMNS, _CHOSEN = range(6)
#: A product takes this many sources, or nodes, at a time, so that it works in the nearest cache.
_BATCH = 60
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
    n_nodes, n_linear = len(dense.bias), 1 + int(dense.starts[1])
    widths = np.diff(dense.starts)
    strides = -(-widths // LANES) * LANES
    lengths, depths, max_terms = _plan(dense)
    indices = np.zeros((6, 1 + n_nodes), dtype=np.int64)
    indices[_PANEL, :-1] = np.repeat(np.arange(len(widths)), widths)
    indices[_COLUMN, :-1] = np.arange(n_nodes) - np.repeat(dense.starts[:-1], widths)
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
        role=np.zeros(n_nodes, dtype=np.int64),
        owner=np.zeros(1 + n_nodes, dtype=np.int64),
        enclosures=np.zeros((1 + n_nodes, 6)),
        indices=indices,
        scratch=aligned(int(max((1 + _BATCH) * strides.max(), 2 * _BATCH * lengths.max()))),
        row=np.zeros(1 + n_nodes),
    )
    state.panels[:, _STRIDE] = strides
    state.panels[:, _DEPTH] = depths
    state.panels[0, _LENGTH] = n_linear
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
    max_terms, fewest = 1 + len(dense.bias), max(_MIN_TERMS, int(lengths[0]))
    while max_terms > fewest and _work(dense, lengths) > _MAX_WORK:
        max_terms = max(fewest, max_terms * 3 // 4)
        lengths = np.minimum(lengths, max_terms)
    return lengths, depths, max_terms


@kernel
def _trace_ancestors(net: Dense, counts: Indices, depths: Indices) -> None:
    """Find each panel's depth, and count the neurons before it, once for each way to them."""
    for k in range(1, len(counts)):
        panel, depths[k] = 0, 1
        for row in range(_n_sources(net, k)):
            source = _source(net, k, row)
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


@inlined
def _n_sources(net: Dense, k: int) -> int:
    return (net.blocks[k + 1] - net.blocks[k]) // max(1, net.starts[k + 1] - net.starts[k])


@inlined
def _source(net: Dense, k: int, row: int) -> int:
    return net.picks[net.sources[k] + row] if len(net.picks) else net.sources[k] + row


@kernel
def forward(net: Dense, values: Floats) -> None:
    """Complete `values`, which starts with a point's inputs, with the value of every node."""
    for k in range(1, len(net.sources)):
        start, stop = net.starts[k], net.starts[k + 1]
        panel = values[start:stop]
        copy(panel, net.bias[start:stop])
        for row in range(_n_sources(net, k)):
            source = _source(net, k, row)
            if values[source] > 0 or source < net.starts[1]:
                add_multiple(panel, values[source], net.weights[net.blocks[k] + row * len(panel) :])


@kernel
def relax(net: Dense, state: Relaxation, box: Floats) -> None:
    """Bound every node on `box`, which holds the inputs' lower and then their upper bounds."""
    n_inputs, panels = net.starts[1], state.panels
    for i in range(n_inputs):
        state.lower[i] = state.enclosures[1 + i, _LOW] = box[i]
        state.upper[i] = state.enclosures[1 + i, _HIGH] = box[n_inputs + i]
        state.magnitude[i] = max(abs(state.lower[i]), abs(state.upper[i]))
        state.slack[i] = net.roundoff * state.magnitude[i]
        state.role[i], state.owner[1 + i], state.n_terms[i] = 1 + i, i, 1 + n_inputs
    n_terms = n_earlier = 1 + n_inputs
    for k in range(1, len(panels)):
        length = panels[k - 1, _LENGTH]
        panels[k, _LIST] = panels[k - 1, _LIST] + length
        panels[k, _MATRIX] = panels[k - 1, _MATRIX] + length * panels[k - 1, _STRIDE]
        # Panels of one depth do not draw on each other, so a run of them is a layer.
        if panels[k, _DEPTH] != panels[k - 1, _DEPTH]:
            n_earlier = n_terms
        for node in range(net.starts[k], net.starts[k + 1]):
            state.n_terms[node] = n_earlier
        panels[k, _LENGTH] = 0
        if n_earlier > state.max_terms:
            _bound_without_forms(net, state, k)
        else:
            _fold(net, state, k)
            chosen = state.indices[_CHOSEN, : _bound_by_intervals(net, state, k)]
            for first in range(0, len(chosen), _BATCH):
                _substitute(net, state, k, chosen[first : first + _BATCH])
        if k < len(panels) - 1:
            n_terms = _assign_roles(net, state, k, n_terms)


@inlined
def _fold(net: Dense, state: Relaxation, k: int) -> None:
    """List panel k's terms, and compute its forms, and in `scratch` its magnitudes.

    An unstable source's weights are the row of its term. Those of the folded sources are gathered,
    for one panel of sources at a time, and multiplied by that panel's forms.
    """
    start, stride = net.starts[k], state.panels[k, _STRIDE]
    width, n_sources = net.starts[k + 1] - start, _n_sources(net, k)
    forms, sizes = state.forms[state.panels[k, _MATRIX] :], state.scratch
    gathered, indices, zero = state.scratch[stride:], state.indices, spread(0.0)
    row = 0
    _list_terms(state, k, whole(0))
    for j in range(0, stride, LANES):
        bias = load_within(net.bias, start + j)
        store(forms, j, bias)
        store(sizes, j, larger(bias, minus(zero, bias)))
    while row < n_sources:
        panel = indices[_PANEL, _source(net, k, row)]
        is_listed, n_gathered = panel == 0, 0
        while row < n_sources and n_gathered < _BATCH:
            source = _source(net, k, row)
            if source >= net.starts[panel + 1]:
                break
            weights, role = net.blocks[k] + row * width, state.role[source]
            row += 1
            if role == DEAD:
                continue
            if not is_listed:
                _list_terms(state, k, panel)
                is_listed = True
            if role == FOLDED:
                target, first = gathered, n_gathered * stride
                indices[_COLUMNS, n_gathered] = source - net.starts[panel]
                n_gathered += 1
            else:
                target, first = forms, _place(state, k, role) * stride
            size = spread(state.magnitude[source])
            for j in range(0, stride, LANES):
                weight = load_within(net.weights, weights + j)
                store(target, first + j, weight)
                weight = larger(weight, minus(zero, weight))
                store(sizes, j, plus_product(load(sizes, j), size, weight))
        if n_gathered:
            _add_forms(state, panel, n_gathered, forms, gathered, stride)


@inlined
def _list_terms(state: Relaxation, k: int, panel: int) -> None:
    """Put the terms of an earlier panel on panel k's list, and note their places as `_ROWS`."""
    for i in range(state.panels[panel, _LENGTH]):
        state.indices[_ROWS, i] = _place(state, k, state.terms[state.panels[panel, _LIST] + i])


@inlined
def _place(state: Relaxation, k: int, term: int) -> int:
    """A term's place on panel k's list. One that is not there is added, with a row of zeros."""
    first, length = state.panels[k, _LIST], state.panels[k, _LENGTH]
    place, stride = state.indices[_PLACE, term], state.panels[k, _STRIDE]
    if place < length and state.terms[first + place] == term:
        return place
    state.terms[first + length], state.indices[_PLACE, term] = term, length
    state.panels[k, _LENGTH] = length + 1
    for j in range(0, stride, LANES):
        store(state.forms, state.panels[k, _MATRIX] + length * stride + j, spread(0.0))
    return length


@inlined
def _add_forms(
    state: Relaxation, panel: int, n_nodes: int, target: Floats, weights: Floats, stride: int
) -> None:
    """Add to the `_ROWS` of `target` the forms in a panel's `_COLUMNS`, times rows of `weights`."""
    rows = state.indices[_ROWS, : state.panels[panel, _LENGTH]]
    forms, columns = state.forms[state.panels[panel, _MATRIX] :], state.indices[_COLUMNS, :n_nodes]
    add_product(target, rows, forms, state.panels[panel, _STRIDE], columns, weights, stride)


@inlined
def _bound_by_intervals(net: Dense, state: Relaxation, k: int) -> int:
    """Bound panel k by letting each term range on its own.

    Notes the nodes that are to get linear bounds as `_CHOSEN`, and returns their number.
    """
    start, stride, scratch = net.starts[k], state.panels[k, _STRIDE], state.scratch
    forms, terms = state.forms[state.panels[k, _MATRIX] :], state.terms[state.panels[k, _LIST] :]
    for j in range(0, stride, LANES):
        lowest = highest = load(forms, j)
        for i in range(1, state.panels[k, _LENGTH]):
            weight = load(forms, i * stride + j)
            at_low = times(weight, spread(state.enclosures[terms[i], _LOW]))
            at_high = times(weight, spread(state.enclosures[terms[i], _HIGH]))
            lowest = plus(lowest, smaller(at_low, at_high))
            highest = plus(highest, larger(at_low, at_high))
        store(scratch, stride + j, lowest)
        store(scratch, 2 * stride + j, highest)
    wanted, n_chosen = state.every_node or k == len(state.panels) - 1, 0
    roundoff = state.panels[k, _DEPTH] * net.roundoff
    for j in range(net.starts[k + 1] - start):
        node, slack = start + j, roundoff * scratch[j]
        low, high = scratch[stride + j] - slack, scratch[2 * stride + j] + slack
        state.magnitude[node], state.slack[node] = scratch[j], slack
        state.lower[node], state.upper[node] = low, high
        state.indices[_CHOSEN, n_chosen] = j
        n_chosen += wanted | (not ((low >= 0) | (high <= 0)))
    return n_chosen


@inlined
def _bound_without_forms(net: Dense, state: Relaxation, k: int) -> None:
    """Bound panel k by letting each source range on its own. Its linear bounds are constants."""
    start, stop = net.starts[k], net.starts[k + 1]
    for node in range(start, stop):
        state.lower[node] = state.upper[node] = net.bias[node]
        state.magnitude[node] = abs(net.bias[node])
    lower, upper, sizes = state.lower[start:], state.upper[start:], state.magnitude[start:]
    for row in range(_n_sources(net, k)):
        source = _source(net, k, row)
        role, weights = state.role[source], net.weights[net.blocks[k] + row * (stop - start) :]
        if role == DEAD:
            continue
        low, high, size = state.lower[source], state.upper[source], state.magnitude[source]
        if role != FOLDED:
            low, high = state.enclosures[role, _LOW], state.enclosures[role, _HIGH]
        for j in range(stop - start):
            lower[j] += min(weights[j] * low, weights[j] * high)
            upper[j] += max(weights[j] * low, weights[j] * high)
            sizes[j] += size * abs(weights[j])
    for node in range(start, stop):
        slack = state.slack[node] = state.panels[k, _DEPTH] * net.roundoff * state.magnitude[node]
        state.lower[node] = state.below[0, node] = state.lower[node] - slack
        state.upper[node] = state.above[0, node] = state.upper[node] + slack
        for term in range(1, 1 + net.starts[1]):
            state.below[term, node] = state.above[term, node] = 0.0


@inlined
def _substitute(net: Dense, state: Relaxation, k: int, chosen: Indices) -> None:
    """Compute linear bounds on these columns of panel k, from above on them and their negatives."""
    n_inputs, size, rows, indices = net.starts[1], len(chosen), state.scratch, state.indices
    terms, stride = state.terms[state.panels[k, _LIST] :], padded(2 * size)
    end = state.panels[k, _LENGTH]
    for i in range(end):
        form = state.forms[state.panels[k, _MATRIX] + i * state.panels[k, _STRIDE] :]
        store(rows, (i + 1) * stride - LANES, spread(0.0))
        positive, negative = rows[i * stride :], rows[i * stride + size :]
        for j in range(size):
            weight = form[np.uint64(chosen[j])]
            positive[j], negative[j] = weight, -weight
    # Replace the last terms that are of one panel: by their lines, and then by their forms.
    while end > 1 + n_inputs:
        panel, first = indices[_PANEL, state.owner[terms[end - 1]]], end - 1
        while first > 1 + n_inputs and indices[_PANEL, state.owner[terms[first - 1]]] == panel:
            first -= 1
        for i in range(first, end):
            indices[_COLUMNS, i - first] = indices[_COLUMN, state.owner[terms[i]]]
            _replace_by_lines(state.enclosures[terms[i]], rows, i * stride, stride)
        for i in range(state.panels[panel, _LENGTH]):
            indices[_ROWS, i] = indices[_PLACE, state.terms[state.panels[panel, _LIST] + i]]
        _add_forms(state, panel, end - first, rows, rows[first * stride :], stride)
        end = first
    for i in range(size):
        node = net.starts[k] + chosen[i]
        high = state.above[0, node] = rows[i] + state.slack[node]
        low = state.below[0, node] = -rows[size + i] - state.slack[node]
        for j in range(n_inputs):
            up = state.above[1 + j, node] = rows[(1 + j) * stride + i]
            down = state.below[1 + j, node] = -rows[(1 + j) * stride + size + i]
            high += max(up * state.lower[j], up * state.upper[j])
            low += min(down * state.lower[j], down * state.upper[j])
        state.lower[node] = max(state.lower[node], low)
        state.upper[node] = min(state.upper[node], high)


@inlined
def _replace_by_lines(enclosure: Floats, rows: Floats, first: int, stride: int) -> None:
    """Turn weights on a term into weights on its neuron, and constants in the first row."""
    zero = spread(0.0)
    over, over_offset = spread(enclosure[_OVER_SLOPE]), spread(enclosure[_OVER_OFFSET])
    under, under_offset = spread(enclosure[_UNDER_SLOPE]), spread(enclosure[_UNDER_OFFSET])
    for j in range(0, stride, LANES):
        weight = load(rows, first + j)
        positive, negative = larger(zero, weight), smaller(zero, weight)
        offset = plus_product(times(positive, over_offset), negative, under_offset)
        store(rows, j, plus(load(rows, j), offset))
        store(rows, first + j, plus_product(times(positive, over), negative, under))


@inlined
def _assign_roles(net: Dense, state: Relaxation, k: int, n_terms: int) -> int:
    """Give each unstable neuron of panel k a term. Returns the new number of terms."""
    for node in range(net.starts[k], net.starts[k + 1]):
        low, high = state.lower[node], state.upper[node]
        state.role[node] = DEAD if high <= 0 else FOLDED
        if not ((low >= 0) | (high <= 0)):
            state.role[node], state.owner[n_terms] = n_terms, node
            state.magnitude[node] += _enclose_relu(low, high, state.enclosures[n_terms])
            n_terms += 1
    return n_terms


@inlined
def _enclose_relu(low: float, high: float, enclosure: Floats) -> float:
    """Fill in a term's fields, with the chord and the nearer tangent. Bounds the lines' offsets."""
    chord = high / (high - low)
    enclosure[_LOW], enclosure[_HIGH] = 0.0, high
    enclosure[_OVER_SLOPE], enclosure[_OVER_OFFSET] = chord, -chord * low
    enclosure[_UNDER_SLOPE], enclosure[_UNDER_OFFSET] = 1.0 if high > -low else 0.0, 0.0
    return min(high, -low)


@inlined
def add_form(state: Relaxation, node: int, weight: float, row: Floats) -> None:
    """Add a multiple of a node's form to a function of the terms."""
    panel = state.panels[state.indices[_PANEL, node]]
    form = state.forms[panel[_MATRIX] + state.indices[_COLUMN, node] :]
    terms, stride = state.terms[panel[_LIST] :], np.uint64(panel[_STRIDE])
    for i in range(panel[_LENGTH]):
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
        neuron, weight = state.owner[term], row[term]
        low, high = state.lower[neuron], state.upper[neuron]
        if high <= 0 or weight == 0:
            continue
        if len(near) and weight > 0:
            weight *= near[neuron] > 0
        elif low < 0:
            weight *= high / (high - low)
            row[0] -= min(weight, 0.0) * low
        add_form(state, neuron, weight, row)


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
