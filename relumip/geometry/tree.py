"""Kernels for a tree of boxes that covers a network's graph.

The coordinates are the inputs and the outputs. Each node of the tree has a box in them, and linear
bounds on the outputs, which together make a polytope. Every point of the graph in a node's polytope
is in that of one of its two children, unless it lies outside the part that the tree is for.
"""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.compiler import helper, kernel, spliced, whole
from relumip.geometry.lanes import inlined
from relumip.geometry.linear import forward, relax
from relumip.geometry.packed import Dense
from relumip.geometry.polytope import Simplex, cut_box, highest
from relumip.geometry.relaxation import Relaxation
from relumip.geometry.terms import score_inputs
from relumip.geometry.vectors import copy, fill

#: In place of a first child: a leaf that still has its parent's lines, one that has its own, and
#: one that holds no point.
INHERITED, BOUNDED, EMPTY = -1, -2, -3
#: The `counts`: the nodes, how often one may still be bounded, how many have been visited, and how
#: many the last support left in the heap.
NODES, BUDGET, VISITS, QUEUED = range(4)
#: An end of an integer's range that is this near to a whole number counts as that.
_WHOLE = 1e-6


class Tree(NamedTuple):
    """Node 0 is the root, and a node's children are neighbours."""

    #: For each node: its box's lower and upper ends; its lines, as half-spaces; its first child;
    #: and the input by which to halve it.
    boxes: Floats
    lines: Floats
    children: Indices
    splits: Indices
    counts: Indices
    #: One over each output's typical range.
    scale: Floats
    #: For each input, what makes it a whole number when added; NaN if it need not be one.
    shifts: Floats
    #: A heap of nodes by their bounds, the highest first.
    queue: Indices
    keys: Floats
    # Scratch space: for two boxes, for a direction, and for the value of every node of the network.
    box: Floats
    reached: Floats
    axis: Floats
    values: Floats


def new_tree(net: Dense, box: Floats, units: Floats, shifts: Floats) -> Tree:
    """A lone root, which is yet to be bounded."""
    n_inputs = int(net.starts[1])
    dimension = len(units)
    return Tree(
        boxes=box[None].copy(),
        lines=np.zeros((1, 2 * (dimension - n_inputs), 1 + dimension)),
        children=np.full(1, INHERITED, dtype=np.int64),
        splits=np.zeros(1, dtype=np.int64),
        counts=np.array([1, 0, 0, 0], dtype=np.int64),
        scale=1 / units[n_inputs:],
        shifts=shifts,
        queue=np.zeros(1, dtype=np.int64),
        keys=np.zeros(1),
        box=np.zeros((2, dimension)),
        reached=np.zeros((2, dimension)),
        axis=np.zeros(dimension),
        values=np.zeros(len(net.bias) + n_inputs),
    )


def grown(tree: Tree, size: int) -> Tree:
    """With room for so many nodes."""
    arrays = {}
    for name in ("boxes", "lines", "children", "splits", "queue", "keys"):
        old = getattr(tree, name)
        arrays[name] = np.zeros((size, *old.shape[1:]), dtype=old.dtype)
        arrays[name][: len(old)] = old
    return tree._replace(**arrays)


class Part(NamedTuple):
    """The points in a `box` (lower, upper) that meet some half-spaces."""

    box: Floats
    rows: Floats


@kernel
def find_supports(
    net: Dense,
    state: Relaxation,
    tree: Tree,
    simplex: Simplex,
    whole_part: Part,
    part: Part,
    directions: Floats,
    tolerance: float,
    slack: float,
    found: Floats,
) -> None:
    """Fill a row of `found` for each direction: the bound, point and error from `_support`.

    A bound may be too high by the share `slack` of its direction's span over the part's box.
    If nodes are `QUEUED`, each direction goes on from those. So there must then be only one.
    """
    budget, n_queued = tree.counts[BUDGET], tree.counts[QUEUED]
    for k in range(len(directions)):
        tree.counts[BUDGET], tree.counts[QUEUED] = budget, n_queued
        span = 0.0
        for j in range(directions.shape[1]):
            span += abs(directions[k, j]) * (part.box[1, j] - part.box[0, j])
        found[k, 0], found[k, -1] = _support(
            net, state, tree, simplex, whole_part, part, directions[k], tolerance, slack * span
        )
        copy(found[k, 1:-1], simplex.point)


