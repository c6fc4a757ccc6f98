"""Which form each call takes in the search."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from relumip.arrays import Mask
from relumip.problem.model import Call, Problem
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.prepare.convexity import node_temptations, temptations
from relumip.solving.prepare.known import Known
from relumip.solving.search.assemble import Form
from relumip.tightening.procedures import FEW_INPUTS, n_unstable
from relumip.tightening.regions import MAX_INPUTS

_METHODS = {
    "table": "a table",
    "big-M": "the big-M formulation, branching on neurons",
    "breakpoints": "a breakpoint model",
    "branching": "branching on inputs",
}


def is_table(problem: Problem, known: Known, call: Call) -> bool:
    """Whether the call's inputs follow from integers with few combinations."""
    return call in known.tables(problem).roots


def choose_forms(problem: Problem, known: Known, run: Run) -> dict[Call, Form]:
    in_all = sum(n_unstable(c.network, known.nodes[c]) for c in run.checked(problem.calls))
    max_inputs = FEW_INPUTS if in_all <= thresholds.TABLEAU_NEURONS else MAX_INPUTS
    forms = {call: _form(problem, known, call, max_inputs) for call in run.checked(problem.calls)}
    wide = [c for c in forms if c.network.is_smooth and known.n_free(c) > FEW_INPUTS]
    tempted = temptations(problem, known.columns) if wide else np.empty(0, dtype=bool)
    for call in run.checked(wide):
        if _has_few_curves(known, call, tempted[call.outputs], max_inputs):
            forms[call] = "big-M"
    return forms


def _has_few_curves(known: Known, call: Call, outputs: Mask, max_inputs: int) -> bool:
    """Each smooth neuron that an output in use draws on is a dimension, as an input is."""
    network, bounds, n_free = call.network, known.nodes[call], known.n_free(call)
    tempted = node_temptations(network, bounds, outputs)
    n_curves = sum(int(tempted[layer].any(axis=1).sum()) for layer, _ in network.smooth_layers)
    n_binaries = n_unstable(network, bounds) - _n_smooth(call)
    if _has_few_inputs(n_free, n_binaries, max_inputs):
        return False
    return n_curves <= max(n_free, n_binaries)


def _has_few_inputs(n_free: int, unstable: int, max_inputs: int) -> bool:
    return n_free <= FEW_INPUTS or (
        n_free <= max_inputs and unstable >= thresholds.NEURONS_PER_INPUT * n_free
    )


def _form(problem: Problem, known: Known, call: Call, max_inputs: int) -> Form:
    if is_table(problem, known, call):
        return "table"
    n_free, unstable = known.n_free(call), n_unstable(call.network, known.nodes[call])
    if call.network.is_smooth:
        return "branching" if call.term is None else "big-M"
    if n_free == 1 and unstable > 1:
        return "breakpoints"
    few_inputs = _has_few_inputs(n_free, unstable, max_inputs)
    return "branching" if few_inputs and unstable > thresholds.FEW_NEURONS else "big-M"


def _n_smooth(call: Call) -> int:
    return sum(layer.stop - layer.start for layer, _ in call.network.smooth_layers)


def without_branching(forms: Mapping[Call, Form]) -> dict[Call, Form]:
    """Smooth calls keep their form: neuron by neuron, even a small one takes long."""
    return {
        call: "big-M" if form == "branching" and not call.network.is_smooth else form
        for call, form in forms.items()
    }


def count_binaries(known: Known, forms: Mapping[Call, Form]) -> int:
    """The unstable ReLU neurons of the calls in the big-M formulation."""
    calls = [call for call in forms if forms[call] == "big-M" and call.term is None]
    return sum(n_unstable(call.network, known.nodes[call]) - _n_smooth(call) for call in calls)


def explain(known: Known, forms: Mapping[Call, Form], run: Run) -> None:
    """A line for each network and form, with the most free inputs and unstable neurons."""
    counts: Counter[tuple[str, Form]] = Counter()
    most: dict[tuple[str, Form], tuple[int, int]] = {}
    terms = {call for call in forms if call.term is not None and forms[call] == "big-M"}
    if terms:
        run.note(f"nonlinear terms: {len(terms)}, held by cuts and by branching on their arguments")
    for call in run.checked(call for call in forms if call not in terms):
        kind = call.network.name, forms[call]
        sizes = known.n_free(call), n_unstable(call.network, known.nodes[call])
        counts[kind] += 1
        most[kind] = max(most.get(kind, sizes), sizes)
    for (name, form), count in counts.items():
        n_free, unstable = most[name, form]
        calls = f" in {count} calls, at most" if count > 1 else ""
        run.note(
            f"{name}{calls}: free inputs {n_free}, unstable neurons {unstable}, so {_METHODS[form]}"
        )
