"""The two strategies: `plain`, the paper's, and `auto`, which chooses a method for each call."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from relumip.arrays import Indices
from relumip.geometry.loading import kernels_ready
from relumip.problem.model import Call
from relumip.run import Stopped
from relumip.scip.milp import Answer
from relumip.solving import thresholds
from relumip.solving.job import Job
from relumip.solving.prepare.convexity import convex_terms
from relumip.solving.prepare.known import Known
from relumip.solving.search.assemble import Form, assemble
from relumip.solving.search.curves import make_shapes
from relumip.solving.search.forms import choose_forms, count_binaries, explain, without_branching
from relumip.solving.search.graphs import kernels_in_time, make_graphs, work_for
from relumip.solving.search.merging import Merged, merge_calls
from relumip.solving.search.neurons import search_neurons, suits_tableau
from relumip.solving.search.rounds import narrowed, tighten_in_rounds
from relumip.solving.search.single import search_single
from relumip.solving.search.tree import Plan
from relumip.tightening.procedures import n_unstable

if TYPE_CHECKING:
    from relumip.geometry.graph import Graph

# SCIP's own cuts and heuristics cost far more on networks than they gain. Reliability
# branching with one probe beats both pure pseudo-costs and priorities by layer. Partition
# formulations shrink the tree, but their larger LPs take back the time.
_BIG_M = Plan(
    ("fast", "off", "off"),
    {
        "branching/relpscost/maxreliable": 1,
        "conflict/enable": False,
        "lp/pricing": "d",
    },
    guided=True,
    own_tree=True,
)
_BRANCHING = Plan(("fast", "off", "off"), {"nodeselection/bfs/stdpriority": 1_000_000}, guided=True)


def plain(job: Job) -> Answer | None:
    job.tighten(dict.fromkeys(job.problem.calls, "auto"))
    return job.search(assemble(job.problem, job.tightened, run=job.run), Plan())


def auto(job: Job) -> Answer | None:
    """None if the solve ended without a search."""
    problem, run = job.problem, job.run
    if not problem.calls:
        return plain(job)
    if job.incumbent.closed and job.options.write is None:
        run.note("the solution has reached the bound, so no search is needed")
        return None
    if not job.is_tightened:
        job.tighten(_procedures(job, choose_forms(problem, job.tightened, run)))
    forms = choose_forms(problem, job.tightened, run)
    explain(job.tightened, forms, run)
    unbranched = without_branching(forms)
    if forms == unbranched or "branching" in unbranched.values():
        return _solve_with(job, forms)
    return _quick_first(
        job,
        count_binaries(job.tightened, unbranched),
        big_m=partial(_solve_with, job, unbranched),
        otherwise=partial(_solve_with, job, forms),
    )


def _quick_first(
    job: Job,
    n_binaries: int,
    big_m: Callable[[int], Answer | None],
    otherwise: Callable[[], Answer | None],
) -> Answer | None:
    """A small problem gets a few nodes of `big_m`, before a method that must load the kernels."""
    if n_binaries <= thresholds.QUICK_NEURONS:
        job.run.note(
            f"only {n_binaries} neurons are unstable, so the big-M formulation gets "
            f"{thresholds.QUICK_NODES} nodes first"
        )
        answer = big_m(thresholds.QUICK_NODES)
        if answer is None or answer.status != "stopped" or job.done or job.run.over:
            return answer
    return otherwise()


def _solve_with(job: Job, forms: Mapping[Call, Form], nodes: int | None = None) -> Answer | None:
    problem, run, known = job.problem, job.run, job.tightened
    if job.narrowed is not None:
        known = narrowed(problem, known, forms, np.arange(len(job.narrowed)), job.narrowed, run)
    if "branching" in forms.values() and not kernels_in_time(work_for(forms), run):
        forms = without_branching(forms)
        if "branching" in forms.values() and not kernels_ready(work_for(forms), run):
            raise Stopped
    merged = merge_calls(problem, known, forms, run)
    answer = _search(job, merged, nodes)
    if merged.calls and _is_left_open(job, answer):
        run.note("the merged calls were too coarse for a proof, so they are merged more finely")
        answer = _search(job, merge_calls(problem, known, forms, run, finely=True), nodes)
    return answer


def _is_left_open(job: Job, answer: Answer | None) -> bool:
    """Whether a search ran out of nodes without a proof, and not for want of narrower ranges."""
    incumbent = job.incumbent
    if answer is None or answer.status not in ("optimal", "infeasible") or job.options.scip_limits:
        return False
    if job.done or incumbent.blur or incumbent.bound == np.inf:
        return False
    incumbent.measure(finished=True)
    is_open = not incumbent.closed
    incumbent.measure()
    return is_open


def _search(job: Job, merged: Merged, nodes: int | None) -> Answer | None:
    """Tighten in rounds, and then search by the method that suits the forms."""
    problem, known, forms, run = merged.problem, merged.known, merged.forms, job.run
    graphs = make_graphs(problem, known, [c for c in forms if forms[c] == "branching"], run)
    if len(graphs) == 1 and not job.problem.hulls:
        search_single(job, problem, known, *graphs[0])
        if job.incumbent.closed:
            return None
    if merged.calls:
        _try_best_points(job, merged, graphs)
    convex = set() if merged.calls else convex_terms(problem, known.columns)
    if any(form != "table" and call not in convex for call, form in forms.items()):
        with job.tightening():
            known = tighten_in_rounds(problem, known, forms, graphs, job.incumbent, run)
        job.searched = known.columns[: job.problem.linear.n_columns]
    if job.incumbent.closed:
        return None
    if graphs:
        plan = replace(_BRANCHING, graphs=graphs)
    else:
        plan = _plan_for_big_m(job, known, forms, brief=nodes is not None)

    def by_scip(limit: int | None) -> Answer:
        assembly = replace(assemble(problem, known, forms, run), merged=merged.calls)
        shapes = make_shapes(problem, known, assembly, run)
        return job.search(assembly, replace(plan, shapes=shapes, nodes=limit))

    def by_tableau() -> Answer | None:
        return None if search_neurons(job, problem, known) else by_scip(None)

    may_leave_scip = plan.own_tree and nodes is None and not job.problem.hulls
    if may_leave_scip and suits_tableau(job, problem, known, forms):
        return _quick_first(job, count_binaries(known, forms), by_scip, by_tableau)
    return by_scip(nodes)


def _try_best_points(job: Job, merged: Merged, graphs: Sequence[tuple[Indices, "Graph"]]) -> None:
    """Search from where each merged graph's part of the cost is least.

    A difference of networks has many shallow valleys, so the first local search seldom finds it.
    """
    incumbent, cost, box = job.incumbent, merged.problem.linear.cost, merged.known.columns
    point = box.nearest_zero
    if incumbent.values is not None:
        point[: len(incumbent.values)] = incumbent.values
    has_moved = False
    for columns, graph in job.run.checked(graphs):
        is_priced = cost[columns[columns >= incumbent.model.n_columns]].any()
        if is_priced and graph.enclose(box[columns]) is not None:
            points = graph.outline()
            if len(points):
                point[columns] = points[np.argmin(points @ cost[columns])]
                has_moved = True
    if has_moved:
        job.heuristic.local.walk(incumbent.completed(point), max_steps=10)


def _plan_for_big_m(job: Job, known: Known, forms: Mapping[Call, Form], *, brief: bool) -> Plan:
    if all(form == "table" for form in forms.values()):
        return Plan()
    n_neurons = count_binaries(known, forms)
    if not n_neurons or n_neurons < np.count_nonzero(job.problem.linear.integer):
        if any(call.network.is_smooth and forms[call] == "big-M" for call in forms):
            return _BRANCHING
        job.run.note(
            "the neurons' binaries are the lesser part of the MILP, so SCIP keeps its own settings"
        )
        return Plan(guided=True)
    longest = max(np.diff(c.network.weights.indptr).max() for c in forms if forms[c] == "big-M")
    if brief or longest > thresholds.IDEAL_TERMS:
        return _BIG_M
    return replace(_BIG_M, ideal_cuts=True)


def _procedures(job: Job, forms: Mapping[Call, Form]) -> dict[Call, str]:
    """Only the big-M formulation has a use for bounds on neurons, and a table has none for any."""
    options = job.options
    if options.write is not None:
        return dict.fromkeys(forms, "auto")
    deep = [call for call in forms if forms[call] == "big-M" and len(call.network.sizes) > 3]
    # With more inputs than neurons, these hardly restrain each other, and LPs add little to crown.
    deep = [call for call in deep if job.tightened.n_free(call) <= call.network.n_neurons]
    work = {c: c.network.weights.nnz * n_unstable(c.network, job.tightened.nodes[c]) for c in deep}
    affordable = sum(work.values()) <= thresholds.LP_WORK
    is_asked = options.proc is not None or options.bounds_dir is not None
    return {
        call: "crown,rr" if affordable and work.get(call) else "crown"
        for call in forms
        if is_asked or forms[call] != "table"
    }
