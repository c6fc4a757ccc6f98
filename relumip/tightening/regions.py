"""LR and NO-R from the network's linear regions."""

from collections.abc import Callable
from functools import partial

import numpy as np

from relumip.geometry.loading import kernels_ready
from relumip.geometry.packed import pack
from relumip.network.bounds import Bounds, Status
from relumip.network.ir import Network
from relumip.network.samples import typical_ranges
from relumip.run import Run
from relumip.tightening.method import Journal, Outcome, State

#: A box has 2 ** inputs corners.
MAX_INPUTS = 10

#: Bounds are `exact` if each is within this share of its node's range of a value that is reached.
_EXACT = 1e-6


def tighten_regions(
    network: Network,
    bounds: Bounds,
    run: Run,
    *,
    forward_only: bool,
    effort: int | None = None,
    seconds: float | None = None,
    journal: Journal = Journal(),  # noqa: B008
) -> Outcome:
    """NO-R; or with `forward_only` LR, where a layer's bounds rest on the earlier layers' alone.

    `effort` caps the work, counted in boxes. `seconds` start once the kernels are ready.
    """
    if not kernels_ready("regions", run):
        return Outcome(bounds, "stopped", "regions")
    run = run.within(seconds)
    if not forward_only:
        return node_extremes(network, bounds, slice(None), run, effort, journal)
    stopped = False
    for k in range(int(journal.resume.get("layer", 1)), len(network.layers)):
        layer, n_left = network.layers[k], len(network.layers) - k
        start = Bounds(bounds.lower[: layer.stop].copy(), bounds.upper[: layer.stop].copy())
        start.lower[layer], start.upper[layer] = -np.inf, np.inf
        resume = journal.resume if journal.resume.get("layer") == k else {}
        outcome = node_extremes(
            network.up_to(k),
            start,
            layer,
            run.within(run.remaining / n_left),
            None if effort is None else effort // (len(network.layers) - 1),
            Journal(resume, partial(_offer_layer, journal, bounds, k, layer)),
        )
        tighter = bounds.intersect(outcome.bounds[layer], layer)
        if outcome.status == "infeasible" or tighter.empty:
            return Outcome(bounds, "infeasible", "regions")
        bounds, stopped = tighter, stopped or outcome.status == "stopped"
        if run.interrupted:
            return Outcome(bounds, "stopped", "regions")
    return Outcome(bounds, "stopped" if stopped else "valid", "regions")


def _offer_layer(
    journal: Journal, bounds: Bounds, k: int, layer: slice, part: Bounds, state: Callable[[], State]
) -> None:
    tighter = bounds.intersect(part[layer], layer)
    if not tighter.empty:
        journal.offer(tighter, lambda: {**state(), "layer": np.array(k)})


def node_extremes(
    network: Network, bounds: Bounds, wanted: slice, run: Run, effort: int | None, journal: Journal
) -> Outcome:
    """The least and greatest value of the `wanted` nodes over the points that meet `bounds`."""
    from relumip.tightening.box_search import Search
    from relumip.tightening.ends import Ends

    packed = pack(network, bounds)
    scale = np.full(network.n_nodes, np.inf)
    ranges = typical_ranges(network, bounds[network.inputs])
    scale[wanted] = ranges[wanted]
    search = Search(packed.dense, scale[packed.nodes], journal.resume)
    ends = Ends(search, ranges[packed.nodes])
    best = bounds
    for _ in search.waves(run):
        ends.keep_up(run)
        lower, upper = np.minimum(search.ceiling, ends.ceiling)
        tighter = packed.unpack(-lower, upper, best)
        if tighter.empty:
            return Outcome(bounds, "infeasible", "regions")
        best = tighter
        mad = float(best.width.mean()) if wanted == slice(None) else None
        run.step(f"regions: {search.examined:,} boxes", mad=mad)
        journal.offer(best, search.state)
        if effort is not None and search.work >= effort:
            break
    status: Status = "stopped"
    if search.finished:
        sought = np.isfinite(search.scale)
        gaps = search.ceiling[:, sought] - search.reached[:, sought]
        status = "exact" if np.all(gaps <= _EXACT * search.scale[sought]) else "valid"
    return Outcome(best, status, "regions")
