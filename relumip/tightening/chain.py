"""Runs a chain of procedures on a network, from LRR."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.network.tightened import Tightened
from relumip.run import Run
from relumip.tightening.checkpoint import Checkpoint, Saved
from relumip.tightening.interval import initial_bounds
from relumip.tightening.method import Journal, Outcome, State
from relumip.tightening.procedures import apply, check_smooth
from relumip.tightening.settings import Settings


def tighten_network(
    network: Network,
    domain: Domain,
    settings: Settings,
    run: Run,
    *,
    checkpoint: Path | None = None,
    on_save: Callable[[Tightened], None] = lambda tightened: None,
) -> Tightened:
    """With a `checkpoint`, the run saves as it goes, and carries on from an earlier one's."""
    started = time.monotonic()
    preparing = run.preparing[0]

    def result(outcome: Outcome) -> Tightened:
        seconds = time.monotonic() - started - (run.preparing[0] - preparing)
        names = network.name, network.sha256, network.layer_names, network.sizes
        facts = settings.proc, outcome.engine, outcome.status, seconds
        activations = tuple(activation.name for activation in network.activations)
        bounds = Bounds.join([outcome.bounds])
        return Tightened(*names, domain, bounds, *facts, activations, outcome.tolerance)

    def offer(step: int, bounds: Bounds, state: Callable[[], State]) -> None:
        if store is not None and store.offer(step, bounds, state):
            on_save(result(Outcome(bounds, "stopped", settings.engine)))

    outcome = initial_bounds(network, domain)
    check_smooth(network, outcome.bounds, settings)
    store = Checkpoint(checkpoint, network, domain, settings, run) if checkpoint else None
    saved = store.load() if store else None
    if saved is not None:
        run.notify(f"carrying on from {checkpoint}, which an earlier run left")
    saved = saved or Saved(0, outcome.bounds)
    bounds = saved.bounds
    cut_short = False
    for step, name in list(enumerate(settings.steps))[saved.step :]:
        if outcome.status in ("exact", "infeasible"):
            break
        if run.over:
            outcome = Outcome(bounds, "stopped", outcome.engine)
            break
        journal = Journal(saved.state if step == saved.step else {}, partial(offer, step))
        outcome = apply(name, network, bounds, settings, run, journal)
        bounds = outcome.bounds
        cut_short = cut_short or outcome.status == "stopped"
    if cut_short and outcome.status == "valid":
        outcome = Outcome(bounds, "stopped", outcome.engine)
    if store is not None and not run.interrupted:
        store.remove()
    return result(outcome)