@spliced
def _support(
    net: Dense,
    state: Relaxation,
    tree: Tree,
    simplex: Simplex,
    whole_part: Part,
    part: Part,
    direction: Floats,
    tolerance: float,
    slack: float,
) -> tuple[float, float]:
    """A bound on `direction` over the graph in `part`, by always opening the highest node.

    The highest leaf is halved until its highest point is within `tolerance` of the graph, or the
    budget is spent. Returns the bound, which is -inf if nothing is left, and that point's error.
    The simplex has the point.

    A child within `slack` of its parent's bound keeps that, so the search goes straight down.
    Otherwise rounding alone would make it visit every leaf along a level top.
    """
    size = tree.counts[QUEUED]
    if not size:
        size = _push(tree, size, whole(0), _height(tree, simplex, whole(0), part, direction))
    while size:
        node, bound = tree.queue[0], tree.keys[0]
        size = _pop(tree, size)
        can_grow = tree.counts[BUDGET] > 0 and tree.counts[NODES] + 2 <= len(tree.children)
        if tree.children[node] == INHERITED and can_grow:
            _bound(net, state, tree, simplex, node, whole_part)
            height = _height(tree, simplex, node, part, direction)
            size = _push(tree, size, node, min(bound, height))
            continue
        if tree.children[node] < 0:
            if _height(tree, simplex, node, part, direction) == -np.inf:
                continue
            error = _error(net, tree, simplex.point)
            if error <= tolerance or not can_grow or not _halve(tree, node):
                tree.counts[QUEUED] = _push(tree, size, node, bound)
                return bound, error
        for child in range(tree.children[node], tree.children[node] + 2):
            height = _height(tree, simplex, child, part, direction)
            size = _push(tree, size, child, height if height <= bound - slack else bound)
    tree.counts[QUEUED] = 0
    return -np.inf, 0.0


@helper
def _height(tree: Tree, simplex: Simplex, node: int, part: Part, direction: Floats) -> float:
    """A bound on `direction` over the node's polytope within `part`."""
    tree.counts[VISITS] += 1
    n_rows = _take_up(tree, simplex, node, part)
    return highest(simplex, tree.box, n_rows, direction) if n_rows >= 0 else -np.inf


@inlined
def _take_up(tree: Tree, simplex: Simplex, node: int, part: Part) -> int:
    """Put the node's polytope within `part` in `tree.box` and the simplex, as `cut_box` does."""
    box = tree.box
    if tree.children[node] == EMPTY:
        return -1
    for j in range(box.shape[1]):
        box[0, j] = max(tree.boxes[node, 0, j], part.box[0, j])
        box[1, j] = min(tree.boxes[node, 1, j], part.box[1, j])
        if box[0, j] > box[1, j]:
            return -1
    n_rows = cut_box(simplex, box, tree.lines[node], whole(0))
    return cut_box(simplex, box, part.rows, n_rows) if n_rows >= 0 else -1


@spliced
def _bound(
    net: Dense, state: Relaxation, tree: Tree, simplex: Simplex, node: int, part: Part
) -> None:
    """Give a leaf lines of its own. Its box shrinks by those that it had, and then by these."""
    n_inputs, box = net.starts[1], tree.boxes[node]
    tree.counts[BUDGET] -= 1
    if not _shrink(tree, simplex, node, part):
        return
    for side in range(2):
        copy(tree.values[side * n_inputs : (side + 1) * n_inputs], box[side])
    relax(net, state, tree.values)
    write_lines(net, state, tree.lines[node])
    for k in range(len(tree.scale)):
        box[0, n_inputs + k] = max(box[0, n_inputs + k], state.lower[net.starts[-2] + k])
        box[1, n_inputs + k] = min(box[1, n_inputs + k], state.upper[net.starts[-2] + k])
    if not _shrink(tree, simplex, node, part):
        return
    copy(state.lower[:n_inputs], box[0])
    copy(state.upper[:n_inputs], box[1])
    tree.children[node] = BOUNDED
    tree.splits[node] = input_to_halve(net, state, state.n_terms[-1], tree.axis)


