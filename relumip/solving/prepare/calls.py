"""Tightens each call's network on its own, once for each distinct domain."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from relumip.arrays import Indices
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.terms import term_bounds
from relumip.network.tightened import Tightened
from relumip.problem.model import Call, Problem
from relumip.run import Run
from relumip.solving.prepare.derive import propagator_for
from relumip.solving.prepare.known import Infeasible, Known, end_nodes, interval_text
from relumip.solving.prepare.propagate import MEETING
from relumip.solving.prepare.store import Store
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import Settings

#: A domain counts as new when the calls before it have narrowed an input by this share.
_NARROWER = 0.05
#: Files from these procedures are no reason to skip a better one.
_CHEAP = ("lrr", "crown")
#: Under a time limit, tightening leaves the rest of it to the search.
_SHARE_OF_TIME = 0.5


def tighten_calls(
    problem: Problem, known: Known, settings: Mapping[Call, Settings], store: Store, run: Run
) -> Known:
    propagator = propagator_for(problem, known.columns)
    nodes: dict[Call, Bounds] = {}
    done: dict[object, Bounds] = {}
    phase = run.within(_SHARE_OF_TIME * run.remaining)
    calls = [call for call in known.nodes if call in settings]
    weights = np.array([call.network.weights.nnz + 1 for call in calls])
    shares_of_rest = weights / np.cumsum(weights[::-1])[::-1]

    def tighten(call: Call, domain: Domain, columns: Bounds) -> Bounds:
        network, chosen = call.network, settings[call]
        files = store.covering(network, Domain(columns[call.inputs], columns[call.outputs]))
        if not any(file.procedure not in _CHEAP or file.procedure == chosen.proc for file in files):
            own = phase.within(phase.remaining * shares_of_rest[len(nodes)])
            labelled = own.prefixed(f"call {len(nodes) + 1} of {len(calls)}, ")
            files.append(tighten_network(network, domain, chosen, labelled))
            if call.source is not None:
                store.save(files[-1])
        return _combined(problem, call, files, columns)

    def bound(call: Call) -> tuple[Indices, Bounds]:
        run.check()
        if call.term is not None:
            nodes[call] = term_bounds(call.term, propagator.columns[call.inputs])
            return call.outputs, nodes[call][call.network.outputs]
        now, before = propagator.columns[call.inputs], known.columns[call.inputs]
        narrower = np.any(now.width < (1 - _NARROWER) * before.width)
        columns = propagator.columns if narrower else known.columns
        domain = _domain(call, columns, known.nodes[call])
        ends = Bounds.join([domain.inputs, domain.outputs])
        key = (call.network.sha256, settings[call], ends.lower.tobytes(), ends.upper.tobytes())
        if key not in done:
            done[key] = tighten(call, domain, columns)
        nodes[call] = done[key]
        return call.ends, nodes[call][end_nodes(call)]

    propagator.cut_in_order(calls, lambda call: call.inputs, bound)
    if propagator.infeasible:
        raise Infeasible(known.columns)
    run.check()
    return replace(known, columns=propagator.columns, nodes=known.nodes | nodes)


def _domain(call: Call, columns: Bounds, reach: Bounds) -> Domain:
    """An output's bound that only repeats the network's own reach is left open.

    One that misses the reach, but which the propagator took to meet it, is moved onto it.
    """
    wanted, own = columns[call.outputs], reach[call.network.outputs]
    if own.widened(MEETING * own.size).intersect(wanted).width.min() >= 0:
        wanted = Bounds(np.minimum(wanted.lower, own.upper), np.maximum(wanted.upper, own.lower))
    lower = np.where(wanted.lower > own.lower, wanted.lower, -np.inf)
    upper = np.where(wanted.upper < own.upper, wanted.upper, np.inf)
    return Domain(columns[call.inputs], Bounds(lower, upper), "problem")


def _combined(problem: Problem, call: Call, files: list[Tightened], columns: Bounds) -> Bounds:
    bounds = files[0].bounds
    for file in files[1:]:
        bounds = bounds.intersect(file.bounds)
    if bounds.empty or any(file.status == "infeasible" for file in files):
        wanted = files[-1].domain.outputs
        ends = " and ".join(
            f"{problem.column_labels[column].name} must be {interval_text(low, high, 5)}"
            for column, low, high in zip(call.outputs, wanted.lower, wanted.upper, strict=True)
            if np.isfinite([low, high]).any()
        )
        reason = ends and f"{call.label.place}: {ends}, which none of its allowed inputs reaches"
        raise Infeasible(columns, reason)
    return bounds
