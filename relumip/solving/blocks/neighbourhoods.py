"""Better solutions from solving a few blocks at a time, with all others as they are.

Several such windows start from the same solution, so that the cores can share them. Their changes
are then made one after another, and each is checked. One that no longer fits, as an earlier one has
used the same room in a link, is solved again.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.graph import LinkGraph
from relumip.solving.blocks.structure import Structure
from relumip.solving.blocks.subproblems import Subproblem, cut_out
from relumip.solving.improve.incumbent import FEASIBLE, Incumbent
from relumip.solving.job import Job
from relumip.solving.search.graphs import graph_kernels_ready
from relumip.workers import share_out


@dataclass(frozen=True, eq=False)
class _Window:
    """It is searched from `start` to an absolute `gap`. Less than `least_gain` is no gain."""

    problem: Problem
    columns: Indices
    start: Floats
    gap: float
    least_gain: float


def improve_by_neighbourhoods(structure: Structure, job: Job, run: Run) -> None:
    incumbent = job.incumbent
    graph = LinkGraph(structure, np.ones(structure.link_matrix.shape[0], dtype=bool))
    along = graph.along()
    for sweep in range(thresholds.SWEEPS):
        before = incumbent.objective
        waiting = _spread(list(_windows(graph, along, sweep)))
        while waiting:
            if incumbent.closed or run.over or incumbent.values is None:
                return
            incumbent.report("solving a few blocks at a time")
            batch = waiting[: thresholds.WINDOWS_AT_ONCE]
            waiting = waiting[len(batch) :] + _improve(structure, batch, incumbent, run)
        if incumbent.values is not None and incumbent.objective < before:
            job.heuristic.local.walk(incumbent.values, max_steps=5)
        if not before - incumbent.objective > thresholds.SWEEP_GAIN * (before - incumbent.bound):
            return


def _improve(
    structure: Structure, batch: list[list[int]], incumbent: Incumbent, run: Run
) -> list[list[int]]:
    """Returns the windows that clashed with an earlier one, which the first never does."""
    assert incumbent.values is not None
    first = incumbent.objective
    values = incumbent.values[structure.origins]
    gap = 0.01 * (first - incumbent.bound) / len(structure.calls)
    parts = (cut_out(structure, blocks, values) for blocks in batch)
    windows = [
        _Window(problem, columns, values[columns], gap, 0.1 * incumbent.tolerance)
        for problem, columns in parts
    ]
    solutions = share_out(_solved, windows, run, graph_kernels_ready)
    clashed = []
    for blocks, window, solution in zip(batch, windows, solutions, strict=True):
        if solution is None:
            continue
        before = incumbent.objective
        changed = solution != window.start
        merged = incumbent.values[structure.origins]
        merged[window.columns[changed]] = solution[changed]
        incumbent.offer(structure.original(merged), FEASIBLE)
        if incumbent.objective == before < first:
            clashed.append(blocks)
    return clashed


def _solved(window: _Window, run: Run) -> Floats | None:
    """A better solution, if one is found."""
    if (part := Subproblem.of(window.problem, window.columns, run)) is None:
        return None
    job = part.job(window.problem.linear.cost, window.start, run, thresholds.WINDOW_NODES)
    before = job.incumbent.objective
    part.search(job, window.gap)
    return job.incumbent.values if job.incumbent.objective < before - window.least_gain else None


def _windows(graph: LinkGraph, along: list[int], sweep: int) -> Iterator[list[int]]:
    """Neighbours along the short links, or else a seeded draw; with their blocks without calls."""
    n_called = graph.n_called
    order = np.roll(along, sweep * (thresholds.WINDOW_BLOCKS // 2 + 1))
    if all(len(blocks) > thresholds.SHORT_ROW for blocks in graph.blocks.values()):
        order = np.random.default_rng(sweep).permutation(order)
    size = min(thresholds.WINDOW_BLOCKS, n_called // 2)
    for start in range(0, n_called, size):
        chosen = set(order[start : start + size].tolist())
        linked = {b for block in chosen for row in graph.terms[block] for b in graph.blocks[row]}
        yield sorted(chosen | {block for block in linked if block >= n_called})


def _spread(windows: list[list[int]]) -> list[list[int]]:
    """In an order in which those of one batch lie far apart, as neighbours share links."""
    stride = math.ceil(len(windows) / thresholds.WINDOWS_AT_ONCE)
    return [window for start in range(stride) for window in windows[start::stride]]
