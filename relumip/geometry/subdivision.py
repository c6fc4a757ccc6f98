"""Kernels that subdivide a box into a network's linear regions.

The mesh's terms are those of the relaxation (see `linear`). On the convex hull of each cell they
meet the ReLU conditions to within rounding, because they do at its vertices. So each node's value
is within its slack of the range that the vertices give.

Planes are shifted by a few roundings, each by its own amount. Coinciding planes (twin neurons, zero
biases, integer weights) are then told apart by the shifts rather than by noise.
"""

from relumip.arrays import UNIT_ROUNDOFF, Floats
from relumip.geometry.compiler import flag, helper, kernel
from relumip.geometry.mesh import VERTICES, Mesh, evaluate, split, start
from relumip.geometry.packed import Dense
from relumip.geometry.relaxation import Relaxation
from relumip.geometry.terms import add_form, bound_by_terms
from relumip.geometry.vectors import extremes, fill

#: The most terms that a mesh is made for.
MAX_TERMS = 256
_FEW_UNSTABLE = (200, 200, 200, 160, 120, 14, 10, 8, 6)


def few_unstable(n_inputs: int) -> int:
    """With this many unstable neurons or fewer, subdividing a box tends to beat halving it."""
    return _FEW_UNSTABLE[min(n_inputs, len(_FEW_UNSTABLE) - 1)]


@kernel
def subdivide(net: Dense, state: Relaxation, mesh: Mesh, n_nodes: int, half_spaces: Floats) -> int:
    """Mesh the part of the relaxed box where the first `n_nodes` nodes are within their bounds.

    Each row of `half_spaces` is a constant and a weight for each input, whose sum must not be
    positive. Returns the number of those nodes' terms that the mesh had no room for: unless that is
    zero, it holds nothing of use.
    """
    if n_nodes == 0:
        mesh.counts[VERTICES] = 0
        return 0
    n_terms = state.n_terms[n_nodes - 1]
    done = 1 + net.starts[1]
    if n_terms > len(mesh.points):
        return n_terms - len(mesh.points)
    start(mesh, state.lower, state.upper)
    for i in range(len(half_spaces)):
        if not split(mesh, half_spaces[i], done, flag(True)):
            return n_terms
    while done < n_terms and mesh.counts[VERTICES]:
        end = done
        while end < n_terms and state.n_terms[state.owner[end]] == done:
            end += 1
        _evaluate_layer(state, mesh, done, end)
        # Linear bounds cut away much of what the outputs' bounds will, before it is subdivided.
        for node in range(net.starts[-2], n_nodes):
            if not _hold_to_bounds(net, state, mesh, node, done, end):
                return n_terms - done
        for term in range(done, end):
            if not _activate(state, mesh, term, end):
                return n_terms - term
        done = end
    for node in range(n_nodes - 1, net.starts[1] - 1, -1):
        if not _hold_to_bounds(net, state, mesh, node, state.n_terms[node], n_terms):
            return 1
    return 0


@helper
def _evaluate_layer(state: Relaxation, mesh: Mesh, first: int, end: int) -> None:
    """Set these terms to their neurons' values before the ReLU, and tighten the neurons' bounds."""
    row = state.row[:first]
    for term in range(first, end):
        neuron = state.owner[term]
        values = mesh.points[term, : mesh.counts[VERTICES]]
        fill(row, 0.0)
        add_form(state, neuron, 1.0, row)
        evaluate(mesh.points, row, values)
        low, high = extremes(values)
        state.lower[neuron] = max(state.lower[neuron], low - state.slack[neuron])
        state.upper[neuron] = min(state.upper[neuron], high + state.slack[neuron])


@helper
def _activate(state: Relaxation, mesh: Mesh, term: int, n_terms: int) -> bool:
    """Split the mesh where a term that `_evaluate_layer` set is zero, and apply the ReLU."""
    neuron = state.owner[term]
    row = state.row[: term + 1]
    for earlier in range(term):
        row[earlier] = 0.0
    shift = (1 + (neuron * 0.6180339887) % 1) * 32 * UNIT_ROUNDOFF * state.magnitude[neuron]
    row[0], row[term] = -shift, 1.0
    n_old = mesh.counts[VERTICES]
    if not split(mesh, row, n_terms, flag(False)):
        return False
    values = mesh.points[term]
    for vertex in range(mesh.counts[VERTICES]):
        values[vertex] = max(values[vertex] - shift, 0.0) if vertex < n_old else 0.0
    return True


@helper
def _hold_to_bounds(
    net: Dense, state: Relaxation, mesh: Mesh, node: int, n_known: int, n_terms: int
) -> bool:
    """Drop the part where the first `n_known` terms show that a node is outside its bounds."""
    for side in range(2):
        sign, limit = (1.0, net.upper[node]) if side else (-1.0, -net.lower[node])
        if (state.upper[node] if side else -state.lower[node]) > limit:
            bound_by_terms(state, node, sign, n_known, state.row[:0])
            state.row[0] -= limit + state.slack[node] + net.roundoff * abs(limit)
            if not split(mesh, state.row[:n_known], n_terms, flag(True)):
                return False
    return True
