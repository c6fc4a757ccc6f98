"""The two strategies: `plain`, the paper's, and `auto`, which chooses a method for each call."""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from relumip.errors import SolverError
from relumip.problem.model import Call, Problem
from relumip.run import Run
from relumip.scip.milp import Answer
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.options import Options
from relumip.solving.prepare.calls import tighten_calls
from relumip.solving.prepare.known import Known
from relumip.solving.prepare.store import Store
from relumip.solving.search.assemble import Assembly, Form, assemble
from relumip.solving.search.graphs import make_graphs
from relumip.solving.search.rounds import tighten_in_rounds
from relumip.solving.search.tree import TOLERANCE, Plan, search
from relumip.tightening.procedures import FEW_INPUTS, n_unstable
from relumip.tightening.regions import MAX_INPUTS, MAX_NODES
from relumip.tightening.settings import Settings

#: A call with this few unstable neurons is cheaper to branch on by its binaries.
_FEW_NEURONS = 6
#: With this few in all, formulation (4) may well be solved before the kernels would have loaded.
_QUICK_NEURONS, _QUICK_NODES = 48, 200
#: Beyond `FEW_INPUTS`, branching on inputs needs this many unstable neurons for each, to pay.
_NEURONS_PER_INPUT = 8
#: The kernels keep a number for each pair of a call's nodes.
_MAX_PAIRS = 1e8
#: Weights times unstable neurons, over all calls, up to which LPs tighten the neurons.
_LP_WORK = 1e8
#: The ideal cuts are as long as a neuron's row. Beyond this length they slow the LP more than they
#: help.
_IDEAL_TERMS = 64

# SCIP's own cuts and heuristics cost far more on networks than they gain (see docs/solving.md).
_BIG_M = Plan(
    ("fast", "off", "off"),
    {
        "branching/relpscost/maxreliable": 1,
        "conflict/enable": False,
        "presolving/maxrestarts": 0,
        "lp/pricing": "d",
    },
    guided=True,
)
_BRANCHING = Plan(("fast", "off", "off"), {"nodeselection/bfs/stdpriority": 1_000_000}, guided=True)


@dataclass
class Job:
    """One problem being solved. `tightened` is for the calls alone: it rests on no cut-off.

    A `probe` only asks whether there is a solution, and ends at the first. `save` writes the MILP.
    """

    problem: Problem
    options: Options
    store: Store
    run: Run
    tightened: Known
    incumbent: Incumbent
    save: Callable[[Known], None]
    probe: bool = False
    is_tightened: bool = False
    tightening_seconds: float = 0.0

    def __post_init__(self) -> None:
        self.heuristic = Heuristic(self.incumbent, self.tightened, self.run)

    @property
    def done(self) -> bool:
        return self.incumbent.closed or (self.probe and self.incumbent.focus is not None)

    @contextlib.contextmanager
    def tightening(self) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        finally:
            self.tightening_seconds += time.monotonic() - started

    def tighten(self, default: Mapping[Call, str]) -> None:
        if self.is_tightened:
            return
        by_name = {proc: self.options.settings(proc) for proc in set(default.values())}
        cheap = Settings("crown")
        settings = {c: cheap if c.source is None else by_name[proc] for c, proc in default.items()}
        with self.tightening():
            self.tightened = tighten_calls(
                self.problem, self.tightened, settings.__getitem__, self.store, self.run
            )
        self.is_tightened = True
        self.incumbent.take_box(self.tightened)
        self.save(self.tightened)

    def search(self, assembly: Assembly, plan: Plan) -> Answer:
        """If SCIP fails, or its solution does not hold up, it runs again with more care."""
        limits = [limit for limit in (plan.nodes, self.options.nodes) if limit is not None]
        first = replace(
            plan,
            parameters={**plan.parameters, **self.options.scip},
            nodes=min(limits, default=None),
        )
        if self.probe:
            first = replace(first, parameters={**first.parameters, "limits/solutions": 1})
        careful = {"numerics/feastol": 0.1 * TOLERANCE, "limits/gap": 0, **first.parameters}
        try:
            answer = search(assembly, first, self.incumbent, self.heuristic, self.run)
            if (
                self.done
                or self.incumbent.blur
                or answer.status not in ("optimal", "unbounded")
                or self.options.scip_limits
            ):
                return answer
            self.run.note(
                "SCIP's solution did not hold up, so it runs again with a tighter tolerance"
            )
        except SolverError as error:
            self.run.warn(f"{error}; trying again with other settings")
            careful = {"numerics/feastol": 10 * TOLERANCE, **first.parameters}
        second = replace(first, levels=("off", "off", "off"), parameters=careful)
        return search(assembly, second, self.incumbent, self.heuristic, self.run)


def plain(job: Job) -> Answer | None:
    job.tighten(dict.fromkeys(job.problem.calls, "auto"))
    return job.search(assemble(job.problem, job.tightened, run=job.run), Plan())


