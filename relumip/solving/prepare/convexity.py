"""From which side each term must be held, and so which terms need no branching."""

import numpy as np

from relumip.arrays import Mask
from relumip.network.activation import PRODUCT
from relumip.network.bounds import Bounds
from relumip.network.terms import curvature
from relumip.problem.model import Call, Problem


def convex_terms(problem: Problem, columns: Bounds) -> set[Call]:
    """The curves that need only be held from the side on which tangents hold them."""
    curves = [(call, call.term) for call in problem.calls if call.term and call.term != PRODUCT]
    if not curves:
        return set()
    tempted, convex = temptations(problem, columns), set()
    for call, curve in curves:
        [argument], (too_low, too_high) = call.inputs, tempted[call.outputs[0]]
        bend = curvature(curve, columns.lower[argument], columns.upper[argument])
        if (bend > 0 or not too_low) and (bend < 0 or not too_high):
            convex.add(call)
    return convex


def temptations(problem: Problem, columns: Bounds) -> Mask:
    """For each column, whether anything may gain from its being too low, and too high.

    A term that nothing gains from raising need only be held from below. Where a solution leaves it
    too high, its true value does at least as well.
    """
    linear = problem.linear
    tempted = np.c_[
        (linear.cost > 0) | np.isfinite(linear.columns.upper),
        (linear.cost < 0) | np.isfinite(linear.columns.lower),
    ]
    entries = linear.matrix[: problem.n_constraints].tocoo()
    for is_lower, ends in enumerate((linear.rows.upper, linear.rows.lower)):
        binding = np.isfinite(ends[entries.row])
        tempted[entries.col[binding], (entries.data[binding] < 0) ^ is_lower] = True
    for step in reversed(problem.definitions):
        if isinstance(step, Call):
            reads, own = step.inputs, tempted[step.outputs].any(axis=0) | (step.domain is not None)
            rises, falls = _directions(step, columns[reads])
        else:
            reads, own = step.matrix.indices, tempted[step.column]
            rises, falls = step.matrix.data > 0, step.matrix.data < 0
        np.logical_or.at(tempted, reads, np.outer(rises, own) | np.outer(falls, own[::-1]))
    return tempted


def _directions(call: Call, box: Bounds) -> tuple[Mask, Mask]:
    """Whether the outputs may rise with each input, and whether they may fall."""
    if call.term is None:
        return np.ones(len(box), dtype=bool), np.ones(len(box), dtype=bool)
    if call.term == PRODUCT:
        return box.upper[::-1] > 0, box.lower[::-1] < 0
    if call.term.name != "power":
        return np.array([True]), np.array([False])
    exponent = call.term.parameter
    signs = np.sign(exponent) * np.array([1.0, -1.0 if exponent % 2 == 0 else 1.0])
    reached = signs[[box.upper[0] > 0, box.lower[0] < 0]]
    return np.array([(reached > 0).any()]), np.array([(reached < 0).any()])
