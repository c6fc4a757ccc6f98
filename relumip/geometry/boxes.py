"""Kernels that judge boxes of inputs by what they could add to the bounds.

Arrays with a leading axis of two hold a value for each *side*: row 0 is about the nodes' negatives
and row 1 about the nodes, so that both kinds of bound are maxima.
"""

import math
from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.compiler import helper, kernel, whole
from relumip.geometry.linear import forward, relax
from relumip.geometry.mesh import VERTICES, Mesh, evaluate
from relumip.geometry.packed import Dense
from relumip.geometry.relaxation import Relaxation
from relumip.geometry.terms import bound_by_terms
from relumip.geometry.tree import input_to_halve
from relumip.geometry.vectors import copy, extremes

#: A box is a row of its lower bounds, its upper bounds, and these fields, counted from the end.
#: `RETRY_DEPTH` is the depth from which it is worth trying to subdivide it.
RANK, SPLIT, UNSTABLE, DEPTH, RETRY_DEPTH = range(-1, -6, -1)

#: A box's rank grows with the most that it could add to a bound, as a share of that node's range:
#: by one for each factor of 2 ** (1 / 4), from 2 ** -30. A box of rank 0 needs no more work.
N_RANKS = 140
_SETTLED = whole(0)
#: A share that is too large for rank 0.
_UNSETTLED = 2.0**-29
_SECANT_STEPS = 8


class Survey(NamedTuple):
    """What one thread has learnt of the network."""

    #: The typical range of each node whose bounds are wanted, and infinity for the others.
    scale: Floats
    #: By side, the extremes seen at points that meet the bounds.
    reached: Floats
    #: By rank and side, bounds that hold on all the boxes that were given that rank.
    ceilings: Floats
    #: By side, bounds on the box in hand.
    outer: Floats
    #: Room for the values of all nodes at three points.
    probes: Floats


def new_survey(scale: Floats) -> Survey:
    n_nodes = len(scale)
    return Survey(
        scale=scale,
        reached=np.full((2, n_nodes), -np.inf),
        ceilings=np.full((N_RANKS, 2, n_nodes), -np.inf),
        outer=np.zeros((2, n_nodes)),
        probes=np.zeros((3, n_nodes)),
    )


@kernel
def examine(net: Dense, state: Relaxation, survey: Survey, boxes: Floats) -> int:
    """Bound each box, shrink it to the points that may meet the bounds, and fill in its fields.

    Each such point is then under the ceiling of its box's rank. Returns how many nodes matter in
    the last box: the rest can neither restrict it nor improve a bound.
    """
    n_inputs = net.starts[1]
    n_nodes = 0
    for i in range(len(boxes)):
        box = boxes[i]
        relax(net, state, box)
        worst, worst_side, worst_node, n_nodes = _bound_nodes(net, state, survey)
        if worst < 0:
            box[RANK] = 0
            continue
        box[RANK] = min(box[RANK], max(0.0, np.ceil(4 * (math.log2(worst) + 30))))
        _raise_ceiling(survey, int(box[RANK]))
        n_terms = state.n_terms[max(0, n_nodes - 1)]
        box[UNSTABLE] = n_terms - 1 - n_inputs
        box[SPLIT] = input_to_halve(net, state, n_terms, state.row)
        for j in range(n_inputs):
            box[j], box[n_inputs + j] = -survey.outer[0, j], survey.outer[1, j]
        if box[RANK] > 0:
            _probe(net, state, survey, box, worst_node, worst_side)
    return n_nodes


@helper
def _bound_nodes(net: Dense, state: Relaxation, survey: Survey) -> tuple[float, int, int, int]:
    """Set the survey's outer bounds for the relaxed box.

    Returns the most that it could add to a bound (negative if no point of it meets the bounds), the
    side and the node of that bound, and how many nodes matter.
    """
    n_inputs = net.starts[1]
    worst = 0.0
    worst_side = 0
    worst_node = 0
    n_nodes = n_inputs
    for node in range(len(net.bias)):
        if state.lower[node] > net.upper[node] or state.upper[node] < net.lower[node]:
            return -1.0, 0, 0, 0
    for node in range(len(net.bias)):
        if state.lower[node] < net.lower[node] or state.upper[node] > net.upper[node]:
            n_nodes = max(n_nodes, node + 1)
        for side in range(2):
            bound = min(state.upper[node], net.upper[node])
            if side == 0:
                bound = -max(state.lower[node], net.lower[node])
            enough = survey.reached[side, node] + 2 * state.slack[node]
            if node < n_inputs or (bound > enough and survey.scale[node] < np.inf):
                bound = min(bound, _bound_under_outputs(net, state, node, side))
            survey.outer[side, node] = bound
            if bound > enough and survey.scale[node] < np.inf:
                n_nodes = max(n_nodes, node + 1)
                excess = (bound - enough) / survey.scale[node]
                if enough == -np.inf:
                    # Until a point is reached, the widest boxes go first, so the ceilings fall.
                    width = state.upper[node] - state.lower[node]
                    excess = max(width / survey.scale[node], _UNSETTLED)
                if excess > worst:
                    worst = excess
                    worst_side = side
                    worst_node = node
        if -survey.outer[0, node] > survey.outer[1, node]:
            return -1.0, 0, 0, 0
    return worst, worst_side, worst_node, n_nodes


