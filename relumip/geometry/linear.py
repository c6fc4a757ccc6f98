"""Kernels for linear bounds on a box of inputs.

Stable neurons are folded away exactly. What is left of each node is its *form*: an affine function
of the *terms*, which are the constant 1, the inputs, and the activations of the unstable neurons
before it. Replacing those activations, last to first, by lines above or below the ReLU gives linear
bounds in the inputs alone (CROWN). A smooth neuron is never stable, and its lines are its band.

Every number that takes part in a node's value is dominated by the node's `magnitude`: its value
with all weights and inputs made positive. So a node at depth k is off by at most its `slack`,
`k * roundoff * magnitude`, and every bound is widened by that.

The nodes of a panel (see `Dense`) share a list of the terms that they depend on, in which each term
comes after those of its own neuron's form. Their forms are a matrix with a row for each listed
term. So folding and replacing are matrix products, and a sparse network has small matrices.

Where a large dense network has too many terms on a box, its later layers get interval bounds and no
forms. That caps the time and the memory of one call; smaller boxes have fewer terms.
"""

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.compiler import kernel, whole
from relumip.geometry.lanes import (
    LANES,
    add_product,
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
from relumip.geometry.relaxation import (
    BATCH,
    CHOSEN,
    COLUMN,
    COLUMNS,
    DEAD,
    DEPTH,
    FOLDED,
    HIGH,
    LENGTH,
    LIST,
    LOW,
    MATRIX,
    OVER_OFFSET,
    OVER_SLOPE,
    PANEL,
    PLACE,
    ROWS,
    STRIDE,
    UNDER_OFFSET,
    UNDER_SLOPE,
    Relaxation,
    count_sources,
    source_of,
)
from relumip.geometry.smooth import band_of, is_smooth, passed_on
from relumip.geometry.vectors import add_multiple, copy


@kernel
def forward(net: Dense, values: Floats) -> None:
    """Complete `values`, which starts with a point's inputs, with the value of every node."""
    for k in range(1, len(net.sources)):
        start, stop = net.starts[k], net.starts[k + 1]
        panel = values[start:stop]
        copy(panel, net.bias[start:stop])
        for row in range(count_sources(net, k)):
            source = source_of(net, k, row)
            weights = net.weights[net.blocks[k] + row * len(panel) :]
            if is_smooth(net, source):
                add_multiple(panel, passed_on(net, values, source), weights)
            elif values[source] > 0 or source < net.starts[1]:
                add_multiple(panel, values[source], weights)


@kernel
def relax(net: Dense, state: Relaxation, box: Floats) -> None:
    """Bound every node on `box`, which holds the inputs' lower and then their upper bounds."""
    n_inputs = net.starts[1]
    panels = state.panels
    for i in range(n_inputs):
        state.lower[i] = state.enclosures[1 + i, LOW] = box[i]
        state.upper[i] = state.enclosures[1 + i, HIGH] = box[n_inputs + i]
        state.magnitude[i] = max(abs(state.lower[i]), abs(state.upper[i]))
        state.slack[i] = net.roundoff * state.magnitude[i]
        state.role[i] = 1 + i
        state.owner[1 + i] = i
        state.n_terms[i] = 1 + n_inputs
    n_terms = n_earlier = 1 + n_inputs
    for k in range(1, len(panels)):
        length = panels[k - 1, LENGTH]
        panels[k, LIST] = panels[k - 1, LIST] + length
        panels[k, MATRIX] = panels[k - 1, MATRIX] + length * panels[k - 1, STRIDE]
        # Panels of one depth do not draw on each other, so a run of them is a layer.
        if panels[k, DEPTH] != panels[k - 1, DEPTH]:
            n_earlier = n_terms
        for node in range(net.starts[k], net.starts[k + 1]):
            state.n_terms[node] = n_earlier
        panels[k, LENGTH] = 0
        if n_earlier > state.max_terms:
            _bound_without_forms(net, state, k)
        else:
            _fold(net, state, k)
            chosen = state.indices[CHOSEN, : _bound_by_intervals(net, state, k)]
            for first in range(0, len(chosen), BATCH):
                _substitute(net, state, k, chosen[first : first + BATCH])
        if k < len(panels) - 1:
            n_terms = _assign_roles(net, state, k, n_terms)


@inlined
def _fold(net: Dense, state: Relaxation, k: int) -> None:
    """List panel k's terms, and compute its forms, and in `scratch` its magnitudes.

    An unstable source's weights are the row of its term. Those of the folded sources are gathered,
    for one panel of sources at a time, and multiplied by that panel's forms.
    """
    start = net.starts[k]
    stride = state.panels[k, STRIDE]
    width = net.starts[k + 1] - start
    n_sources = count_sources(net, k)
    forms = state.forms[state.panels[k, MATRIX] :]
    sizes = state.scratch
    gathered = state.scratch[stride:]
    indices = state.indices
    zero = spread(0.0)
    row = 0
    _list_terms(state, k, whole(0))
    for j in range(0, stride, LANES):
        bias = load_within(net.bias, start + j)
        store(forms, j, bias)
        store(sizes, j, larger(bias, minus(zero, bias)))
    while row < n_sources:
        panel = indices[PANEL, source_of(net, k, row)]
        is_listed = panel == 0
        n_gathered = 0
        while row < n_sources and n_gathered < BATCH:
            source = source_of(net, k, row)
            if source >= net.starts[panel + 1]:
                break
            weights = net.blocks[k] + row * width
            role = state.role[source]
            row += 1
            if role == DEAD:
                continue
            if not is_listed:
                _list_terms(state, k, panel)
                is_listed = True
            if role == FOLDED:
                target = gathered
                first = n_gathered * stride
                indices[COLUMNS, n_gathered] = source - net.starts[panel]
                n_gathered += 1
            else:
                target = forms
                first = _place(state, k, role) * stride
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
    """Put the terms of an earlier panel on panel k's list, and note their places as `ROWS`."""
    for i in range(state.panels[panel, LENGTH]):
        state.indices[ROWS, i] = _place(state, k, state.terms[state.panels[panel, LIST] + i])


@inlined
def _place(state: Relaxation, k: int, term: int) -> int:
    """A term's place on panel k's list. One that is not there is added, with a row of zeros."""
    first, length = state.panels[k, LIST], state.panels[k, LENGTH]
    place, stride = state.indices[PLACE, term], state.panels[k, STRIDE]
    if place < length and state.terms[first + place] == term:
        return place
    state.terms[first + length], state.indices[PLACE, term] = term, length
    state.panels[k, LENGTH] = length + 1
    for j in range(0, stride, LANES):
        store(state.forms, state.panels[k, MATRIX] + length * stride + j, spread(0.0))
    return length


@inlined
def _add_forms(
    state: Relaxation, panel: int, n_nodes: int, target: Floats, weights: Floats, stride: int
) -> None:
    """Add to the `ROWS` of `target` the forms in a panel's `COLUMNS`, times rows of `weights`."""
    rows = state.indices[ROWS, : state.panels[panel, LENGTH]]
    forms = state.forms[state.panels[panel, MATRIX] :]
    columns = state.indices[COLUMNS, :n_nodes]
    add_product(target, rows, forms, state.panels[panel, STRIDE], columns, weights, stride)


@inlined
def _bound_by_intervals(net: Dense, state: Relaxation, k: int) -> int:
    """Bound panel k by letting each term range on its own.

    Notes the nodes that are to get linear bounds as `CHOSEN`, and returns their number.
    """
    start = net.starts[k]
    stride = state.panels[k, STRIDE]
    scratch = state.scratch
    forms, terms = state.forms[state.panels[k, MATRIX] :], state.terms[state.panels[k, LIST] :]
    for j in range(0, stride, LANES):
        lowest = highest = load(forms, j)
        for i in range(1, state.panels[k, LENGTH]):
            weight = load(forms, i * stride + j)
            at_low = times(weight, spread(state.enclosures[terms[i], LOW]))
            at_high = times(weight, spread(state.enclosures[terms[i], HIGH]))
            lowest = plus(lowest, smaller(at_low, at_high))
            highest = plus(highest, larger(at_low, at_high))
        store(scratch, stride + j, lowest)
        store(scratch, 2 * stride + j, highest)
    wanted = state.every_node or k == len(state.panels) - 1
    n_chosen = 0
    roundoff = state.panels[k, DEPTH] * net.roundoff
    for j in range(net.starts[k + 1] - start):
        node = start + j
        slack = roundoff * scratch[j]
        low, high = scratch[stride + j] - slack, scratch[2 * stride + j] + slack
        state.magnitude[node] = scratch[j]
        state.slack[node] = slack
        state.lower[node], state.upper[node] = low, high
        state.indices[CHOSEN, n_chosen] = j
        n_chosen += wanted | state.is_smooth[node] | (not ((low >= 0) | (high <= 0)))
    return n_chosen


@inlined
def _bound_without_forms(net: Dense, state: Relaxation, k: int) -> None:
    """Bound panel k by letting each source range on its own. Its linear bounds are constants."""
    start, stop = net.starts[k], net.starts[k + 1]
    for node in range(start, stop):
        state.lower[node] = state.upper[node] = net.bias[node]
        state.magnitude[node] = abs(net.bias[node])
    lower = state.lower[start:]
    upper = state.upper[start:]
    sizes = state.magnitude[start:]
    for row in range(count_sources(net, k)):
        source = source_of(net, k, row)
        role = state.role[source]
        weights = net.weights[net.blocks[k] + row * (stop - start) :]
        if role == DEAD:
            continue
        low, high = state.lower[source], state.upper[source]
        size = state.magnitude[source]
        if role != FOLDED:
            low, high = state.enclosures[role, LOW], state.enclosures[role, HIGH]
        for j in range(stop - start):
            lower[j] += min(weights[j] * low, weights[j] * high)
            upper[j] += max(weights[j] * low, weights[j] * high)
            sizes[j] += size * abs(weights[j])
    for node in range(start, stop):
        slack = state.slack[node] = state.panels[k, DEPTH] * net.roundoff * state.magnitude[node]
        state.lower[node] = state.below[0, node] = state.lower[node] - slack
        state.upper[node] = state.above[0, node] = state.upper[node] + slack
        for term in range(1, 1 + net.starts[1]):
            state.below[term, node] = state.above[term, node] = 0.0


@inlined
def _substitute(net: Dense, state: Relaxation, k: int, chosen: Indices) -> None:
    """Compute linear bounds on these columns of panel k, from above on them and their negatives."""
    n_inputs = net.starts[1]
    size = len(chosen)
    rows = state.scratch
    indices = state.indices
    terms = state.terms[state.panels[k, LIST] :]
    stride = padded(2 * size)
    end = state.panels[k, LENGTH]
    for i in range(end):
        form = state.forms[state.panels[k, MATRIX] + i * state.panels[k, STRIDE] :]
        store(rows, (i + 1) * stride - LANES, spread(0.0))
        positive, negative = rows[i * stride :], rows[i * stride + size :]
        for j in range(size):
            weight = form[np.uint64(chosen[j])]
            positive[j], negative[j] = weight, -weight
    # Replace the last terms that are of one panel: by their lines, and then by their forms.
    while end > 1 + n_inputs:
        panel = indices[PANEL, state.owner[terms[end - 1]]]
        first = end - 1
        while first > 1 + n_inputs and indices[PANEL, state.owner[terms[first - 1]]] == panel:
            first -= 1
        for i in range(first, end):
            indices[COLUMNS, i - first] = indices[COLUMN, state.owner[terms[i]]]
            _replace_by_lines(state.enclosures[terms[i]], rows, i * stride, stride)
        for i in range(state.panels[panel, LENGTH]):
            indices[ROWS, i] = indices[PLACE, state.terms[state.panels[panel, LIST] + i]]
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
    over, over_offset = spread(enclosure[OVER_SLOPE]), spread(enclosure[OVER_OFFSET])
    under, under_offset = spread(enclosure[UNDER_SLOPE]), spread(enclosure[UNDER_OFFSET])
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
        if state.is_smooth[node]:
            _enclose_smooth(net, state, node, state.enclosures[n_terms])
        elif not ((low >= 0) | (high <= 0)):
            state.magnitude[node] += _enclose_relu(low, high, state.enclosures[n_terms])
        else:
            continue
        state.role[node], state.owner[n_terms] = n_terms, node
        n_terms += 1
    return n_terms


@inlined
def _enclose_smooth(net: Dense, state: Relaxation, node: int, enclosure: Floats) -> None:
    """Fill in a term's fields. The node's magnitude becomes that of what it passes on."""
    band = band_of(net, state.lower, state.upper, node)
    enclosure[LOW], enclosure[HIGH] = band.least, band.most
    enclosure[OVER_SLOPE], enclosure[OVER_OFFSET] = band.slope, band.over
    enclosure[UNDER_SLOPE], enclosure[UNDER_OFFSET] = band.slope, band.under
    by_lines = abs(band.slope) * state.magnitude[node] + max(-band.under, band.over)
    state.magnitude[node] = max(by_lines, -band.least, band.most)


@inlined
def _enclose_relu(low: float, high: float, enclosure: Floats) -> float:
    """Fill in a term's fields, with the chord and the nearer tangent. Bounds the lines' offsets."""
    chord = high / (high - low)
    enclosure[LOW], enclosure[HIGH] = 0.0, high
    enclosure[OVER_SLOPE] = chord
    enclosure[OVER_OFFSET] = -chord * low
    enclosure[UNDER_SLOPE] = 1.0 if high > -low else 0.0
    enclosure[UNDER_OFFSET] = 0.0
    return min(high, -low)
