"""Each procedure by name, with the choice of its engine."""

from dataclasses import replace

from relumip.errors import InputError, argument
from relumip.geometry.loading import kernels_ready
from relumip.network.bounds import Bounds, stability
from relumip.network.ir import Network
from relumip.run import Run
from relumip.tightening.crown import tighten_crown
from relumip.tightening.interval import tighten_intervals
from relumip.tightening.method import Journal, Outcome
from relumip.tightening.milps import Budget, tighten_milps
from relumip.tightening.regions import MAX_INPUTS, tighten_regions
from relumip.tightening.rr import outputs_restrict_inputs, tighten_rr
from relumip.tightening.settings import Settings
from relumip.tightening.subproblem import Scheme

#: Up to this many free inputs, working in the input space beats a MILP for each bound.
FEW_INPUTS = 6

# What `auto` may spend, in counted work, when no time limit is given.
_BOXES = 40_000
_LP_WORK = 1e8
_MILP_WORK = 1e6
_MILP_NODES = 200
#: A pass of LPs is repeated while it narrows the bounds by this share.
_PAYING = 0.05
_MAX_LP_PASSES = 4


def free_inputs(network: Network, bounds: Bounds) -> int:
    return int((bounds[network.inputs].width > 0).sum())


def n_unstable(network: Network, bounds: Bounds) -> int:
    """A smooth neuron is never stable."""
    dead, active, _ = stability(bounds)
    return network.n_neurons - int(((dead | active) & network.is_relu).sum())


def suits_regions(network: Network, bounds: Bounds) -> bool:
    return free_inputs(network, bounds) <= FEW_INPUTS


def check_smooth(network: Network, bounds: Bounds, settings: Settings) -> None:
    """Refuse a chain that needs a MILP of a smooth network, before any of it has run."""
    if not network.is_smooth:
        return
    steps = set(settings.steps)
    n_free = free_inputs(network, bounds)
    exact = sorted(steps & {"lr", "no-r"})
    others = f"{argument('proc', 'no-r')}, lr, rr or auto"
    if n_free > MAX_INPUTS:
        others = f"{argument('proc', 'auto')}, rr or crown"
    if "semi-rr" in steps:
        asked = "semi-rr"
        way_out = f"use {others}"
    elif exact and n_free > MAX_INPUTS:
        asked = f"{exact[0]} with {n_free} free inputs"
        way_out = f"use {others}, or fix inputs until at most {MAX_INPUTS} are free"
    elif settings.engine == "milp" and (exact or "auto" in steps):
        asked = argument("engine", "milp")
        way_out = f"use {argument('engine', 'auto')}"
    else:
        return
    layer, activation = network.smooth_layers[0]
    name = network.layer_names[network.layers.index(layer)]
    raise InputError(
        f"{network.name}: {asked} needs a MILP, which cannot hold a smooth function such as the "
        f"{activation.name} of layer '{name}'; {way_out}"
    )


def apply(
    name: str, network: Network, bounds: Bounds, settings: Settings, run: Run, journal: Journal
) -> Outcome:
    """Run the procedure `name` once."""
    if name == "lrr":
        return tighten_intervals(network, bounds)
    if name == "crown":
        return tighten_crown(network, bounds, run)
    if name == "rr":
        return tighten_rr(network, bounds, run, journal)
    if name == "auto":
        return _auto(network, bounds, settings, run, journal)
    if name == "semi-rr":
        slabs = (
            settings.engine != "milp"
            and suits_regions(network, bounds)
            and kernels_ready("regions", run)
        )
        budget = Budget(settings.limit, slabs=slabs)
        return tighten_milps(network, bounds, run, journal, "semi-rr", budget)
    return _exact(network, bounds, settings, run, journal, forward_only=name == "lr")