@helper
def _shrink(tree: Tree, simplex: Simplex, node: int, part: Part) -> bool:
    """Shrink a leaf's box to its polytope within `part`. False if it is then `EMPTY`.

    An end that the point of an earlier one has reached cannot move, and is not tried.
    """
    box = tree.boxes[node]
    reached = tree.reached
    n_rows = _take_up(tree, simplex, node, part)
    if n_rows < 0:
        tree.children[node] = EMPTY
        return False
    for side in range(2):
        copy(box[side], tree.box[side])
    fill(reached[0], np.inf)
    fill(reached[1], -np.inf)
    for j in range(len(tree.shifts)):
        for side in range(2 if n_rows else 0):
            sign = 2.0 * side - 1
            if sign * reached[side, j] >= sign * box[side, j]:
                continue
            fill(tree.axis, 0.0)
            tree.axis[j] = sign
            most = highest(simplex, tree.box, n_rows, tree.axis)
            box[side, j] = sign * min(sign * box[side, j], most)
            for i in range(len(tree.shifts)):
                reached[0, i] = min(reached[0, i], simplex.point[i])
                reached[1, i] = max(reached[1, i], simplex.point[i])
        shift = tree.shifts[j]
        if not np.isnan(shift):
            box[0, j] = np.ceil(box[0, j] + shift - _WHOLE) - shift
            box[1, j] = np.floor(box[1, j] + shift + _WHOLE) - shift
        if not box[0, j] <= box[1, j]:
            tree.children[node] = EMPTY
            return False
    return True


@helper
def input_to_halve(net: Dense, state: Relaxation, n_terms: int, scores: Floats) -> int:
    """The input most to blame for the unstable neurons of the relaxed box's first terms."""
    score_inputs(net, state, n_terms, scores)
    best = whole(0)
    for j in range(net.starts[1]):
        if scores[j] > scores[best]:
            best = j
    return best


@kernel
def write_lines(net: Dense, state: Relaxation, rows: Floats) -> None:
    """The relaxation's bounds as two half-spaces for each output: below(x) <= y <= above(x)."""
    n_inputs = net.starts[1]
    for k in range(len(rows) // 2):
        under = rows[2 * k]
        over = rows[2 * k + 1]
        output = net.starts[-2] + k
        fill(under, 0.0)
        fill(over, 0.0)
        for term in range(1 + n_inputs):
            under[term], over[term] = state.below[term, output], -state.above[term, output]
        under[1 + n_inputs + k], over[1 + n_inputs + k] = -1.0, 1.0


@helper
def _error(net: Dense, tree: Tree, point: Floats) -> float:
    n_inputs = net.starts[1]
    error = 0.0
    copy(tree.values[:n_inputs], point)
    forward(net, tree.values)
    for k in range(len(tree.scale)):
        residual = point[n_inputs + k] - tree.values[net.starts[-2] + k]
        error = max(error, abs(residual) * tree.scale[k])
    return error


@helper
def _halve(tree: Tree, node: int) -> bool:
    """Give a bounded leaf two children, which inherit its lines. False if it is too small."""
    j, first = tree.splits[node], tree.counts[NODES]
    low, high = tree.boxes[node, 0, j], tree.boxes[node, 1, j]
    middle = (low + high) / 2
    if not low < middle < high:
        return False
    stop = start = middle
    if not np.isnan(tree.shifts[j]):
        stop = np.floor(middle + tree.shifts[j]) - tree.shifts[j]
        start = stop + 1
    for child in range(first, first + 2):
        for side in range(2):
            copy(tree.boxes[child, side], tree.boxes[node, side])
        for r in range(tree.lines.shape[1]):
            copy(tree.lines[child, r], tree.lines[node, r])
        tree.children[child] = INHERITED
    tree.boxes[first, 1, j] = stop
    tree.boxes[first + 1, 0, j] = start
    tree.children[node] = first
    tree.counts[NODES] += 2
    return True


@helper
def _push(tree: Tree, size: int, node: int, key: float) -> int:
    """Returns the heap's new size. A newcomer goes above its equals, so that ties lead downward."""
    if key == -np.inf:
        return size
    place = size
    while place and tree.keys[(place - 1) // 2] <= key:
        above = (place - 1) // 2
        tree.queue[place], tree.keys[place] = tree.queue[above], tree.keys[above]
        place = above
    tree.queue[place], tree.keys[place] = node, key
    return size + 1


@helper
def _pop(tree: Tree, size: int) -> int:
    """Take off the top. Returns the heap's new size."""
    size -= 1
    place = whole(0)
    while 2 * place + 1 < size:
        below = 2 * place + 1
        if below + 1 < size and tree.keys[below + 1] > tree.keys[below]:
            below += 1
        if tree.keys[below] < tree.keys[size]:
            break
        tree.queue[place], tree.keys[place] = tree.queue[below], tree.keys[below]
        place = below
    tree.queue[place], tree.keys[place] = tree.queue[size], tree.keys[size]
    return size
