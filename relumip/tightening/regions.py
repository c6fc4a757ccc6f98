"""LR and NO-R from boxes of inputs: exact on linear regions, and else to a tolerance."""

from collections.abc import Callable
from functools import partial

import numpy as np

from relumip.geometry.loading import kernels_ready
from relumip.geometry.packed import pack
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.network.samples import typical_ranges
from relumip.run import Run
from relumip.tightening.method import Journal, Outcome, State

#: A box has 2 ** inputs corners.
MAX_INPUTS = 10

#: Bounds are `exact` if each is within this share of its node's range of a value that is reached.
_EXACT = 1e-6
#: No box of a smooth network is ever solved exactly, so its bounds are brought within this share.
#: Going on to `_EXACT` takes at least twice as long.
SMOOTH_TOLERANCE = 1e-4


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
    is_tight = bool(journal.resume.get("is_tight", True))
    for k in range(int(journal.resume.get("layer", 1)), len(network.layers)):
        layer = network.layers[k]
        n_left = len(network.layers) - k
        start = Bounds(bounds.lower[: layer.stop].copy(), bounds.upper[: layer.stop].copy())
        start.lower[layer], start.upper[layer] = -np.inf, np.inf
        resume = journal.resume if journal.resume.get("layer") == k else {}
        outcome = node_extremes(
            network.up_to(k),
            start,
            layer,
            run.within(run.remaining / n_left),
            None if effort is None else effort // (len(network.layers) - 1),
            Journal(resume, partial(_offer_layer, journal, bounds, k, layer, is_tight)),
        )
        tighter = bounds.intersect(outcome.bounds[layer], layer)
        if outcome.status == "infeasible" or tighter.empty:
            return Outcome(bounds, "infeasible", "regions")
        bounds = tighter
        stopped = stopped or outcome.status == "stopped"
        is_tight &= outcome.status == "exact" or outcome.tolerance is not None
        if run.interrupted:
            return Outcome(bounds, "stopped", "regions")
    tolerance = SMOOTH_TOLERANCE if network.is_smooth and is_tight else None
    return Outcome(bounds, "stopped" if stopped else "valid", "regions", tolerance)


def _offer_layer(
    journal: Journal,
    bounds: Bounds,
    k: int,
    layer: slice,
    is_tight: bool,
    part: Bounds,
    state: Callable[[], State],
) -> None:
    tighter = bounds.intersect(part[layer], layer)
    if not tighter.empty:
        journal.offer(
            tighter, lambda: {**state(), "layer": np.array(k), "is_tight": np.array(is_tight)}
        )


def node_extremes(
    network: Network, bounds: Bounds, wanted: slice, run: Run, effort: int | None, journal: Journal
) -> Outcome:
    """The least and greatest value of the `wanted` nodes over the points that meet `bounds`.

    The search's boxes are measured from an origin that depends on the bounds that it started from.
    So those are saved with it, and it carries on from them, not from the tighter ones since.
    """
    from relumip.tightening.ascent import Ascent
    from relumip.tightening.box_search import Search
    from relumip.tightening.ends import Ends

    saved = journal.resume if "start" in journal.resume else {}
    start = Bounds(*saved["start"]) if saved else bounds
    packed = pack(network, start)
    scale = np.full(network.n_nodes, np.inf)
    ranges = typical_ranges(network, start[network.inputs])
    scale[wanted] = ranges[wanted]
    # Boxes are settled a little within the tolerance, which leaves room for rounding.
    tolerance = 0.99 * SMOOTH_TOLERANCE if network.is_smooth else 0.0
    search = Search(packed.dense, scale[packed.nodes], tolerance, saved)
    ascent = Ascent(search, packed, network, start, ranges) if network.is_smooth else None
    ends = Ends(search, ranges[packed.nodes])

    def state() -> State:
        return {**search.state(), "start": np.array([start.lower, start.upper])}

    best = bounds
    for boxes in search.waves(run):
        if ascent is not None:
            ascent.keep_up(boxes)
        ends.keep_up(run)
        lower, upper = np.minimum(search.ceiling, ends.ceiling)
        tighter = packed.unpack(-lower, upper, best)
        if tighter.empty:
            return Outcome(bounds, "infeasible", "regions")
        best = tighter
        mad = float(best.width.mean()) if wanted == slice(None) else None
        run.step(f"regions: {search.examined:,} boxes", mad=mad)
        journal.offer(best, state)
        if effort is not None and search.work >= effort:
            break
    if not search.finished:
        return Outcome(best, "stopped", "regions")
    sought = np.isfinite(search.scale)
    gaps = search.ceiling[:, sought] - search.reached[:, sought]
    if np.all(gaps <= _EXACT * search.scale[sought]):
        return Outcome(best, "exact", "regions")
    is_tight = network.is_smooth and np.all(gaps <= SMOOTH_TOLERANCE * search.scale[sought])
    return Outcome(best, "valid", "regions", SMOOTH_TOLERANCE if is_tight else None)