def _exact(
    network: Network,
    bounds: Bounds,
    settings: Settings,
    run: Run,
    journal: Journal,
    forward_only: bool,
) -> Outcome:
    n_free = free_inputs(network, bounds)
    if settings.engine == "regions" and n_free > MAX_INPUTS:
        raise InputError(
            f"{network.name}: the regions engine takes up to {MAX_INPUTS} free inputs, "
            f"not {n_free}; use {argument('engine', 'milp')} or auto"
        )
    if settings.engine == "regions" or (
        settings.engine == "auto" and (network.is_smooth or suits_regions(network, bounds))
    ):
        run.note(f"{network.name}: {n_free} free inputs, so the regions engine")
        seconds = settings.limit and 2 * network.n_nodes * settings.limit
        return tighten_regions(
            network, bounds, run, forward_only=forward_only, seconds=seconds, journal=journal
        )
    if settings.engine == "auto" and not journal.resume:
        run.note(f"{network.name}: {n_free} free inputs, so MILPs, from cheaper bounds")
        outcome = tighten_crown(network, bounds, run)
        if outcome.status == "valid" and not forward_only:
            outcome = tighten_rr(
                network, outcome.bounds, run, _without_state(journal), thrifty=True
            )
        if outcome.status != "valid":
            return outcome
        bounds = outcome.bounds
    scheme: Scheme = "lr" if forward_only else "no-r"
    return tighten_milps(network, bounds, run, journal, scheme, Budget(settings.limit))


def _auto(
    network: Network, bounds: Bounds, settings: Settings, run: Run, journal: Journal
) -> Outcome:
    """From cheap to expensive. A time limit lifts the caps on work."""
    outcome = tighten_crown(network, bounds, run)
    if outcome.status != "valid":
        return outcome
    timed = run.remaining < float("inf")
    if settings.engine != "milp" and suits_regions(network, bounds):
        run.note(f"{network.name}: few inputs, so the regions engine")
        # It starts from the looser bounds: tighter ones would only be more constraints to it.
        found = tighten_regions(
            network,
            bounds,
            run,
            forward_only=False,
            effort=None if timed else _BOXES,
            journal=journal,
        )
        if found.status == "infeasible":
            return found
        merged = found.bounds.intersect(outcome.bounds)
        if merged.empty:
            return replace(found, status="infeasible")
        status = "valid" if found.status == "stopped" and not run.over else found.status
        return Outcome(merged, status, "regions", found.tolerance)
    outcome = repeat_lps(
        network, outcome, run, _without_state(journal), float("inf") if timed else _LP_WORK
    )
    if network.is_smooth:
        return outcome
    work = network.weights.nnz * n_unstable(network, outcome.bounds)
    if outcome.status != "valid" or not work or (work > _MILP_WORK and not timed):
        return outcome
    run.note(f"{network.name}: MILPs of up to {_MILP_NODES} nodes, for as long as they pay")
    budget = Budget(settings.limit, _MILP_NODES)
    return tighten_milps(network, outcome.bounds, run, _without_state(journal), "lr", budget)


def repeat_lps(
    network: Network, outcome: Outcome, run: Run, journal: Journal, work: float
) -> Outcome:
    """Thrifty passes of RR while they pay, and fit in `work`: weights times unstable neurons."""
    for _ in range(_MAX_LP_PASSES):
        before = outcome.bounds
        needed = network.weights.nnz * n_unstable(network, before)
        work -= needed
        if outcome.status != "valid" or not needed or work < 0:
            break
        outcome = tighten_rr(network, before, run, journal, thrifty=True)
        gain = 1 - outcome.bounds.width.sum() / before.width.sum()
        run.note(f"{network.name}: a pass of LPs narrowed the bounds by {gain:.1%}")
        if gain < _PAYING or not outputs_restrict_inputs(network, before):
            break
    return outcome


def _without_state(journal: Journal) -> Journal:
    """For a step that saves its bounds, but starts over from them."""
    return Journal(offer=lambda bounds, _: journal.offer(bounds, dict))
