"""Tightening over the whole problem.

Each call's inputs are pushed in several directions on an LP relaxation of everything: the rows, all
the networks, and the cut-off. What the LP cannot reach is cut from the call's domain. That tightens
the relaxation, so it is done in rounds. The results hold only for solutions under the cut-off.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.builder import Builder
from relumip.network.bounds import Bounds
from relumip.network.terms import term_bounds
from relumip.problem.model import Call, Problem
from relumip.run import Run
from relumip.scip.cold import MANY_ROWS, minimize_once
from relumip.scip.lp import WarmLP
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.mixing import HullLP
from relumip.solving.prepare.derive import propagator_for
from relumip.solving.prepare.known import Infeasible, Known
from relumip.solving.search.assemble import Form, assemble
from relumip.tightening.crown import tighten_crown
from relumip.tightening.interval import tighten_intervals

if TYPE_CHECKING:
    from relumip.geometry.graph import Graph

_MAX_ROUNDS = 8
#: Another round follows if the inputs' widths shrank by this share on average.
_PAYING = 0.1
#: Bounds keep this share of the first width as room, so that a solver's tolerances stay small by
#: them.
_ROOM = 1e-5
#: LPs times matrix entries that one round may take.
_WORK = 5e6
#: Slanted directions are tried where the points' least spread is under this share of their most.
_THIN = 0.3
#: There are twice as many of them as the inputs squared, so only for up to this many inputs.
_SLANTED_INPUTS = 4
#: A graph with more coordinates than this gets cuts along its principal axes, and none between.
_PAIRED_AXES = 12
_OFF_GRAPH = 1e-4
_CUT_ROUNDS = 2


def tighten_in_rounds(
    problem: Problem,
    known: Known,
    forms: Mapping[Call, Form],
    graphs: Sequence[tuple[Indices, "Graph"]],
    incumbent: Incumbent,
    run: Run,
) -> Known:
    """Also restricts the graphs. Raises `Infeasible` if nothing is left under the cut-off."""
    inputs = np.unique(np.concatenate([call.inputs for call in problem.calls]))
    inputs = inputs[known.columns[inputs].width > 0]
    room = _ROOM * np.nan_to_num(known.units(problem))
    if problem.linear.n_rows + len(problem.calls) > 3 * MANY_ROWS:  # one LP is all that pays
        incumbent.report("bounding the objective by an LP")
        least = minimize_once(assemble(problem, known, forms, run).model, run).bound
        incumbent.take_bound(min(incumbent.cutoff, least + problem.linear.offset))
        return known
    # The first round saves the hulls, unless smooth calls would then leave the LP too little.
    is_smooth = any(form == "branching" and c.network.is_smooth for c, form in forms.items())
    for number in range(1, _MAX_ROUNDS + 1):
        incumbent.report(f"tightening over the whole problem, round {number}")
        relaxation = _Relaxation(problem, known, forms, graphs, incumbent, run)
        if not len(inputs) or 2 * len(inputs) * relaxation.size > _WORK:
            break
        if number > 1 or is_smooth:
            relaxation.add_hulls()
        least, _ = relaxation.least(np.arange(problem.linear.n_columns), problem.linear.cost)
        incumbent.take_bound(min(incumbent.cutoff, least + problem.linear.offset))
        if incumbent.closed:
            break
        before = known.columns[inputs].width + room[inputs]
        box = relaxation.box(inputs).widened(room[inputs])
        known = narrowed(problem, known, forms, inputs, box, run)
        for columns, graph in graphs:
            relaxation.restrict(columns[: graph.n_inputs], graph, room)
        gain = 1 - float(np.mean((known.columns[inputs].width + room[inputs]) / before))
        run.note(f"round {number} over the whole problem narrowed the calls' inputs by {gain:.0%}")
        if gain < _PAYING:
            break
    return known


def narrowed(
    problem: Problem,
    known: Known,
    forms: Mapping[Call, Form],
    inputs: Indices,
    box: Bounds,
    run: Run,
) -> Known:
    """What follows from holding the columns `inputs` to `box`."""
    propagator, nodes = propagator_for(problem, known.columns), dict(known.nodes)
    propagator.cut(inputs, box)
    for call in run.checked(known.nodes):
        if propagator.infeasible:
            break
        network = call.network
        held = nodes[call].intersect(propagator.columns[call.inputs], network.inputs)
        if call.term is not None:
            nodes[call] = term_bounds(call.term, propagator.columns[call.inputs])
            propagator.cut(call.outputs, nodes[call][network.outputs])
        elif forms[call] == "big-M" and not held.empty:
            outcome = tighten_intervals(network, held)
            if outcome.status == "valid":
                outcome = tighten_crown(network, outcome.bounds, run.quiet())
            if outcome.status == "infeasible":
                raise Infeasible(known.columns)
            nodes[call] = outcome.bounds
            propagator.cut(call.outputs, outcome.bounds[network.outputs])
    if propagator.infeasible:
        raise Infeasible(known.columns)
    return replace(known, columns=propagator.columns, nodes=nodes)


class _Relaxation:
    """One round's LP. Graphs add cuts to it where its solutions stray from them."""

    def __init__(
        self,
        problem: Problem,
        known: Known,
        forms: Mapping[Call, Form],
        graphs: Sequence[tuple[Indices, "Graph"]],
        incumbent: Incumbent,
        run: Run,
    ) -> None:
        builder = Builder(assemble(problem, known, forms, run).model)
        if incumbent.values is not None:
            row = builder.add_limits(np.array([incumbent.cutoff - problem.linear.offset]))
            builder.add_entries(row, np.arange(problem.linear.n_columns), problem.linear.cost)
        self._lp = HullLP(builder.model(), problem) if problem.hulls else WarmLP(builder.model())
        self._graphs, self._known, self._run = graphs, known, run
        self._points: list[Floats] = []
        self._enclosed: list[tuple[Indices, Graph]] = []
        self.size = self._lp.model.matrix.nnz

    def add_hulls(self) -> None:
        for columns, graph in self._graphs:
            self._run.check()
            graph.narrow(self._known.columns[columns])
            if graph.enclose(self._known.columns[columns]) is None:
                raise Infeasible(self._known.columns)
            self._enclosed.append((columns, graph))
            if len(outline := graph.outline()):
                self._add(columns, graph.supports(_directions(outline, graph.units)))

    def least(self, columns: Indices, weights: Floats) -> tuple[float, Floats | None]:
        cost = np.zeros(self._lp.model.n_columns)
        cost[columns] = weights
        for attempt in range(_CUT_ROUNDS + 1):
            self._run.check()
            minimum = self._lp.minimize(cost, self._run, dual=attempt > 0)
            if minimum.status == "infeasible":
                raise Infeasible(self._known.columns)
            if minimum.point is None or attempt == _CUT_ROUNDS:
                break
            if not self._separate(minimum.point, columns):
                break
        if minimum.point is not None:
            self._points.append(minimum.point)
        return minimum.bound, minimum.point

    def box(self, columns: Indices) -> Bounds:
        """A bound that an earlier solution attains is not tried."""
        bounds = self._known.columns[columns]
        ends, reached = np.stack([bounds.lower, -bounds.upper]), np.full((2, len(columns)), np.inf)
        for i in range(len(columns)):
            for side, sign in enumerate((1.0, -1.0)):
                if reached[side, i] > ends[side, i] + 1e-3 * bounds.width[i]:
                    bound, point = self.least(columns[[i]], np.array([sign]))
                    ends[side, i] = max(ends[side, i], bound)
                    if point is not None:
                        reached = np.minimum(reached, [point[columns], -point[columns]])
        return Bounds(ends[0], -ends[1])

    def restrict(self, inputs: Indices, graph: "Graph", room: Floats) -> None:
        """Cut a graph's inputs by slanted half-spaces, if the LP shows them to go together."""
        if len(inputs) < 2 or len(self._points) < 2 or len(inputs) > _SLANTED_INPUTS:
            return
        if graph.n_smooth:  # they slow each visit to the cover, and there is no mesh to shrink
            return
        points, box = np.array(self._points)[:, inputs], self._known.columns[inputs]
        directions = _directions(points, graph.units[: len(inputs)])
        spreads = np.linalg.svd(
            (points - points.mean(axis=0)) / (np.ptp(points, axis=0) + room[inputs]),
            compute_uv=False,
        )
        if spreads[-1] > _THIN * spreads[0]:
            return
        limits = np.array([-self.least(inputs, -direction)[0] for direction in directions])
        limits += np.abs(directions) @ room[inputs]
        corners = np.maximum(directions * box.lower, directions * box.upper).sum(axis=1)
        cutting = corners - limits > 0.02 * (np.abs(directions) @ box.width)
        if cutting.any():
            graph.restrict(directions[cutting], limits[cutting])

    def _separate(self, point: Floats, pushed: Indices) -> bool:
        added = False
        for columns, graph in self._enclosed:
            if np.isin(columns, pushed).any() and graph.error(point[columns]) > _OFF_GRAPH:
                own = point[columns]
                cuts = [
                    (w, limit)
                    for w, limit in graph.cuts(own)
                    if w @ own - limit > _OFF_GRAPH * np.abs(w * graph.units).max()
                ]
                added |= self._add(columns, cuts)
        return added

    def _add(self, columns: Indices, cuts: Sequence[tuple[Floats, float]]) -> bool:
        if cuts:
            self._lp.add_cuts(
                columns, np.array([w for w, _ in cuts]), np.array([limit for _, limit in cuts])
            )
        return bool(cuts)


def _directions(points: Floats, units: Floats) -> Floats:
    """Both ways along the points' principal axes and between each two, scaled to their spread."""
    scaled = (points - points.mean(axis=0)) / units
    variances, axes = np.linalg.eigh(scaled.T @ scaled)
    axes = (axes / np.sqrt(np.maximum(variances, 1e-6 * variances.max() + 1e-30))).T
    pairs = combinations(axes, 2) if len(units) <= _PAIRED_AXES else ()
    between = [first + sign * second for first, second in pairs for sign in (1, -1)]
    directions = np.array([*axes, *between])
    directions /= np.abs(directions).max(axis=1, keepdims=True) * units
    return np.vstack([directions, -directions])
