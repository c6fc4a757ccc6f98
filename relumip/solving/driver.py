"""From a problem to its checked result."""

import math
from dataclasses import asdict, replace
from typing import Any

from relumip.errors import InputError, argument
from relumip.network.bounds import statistics
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.solving.answer.check import check_solution, warn_of_edges
from relumip.solving.answer.conflict import find_conflict
from relumip.solving.answer.reasons import conflict_text
from relumip.solving.answer.result import Moment, Result
from relumip.solving.answer.solution import described, variable_values
from relumip.solving.decision import Decision
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.options import Options
from relumip.solving.prepare.known import Known


def solve_problem(problem: Problem, options: Options, run: Run) -> Result:
    started = run.elapsed
    if options.gap >= 1:
        run.warn(f"a gap of {options.gap:g} is {options.gap:.0%}; write 0.01 for 1%")
    _check_linear(problem, options)
    decision = Decision(problem, options, run)
    verdict = decision.verdict()
    solving = run.elapsed - started - decision.tightening
    sense = "maximize" if problem.maximize else "minimize"
    result = Result(status=verdict.status, seconds={}, reason=verdict.reason, sense=sense)
    if verdict.tightened is not None:
        result = replace(result, calls=_call_statistics(problem, verdict.tightened))
    if verdict.status == "infeasible":
        result = _with_conflict(result, problem, run)
    elif verdict.status == "unbounded":
        result = replace(
            result, reason="the objective improves without end; bound the variables in it"
        )
    elif verdict.incumbent is not None:
        result = _with_solution(result, problem, verdict.incumbent, verdict.bound, run)
    seconds = {"tighten": decision.tightening, "solve": max(0.0, solving), "total": run.elapsed}
    return replace(result, seconds={name: round(value, 6) for name, value in seconds.items()})


def _check_linear(problem: Problem, options: Options) -> None:
    """Refuse the options that need the whole problem as a MILP, if it is none."""
    call = next((call for call in problem.calls if call.network.is_smooth), None)
    if call is None or (options.write is None and options.strategy != "plain"):
        return
    names = dict.fromkeys(activation.name for _, activation in call.network.smooth_layers)
    cause = "is not piecewise linear" if call.term else f"has {' and '.join(names)} neurons"
    option = argument("strategy", "plain") if options.write is None else argument("write")
    raise InputError(
        f"{call.label.place}: {call.label.name} {cause}, so there is no MILP for {option}; "
        f"solve without {option}, or use only ReLU networks and products with binaries"
    )


def _call_statistics(problem: Problem, known: Known) -> tuple[dict[str, Any], ...]:
    calls = [call for call in problem.calls if call.source is not None]
    distinct = {known.nodes[call]: call.network for call in calls}
    figures = {
        nodes: asdict(statistics(network.layers, nodes, network.is_relu))
        for nodes, network in distinct.items()
    }
    return tuple({"name": call.label.name, **figures[known.nodes[call]]} for call in calls)


def _with_conflict(result: Result, problem: Problem, run: Run) -> Result:
    labels = find_conflict(problem, run)
    cause = conflict_text(problem, labels) if labels or not result.reason else ""
    reason = "; ".join(filter(None, (result.reason, cause)))
    return replace(result, reason=reason, conflict=tuple(label.name for label in labels))


def _with_solution(
    result: Result, problem: Problem, incumbent: Incumbent, bound: float, run: Run
) -> Result:
    now = incumbent.moment(bound)
    history = tuple(_no_tighter(moment, now, problem.maximize) for moment in incumbent.history)
    result = replace(result, objective=now.objective, bound=now.bound, history=(*history, now))
    values = incumbent.values
    if values is None:
        return result
    variables = variable_values(problem, values)
    check, fault = check_solution(problem, values, run)
    warn_of_edges(problem, values, run)
    result = replace(result, gap=_relative_gap(incumbent, bound), variables=variables, check=check)
    if fault:  # slacks and prices would describe a point that is no solution
        return replace(result, status="check_failed", reason=fault)
    return described(result, problem, values, run)


def _no_tighter(moment: Moment, last: Moment, maximize: bool) -> Moment:
    """A bound that was later put in doubt does not stay in the history."""
    if moment.bound is None or last.bound is None:
        return replace(moment, bound=None)
    return replace(moment, bound=(max if maximize else min)(moment.bound, last.bound))


def _relative_gap(incumbent: Incumbent, bound: float) -> float | None:
    """A difference within the floor counts as none."""
    objective = incumbent.objective
    difference = objective - bound
    if difference <= 0 or incumbent.gap * abs(objective) < difference <= incumbent.floor:
        return 0.0
    return difference / (abs(objective) or abs(bound)) if math.isfinite(difference) else None
