"""Better solutions from solving a few blocks at a time, with all others as they are."""

from collections.abc import Iterator

import numpy as np

from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.graph import LinkGraph
from relumip.solving.blocks.structure import Structure
from relumip.solving.blocks.subproblems import Subproblem
from relumip.solving.improve.incumbent import FEASIBLE
from relumip.solving.job import Job

_BLOCKS = 4
_NODES = 30
#: A sweep that closes less than this share of the gap is the last.
_PAYING = 0.05
_MAX_SWEEPS = 10


def improve_by_neighbourhoods(structure: Structure, job: Job, run: Run) -> None:
    incumbent = job.incumbent
    graph = LinkGraph(structure, np.ones(structure.link_matrix.shape[0], dtype=bool))
    for sweep in range(_MAX_SWEEPS):
        before = incumbent.objective
        for blocks in _windows(structure, graph, sweep):
            if incumbent.closed or run.over or incumbent.values is None:
                return
            incumbent.report("solving a few blocks at a time")
            values = incumbent.values[structure.origins]
            if (part := Subproblem.of(structure, blocks, values, run)) is None:
                continue
            own = part.job(part.problem.linear.cost, values[part.columns], run, _NODES)
            start = own.incumbent.objective
            part.search(own, 0.01 * (incumbent.objective - incumbent.bound) / len(structure.calls))
            if own.incumbent.objective < start - 0.1 * incumbent.tolerance:
                values[part.columns] = own.incumbent.values
                incumbent.offer(structure.original(values), FEASIBLE)
        if incumbent.values is not None and incumbent.objective < before:
            job.heuristic.local.walk(incumbent.values, max_steps=5)
        if not before - incumbent.objective > _PAYING * (before - incumbent.bound):
            return


def _windows(structure: Structure, graph: LinkGraph, sweep: int) -> Iterator[list[int]]:
    """Neighbours along the short links, or else a seeded draw; with their blocks without calls."""
    n_called = len(structure.calls)
    order = np.roll(graph.along(), sweep * (_BLOCKS // 2 + 1))
    if all(len(blocks) > thresholds.SHORT_ROW for blocks in graph.blocks.values()):
        order = np.random.default_rng(sweep).permutation(order)
    size = min(_BLOCKS, n_called // 2)
    for start in range(0, n_called, size):
        chosen = set(order[start : start + size].tolist())
        linked = {b for block in chosen for row in graph.terms[block] for b in graph.blocks[row]}
        yield sorted(chosen | {block for block in linked if block >= n_called})
