"""Checks a solution against the original ONNX files and the user's constraints."""

import math

import numpy as np

from relumip.arrays import Floats
from relumip.network.activation import PRODUCT, Activation
from relumip.problem.algebra import OF_TERMS
from relumip.problem.model import Call, Maximum, Problem
from relumip.run import Run
from relumip.solving.answer.result import Check
from relumip.solving.improve.mixing import hull_misses
from relumip.solving.prepare.derive import held_columns
from relumip.solving.prepare.sizes import FEASIBLE, broken_shares, column_sizes, violations
from relumip.text.listing import listing

_ON_EDGE = 1e-7
_NAMED = 4
_UNDERFLOW = 1e-300
#: The search's tolerance, with its room for rounding on top.
_ALLOWED = 2 * FEASIBLE
#: A violation above this share of a row's size, which only a coarse number type causes, is pointed
#: out.
_NOTICEABLE = 1e-4


def check_solution(problem: Problem, values: Floats, run: Run) -> tuple[Check | None, str]:
    """The check's figures, and why it failed, or an empty text.

    It starts from the user's variables alone, and knows nothing of the search or its ranges. The
    constraints must hold with the networks evaluated exactly, and each file must give those
    outputs, to within the rounding of its own number type.
    """
    variables = values[: problem.n_variables]
    exact = problem.complete(variables, _exact)
    fault = _unconfirmed(problem, exact, values)
    worst, mismatch = _network_error(problem, exact)
    fault = fault or mismatch or broken_constraint(problem, exact)
    replayed = problem.complete(variables, _replayed)
    broken = violations(problem, replayed)[: problem.n_constraints]
    if not np.isfinite(broken).all() or not np.isfinite(worst):
        return None, fault or "the networks' files give no finite outputs at the solution"
    shares = broken_shares(problem, problem.linear.columns, replayed)[0][: len(broken)]
    if not fault and shares.max(initial=0.0) > _NOTICEABLE:
        run.warn(
            "with the rounding of the networks' own number type, "
            f"{problem.row_labels[shares.argmax()].name} "
            f"is off by {broken[shares.argmax()]:.3g}; export them in a wider type to lessen that"
        )
    sources = [batch.calls[0].source for batch in problem.batches]
    independent = all(source is None or source.replay.independent for source in sources)
    return Check(worst, float(broken.max(initial=0.0)), independent), fault


def _network_error(problem: Problem, values: Floats) -> tuple[float, str]:
    worst, fault = 0.0, ""
    for batch in problem.batches:
        if (source := batch.calls[0].source) is not None:
            inputs, replay = values[batch.inputs], source.replay
            errors = np.abs(replay(inputs) - values[batch.outputs])
            worst = float(np.max([worst, errors.max()]))
            for i in np.flatnonzero(~np.all(errors <= replay.tolerance(inputs), axis=1))[:1]:
                fault = (
                    f"{replay.runner} differs by {errors[i].max():.3g} from the imported "
                    f"network at {batch.calls[i].label.name}"
                )
    return worst, fault


def broken_constraint(problem: Problem, values: Floats) -> str:
    """What a completed point breaks, or an empty text."""
    rows, columns = broken_shares(problem, held_columns(problem), values)
    if rows.max(initial=0.0) > _ALLOWED:
        label = problem.row_labels[rows.argmax()]
        amount = violations(problem, values)[rows.argmax()]
        return f"the solution breaks {label.name} ({label.place}) by {amount:.3g}"
    outside = (columns > _ALLOWED) | (problem.linear.integer & (values != np.rint(values)))
    for column in np.flatnonzero(outside):
        label = problem.column_labels[column]
        return f"{label.name} ({label.place}) cannot be {values[column]:.7g}, as in the solution"
    for (_, hull), miss in zip(problem.hulls, hull_misses(problem, values, Run()), strict=True):
        if not miss <= _ALLOWED:
            label = hull.label
            return f"the solution breaks {label.name} ({label.place}) by {miss:.3g} of a range"
    return ""


def _unconfirmed(problem: Problem, exact: Floats, values: Floats) -> str:
    """A term that has another value here than in the search, or an empty text."""
    terms = [call for call in problem.calls if call.term is not None]
    sizes = column_sizes(problem, values) if terms else values
    for call in terms:
        [column] = call.outputs
        if not abs(exact[column] - values[column]) <= FEASIBLE * sizes[column] + _UNDERFLOW:
            return (
                f"{call.label.name} ({call.label.place}) is {exact[column]:.7g} at the solution, "
                f"and not {values[column]:.7g}"
            )
    return ""


def _exact(call: Call, inputs: Floats) -> Floats:
    if call.term is None:
        return call.network.evaluate(inputs)
    return np.array([[_term_at(call.term, *point)] for point in inputs.tolist()])


def _term_at(term: Activation, x: float, other: float = 1.0) -> float:
    """By Python's own functions. A root's argument is under 0 only by a constraint's tolerance."""
    if term == PRODUCT:
        return x * other
    try:
        if term.name != "power":
            return OF_TERMS[term.name](x)
        return math.pow(x if float(term.parameter).is_integer() else max(x, 0.0), term.parameter)
    except (ValueError, OverflowError):
        return math.nan


def _replayed(call: Call, inputs: Floats) -> Floats:
    return _exact(call, inputs) if call.source is None else call.source.replay(inputs)


def edges(problem: Problem, values: Floats) -> dict[Call, list[str]]:
    """For each call of a network's file, the names of the inputs at the edge of its data.

    Those are at an end of the domain's box, or have a part in a face of its hull. An input that is
    given a number is not the solver's choice, and does not count.
    """
    numbers = {
        step.column: float(step.constants[0])
        for step in problem.definitions
        if isinstance(step, Maximum) and not step.matrix.nnz and len(step.constants) == 1
    }
    found: dict[Call, list[str]] = {}
    for call in problem.calls:
        if (surrogate := call.surrogate) is None:
            continue
        found[call] = []
        if call.domain is None:
            continue
        box, inputs = call.domain.inputs, values[call.inputs]
        constants = {i: numbers[c] for i, c in enumerate(call.inputs.tolist()) if c in numbers}
        near = np.minimum(inputs - box.lower, box.upper - inputs) <= _ON_EDGE * box.width
        if surrogate.hull is not None:
            near |= surrogate.hull.at_edge(inputs, constants, Run())
        near[list(constants)] = False
        positions = np.flatnonzero(near & (box.width > 0)).tolist()
        found[call] = list(map(surrogate.input_name, positions))
    return found


def warn_of_edges(problem: Problem, values: Floats, run: Run) -> None:
    """A line for each network without a domain, and one for the inputs at the edge of one.

    The elements of an indexed network go by its name.
    """
    for warning in dict.fromkeys(
        call.surrogate.warning for call in problem.calls if call.surrogate
    ):
        if warning:
            run.warn(warning)
    inputs: dict[str, dict[str, None]] = {}
    for call, names in edges(problem, values).items():
        if names and call.surrogate is not None:
            network = call.surrogate.name.partition("[")[0]
            inputs.setdefault(network, {}).update(dict.fromkeys(names))
    if inputs:
        parts = [f"{network} ({listing(list(names), _NAMED)})" for network, names in inputs.items()]
        run.warn(f"the solution is at the edge of the domain of {listing(parts, _NAMED)}")