def auto(job: Job) -> Answer | None:
    """None if the solve ended without a search."""
    problem, incumbent, options = job.problem, job.incumbent, job.options
    if not problem.calls:
        return plain(job)
    if incumbent.closed and options.write is None:
        job.run.note("the local search reached the bound, so no search is needed")
        return None
    forms = _choose_forms(problem, job.tightened, job.run)
    job.tighten(_procedures(job, forms))
    forms = _choose_forms(problem, job.tightened, job.run)
    _explain(job, forms)
    unbranched: dict[Call, Form] = {
        c: "big-M" if form == "branching" else form for c, form in forms.items()
    }
    if "branching" not in forms.values():
        return _solve_with(job, forms, None)
    unstable = sum(
        n_unstable(c.network, job.tightened.nodes[c]) for c in forms if unbranched[c] == "big-M"
    )
    if unstable <= _QUICK_NEURONS:
        job.run.note(
            f"only {unstable} neurons are unstable, so formulation (4) gets "
            f"{_QUICK_NODES} nodes first"
        )
        answer = _solve_with(job, unbranched, _QUICK_NODES)
        if answer is None or answer.status != "stopped" or job.done or job.run.over:
            return answer
    return _solve_with(job, forms, None)


def _solve_with(job: Job, forms: Mapping[Call, Form], nodes: int | None) -> Answer | None:
    problem, run = job.problem, job.run
    graphs = make_graphs(problem, job.tightened, [c for c in forms if forms[c] == "branching"], run)
    if graphs is None:
        run.note("the kernels are not compiled yet, and time is short, so formulation (4) is used")
        forms, graphs = (
            {c: "big-M" if form == "branching" else form for c, form in forms.items()},
            [],
        )
    with job.tightening():
        known = tighten_in_rounds(problem, job.tightened, forms, graphs, job.incumbent, run)
    if job.incumbent.closed:
        return None
    plan = (
        replace(_BRANCHING, graphs=graphs)
        if graphs
        else _plan_for_big_m(job, known, forms, nodes is not None)
    )
    return job.search(assemble(problem, known, forms, run), replace(plan, nodes=nodes))


def _plan_for_big_m(job: Job, known: Known, forms: Mapping[Call, Form], brief: bool) -> Plan:
    own = [call for call in forms if forms[call] == "big-M"]
    n_neurons = sum(n_unstable(call.network, known.nodes[call]) for call in own)
    if not n_neurons or n_neurons < np.count_nonzero(job.problem.linear.integer):
        job.run.note(
            "the neurons' binaries are the lesser part of the MILP, so SCIP keeps its own settings"
        )
        return Plan(guided=True)
    if brief or max(np.diff(call.network.weights.indptr).max() for call in own) > _IDEAL_TERMS:
        return _BIG_M
    job.run.note("the neurons' rows are short, so the root gets the cuts of Anderson et al.")
    return replace(_BIG_M, ideal_cuts=True)


def _choose_forms(problem: Problem, known: Known, run: Run) -> dict[Call, Form]:
    forms: dict[Call, Form] = {}
    pairs = sum(
        call.network.n_nodes**2 for call in problem.calls if call.network.n_nodes <= MAX_NODES
    )
    for call in run.checked(problem.calls):
        network, n_free = call.network, known.n_free(call)
        unstable = n_unstable(network, known.nodes[call])
        few_inputs = n_free <= FEW_INPUTS or (
            n_free <= MAX_INPUTS and unstable >= _NEURONS_PER_INPUT * n_free
        )
        forms[call] = "big-M"
        if n_free == 1 and unstable > 1:
            forms[call] = "breakpoints"
        elif (
            n_free
            and few_inputs
            and unstable > _FEW_NEURONS
            and network.n_nodes <= MAX_NODES
            and pairs <= _MAX_PAIRS
        ):
            forms[call] = "branching"
    return forms


def _procedures(job: Job, forms: Mapping[Call, Form]) -> dict[Call, str]:
    """Only formulation (4) has a use for bounds on neurons."""
    if job.options.write is not None:
        return dict.fromkeys(forms, "auto")
    own = [call for call in forms if forms[call] == "big-M" and len(call.network.sizes) > 3]
    work = {
        call: call.network.weights.nnz * n_unstable(call.network, job.tightened.nodes[call])
        for call in own
    }
    dear = {call for call in own if work[call] and sum(work.values()) <= _LP_WORK}
    return {call: "crown,rr" if call in dear else "crown" for call in forms}


def _explain(job: Job, forms: Mapping[Call, Form]) -> None:
    methods = {
        "big-M": "formulation (4), branching on neurons",
        "breakpoints": "a breakpoint model",
        "branching": "branching on inputs",
    }
    known = job.tightened
    kinds = Counter(
        (c.network.name, known.n_free(c), n_unstable(c.network, known.nodes[c]), forms[c])
        for c in job.run.checked(forms)
    )
    for (name, n_free, unstable, form), count in kinds.items():
        calls = f" in {count} calls" if count > 1 else ""
        job.run.note(
            f"{name}{calls}: free inputs {n_free}, unstable neurons {unstable}, so {methods[form]}"
        )
