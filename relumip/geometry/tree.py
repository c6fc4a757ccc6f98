"""Kernels for a tree of boxes that covers a network's graph.

The coordinates are the inputs and the outputs. Each node of the tree has a box in them, and linear
bounds on the outputs, which together make a polytope. Every point of the graph in a node's polytope
is in that of one of its two children, unless it lies outside the part that the tree is for.
"""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.compiler import helper, kernel, whole
from relumip.geometry.linear import forward, relax
from relumip.geometry.packed import Dense
from relumip.geometry.polytope import Simplex, cut_box, highest
from relumip.geometry.relaxation import Relaxation
from relumip.geometry.terms import score_inputs
from relumip.geometry.vectors import copy, fill

#: In place of a first child: a leaf that still has its parent's lines, one that has its own, and
#: one that holds no point.
INHERITED, BOUNDED, EMPTY = -1, -2, -3
#: The `counts`: the nodes, how often one may still be bounded, and how many have been visited.
NODES, BUDGET, VISITS = range(3)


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
    #: A heap of nodes by their bounds, the highest first.
    queue: Indices
    keys: Floats
    # Scratch space: for a box, for a direction, and for the value of every node of the network.
    box: Floats
    axis: Floats
    values: Floats


def new_tree(net: Dense, box: Floats, units: Floats) -> Tree:
    """A lone root, which is yet to be bounded."""
    n_inputs, dimension = int(net.starts[1]), len(units)
    return Tree(
        boxes=box[None].copy(),
        lines=np.zeros((1, 2 * (dimension - n_inputs), 1 + dimension)),
        children=np.full(1, INHERITED, dtype=np.int64),
        splits=np.zeros(1, dtype=np.int64),
        counts=np.array([1, 0, 0], dtype=np.int64),
        scale=1 / units[n_inputs:],
        queue=np.zeros(1, dtype=np.int64),
        keys=np.zeros(1),
        box=np.zeros((2, dimension)),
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
    found: Floats,
) -> None:
    """Fill a row of `found` for each direction: the bound, point and error from `_support`."""
    budget = tree.counts[BUDGET]
    for k in range(len(directions)):
        tree.counts[BUDGET] = budget
        found[k, 0], found[k, -1] = _support(
            net, state, tree, simplex, whole_part, part, directions[k], tolerance
        )
        copy(found[k, 1:-1], simplex.point)


@helper
def _support(
    net: Dense,
    state: Relaxation,
    tree: Tree,
    simplex: Simplex,
    whole_part: Part,
    part: Part,
    direction: Floats,
    tolerance: float,
) -> tuple[float, float]:
    """A bound on `direction` over the graph in `part`, by always opening the highest node.

    The highest leaf is halved until its highest point is within `tolerance` of the graph, or the
    budget is spent. Returns the bound, which is -inf if nothing is left, and that point's error.
    The simplex has the point.
    """
    size = _push(tree, whole(0), whole(0), _height(tree, simplex, whole(0), part, direction))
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
            _height(tree, simplex, node, part, direction)
            error = _error(net, tree, simplex.point)
            if error <= tolerance or not can_grow or not _halve(tree, node):
                return bound, error
        for child in range(tree.children[node], tree.children[node] + 2):
            height = _height(tree, simplex, child, part, direction)
            size = _push(tree, size, child, min(bound, height))
    return -np.inf, 0.0


@helper
def _height(tree: Tree, simplex: Simplex, node: int, part: Part, direction: Floats) -> float:
    """A bound on `direction` over the node's polytope within `part`."""
    tree.counts[VISITS] += 1
    n_rows = _take_up(tree, simplex, node, part)
    return highest(simplex, tree.box, n_rows, direction) if n_rows >= 0 else -np.inf


@helper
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


@helper
def _bound(
    net: Dense, state: Relaxation, tree: Tree, simplex: Simplex, node: int, part: Part
) -> None:
    """Shrink a leaf's box to its polytope within `part`, and give it lines of its own."""
    n_inputs, box = net.starts[1], tree.boxes[node]
    tree.counts[BUDGET] -= 1
    n_rows = _take_up(tree, simplex, node, part)
    tree.children[node] = EMPTY
    if n_rows < 0:
        return
    for side in range(2):
        copy(box[side], tree.box[side])
        for j in range(n_inputs if n_rows else 0):
            fill(tree.axis, 0.0)
            tree.axis[j] = sign = 2.0 * side - 1
            most = highest(simplex, tree.box, n_rows, tree.axis)
            box[side, j] = sign * min(sign * box[side, j], most)
        copy(tree.values[side * n_inputs : (side + 1) * n_inputs], box[side])
    for j in range(n_inputs):
        if not box[0, j] <= box[1, j]:
            return
    relax(net, state, tree.values)
    write_lines(net, state, tree.lines[node])
    for k in range(len(tree.scale)):
        box[0, n_inputs + k] = max(box[0, n_inputs + k], state.lower[net.starts[-2] + k])
        box[1, n_inputs + k] = min(box[1, n_inputs + k], state.upper[net.starts[-2] + k])
    tree.children[node] = BOUNDED
    tree.splits[node] = input_to_halve(net, state, state.n_terms[-1], tree.axis)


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
        under, over, output = rows[2 * k], rows[2 * k + 1], net.starts[-2] + k
        fill(under, 0.0)
        fill(over, 0.0)
        for term in range(1 + n_inputs):
            under[term], over[term] = state.below[term, output], -state.above[term, output]
        under[1 + n_inputs + k], over[1 + n_inputs + k] = -1.0, 1.0


@helper
def _error(net: Dense, tree: Tree, point: Floats) -> float:
    n_inputs, error = net.starts[1], 0.0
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
    for child in range(first, first + 2):
        for side in range(2):
            copy(tree.boxes[child, side], tree.boxes[node, side])
        for r in range(tree.lines.shape[1]):
            copy(tree.lines[child, r], tree.lines[node, r])
        tree.children[child] = INHERITED
    tree.boxes[first, 1, j] = tree.boxes[first + 1, 0, j] = middle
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