@helper
def _bound_under_outputs(net: Dense, state: Relaxation, node: int, side: int) -> float:
    """The most that one side of a node can be where the outputs' linear bounds allow.

    For one row `a(x) <= 0` and any price p >= 0, the maximum of `g(x) - p a(x)` over the box is a
    bound on g. The best price is one that cancels an input.
    """
    n_inputs = net.starts[1]
    best = np.inf
    line, sign = (state.above, 1.0) if side else (state.below, -1.0)
    for output in range(net.starts[-2], net.starts[-1]):
        for end in range(2):
            row, turn = (state.below, 1.0) if end else (state.above, -1.0)
            limit = net.upper[output] if end else -net.lower[output]
            if (state.upper[output] if end else -state.lower[output]) <= limit:
                continue
            constant = turn * row[0, output] - limit - net.roundoff * abs(limit)
            for cancelled in range(1, 1 + n_inputs):
                price = sign * line[cancelled, node] / (turn * row[cancelled, output])
                if 0 < price < 1e150:
                    bound = sign * line[0, node] - price * constant
                    for j in range(n_inputs):
                        slope = sign * line[1 + j, node] - price * turn * row[1 + j, output]
                        bound += max(slope * state.lower[j], slope * state.upper[j])
                    best = min(best, bound + state.slack[node] + price * state.slack[output])
    return best


@helper
def _raise_ceiling(survey: Survey, rank: int) -> None:
    for side in range(2):
        ceiling = survey.ceilings[rank, side]
        outer = survey.outer[side]
        for node in range(len(outer)):
            ceiling[node] = max(ceiling[node], outer[node])


@kernel
def record_vertices(state: Relaxation, mesh: Mesh, survey: Survey, n_nodes: int) -> None:
    """Settle a subdivided box: each node's extremes there are at the mesh's vertices."""
    if mesh.counts[VERTICES] == 0:
        return
    reached = survey.reached
    outer = survey.outer
    values = mesh.values[: mesh.counts[VERTICES]]
    for node in range(n_nodes):
        if survey.scale[node] < np.inf and (
            outer[0, node] > reached[0, node] or outer[1, node] > reached[1, node]
        ):
            bound_by_terms(state, node, 1.0, state.n_terms[node], values[:0])
            evaluate(mesh.points, state.row[: state.n_terms[node]], values)
            low, high = extremes(values)
            for side in range(2):
                extreme = high if side else -low
                reached[side, node] = max(reached[side, node], extreme)
                outer[side, node] = min(outer[side, node], extreme + state.slack[node])
    _raise_ceiling(survey, _SETTLED)


@helper
def _probe(
    net: Dense, state: Relaxation, survey: Survey, box: Floats, node: int, side: int
) -> None:
    """Look for a point of the box that meets the bounds and is far out on one side of `node`.

    Start from the corner that the linear bounds favour. If it breaks a bound, find where that bound
    is met on the way to the corner that is best for it, by regula falsi.
    """
    n_inputs = net.starts[1]
    outside = survey.probes[0]
    inside = survey.probes[1]
    point = survey.probes[2]
    _go_to_corner(net, state, box, node, 2.0 * side - 1, outside)
    broken = _record_point(net, state, survey, outside)
    if broken < 0:
        return
    sign = 1.0 if outside[broken] > net.upper[broken] else -1.0
    level = net.upper[broken] if sign > 0 else net.lower[broken]
    _go_to_corner(net, state, box, broken, -sign, inside)
    if sign * (inside[broken] - level) > 0:
        return
    for _ in range(_SECANT_STEPS):
        share = (outside[broken] - level) / (outside[broken] - inside[broken])
        for j in range(n_inputs):
            point[j] = outside[j] + share * (inside[j] - outside[j])
        forward(net, point)
        _record_point(net, state, survey, point)
        if abs(point[broken] - level) <= state.slack[broken]:
            return
        copy(outside if sign * (point[broken] - level) > 0 else inside, point)


@helper
def _go_to_corner(
    net: Dense, state: Relaxation, box: Floats, node: int, sign: float, point: Floats
) -> None:
    n_inputs = net.starts[1]
    for j in range(n_inputs):
        rising = sign * (state.above[1 + j, node] + state.below[1 + j, node]) > 0
        point[j] = box[n_inputs + j] if rising else box[j]
    forward(net, point)


@helper
def _record_point(net: Dense, state: Relaxation, survey: Survey, values: Floats) -> int:
    """Count a point as reached and return -1, or return the last node whose bounds it breaks."""
    for node in range(len(values) - 1, -1, -1):
        slack = state.slack[node]
        if not net.lower[node] - slack <= values[node] <= net.upper[node] + slack:
            return node
    for node in range(len(values)):
        survey.reached[0, node] = max(survey.reached[0, node], -values[node])
        survey.reached[1, node] = max(survey.reached[1, node], values[node])
    return -1
