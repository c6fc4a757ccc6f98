"""What a result says of its solution: values by name, the calls, and the networks' responses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from relumip.arrays import Floats
from relumip.problem.model import Call, Problem, Quantity
from relumip.problem.surrogate import Surrogate
from relumip.problem.values import Member
from relumip.run import Run
from relumip.solving.answer.check import edges
from relumip.solving.answer.constraints import constraint_entries
from relumip.solving.answer.responses import responses
from relumip.solving.answer.result import Result
from relumip.text.json import finite

#: All the responses in a result have at most about this many curves.
_CURVES = 400


def variable_values(problem: Problem, values: Floats) -> dict[str, float]:
    labels = problem.column_labels[: problem.n_declared]
    own = zip(labels, values.tolist(), problem.linear.integer, strict=False)
    return {label.name: round(value) if integer else value + 0.0 for label, value, integer in own}


def described(result: Result, problem: Problem, values: Floats, run: Run) -> Result:
    """`result.calls` has an entry for each call of a network's file, or is empty."""
    run.step("pricing the constraints", objective=result.objective, bound=result.bound)
    at_edge = edges(problem, values)
    calls = [call for call in problem.calls if call.source is not None]
    entries = result.calls or [{"name": call.label.name} for call in calls]
    pairs = zip(calls, entries, strict=True)
    return replace(
        result,
        expressions=problem.expression_values(values),
        layout=_layout(problem.quantities),
        calls=tuple({**entry, **_ends(call, values, at_edge)} for call, entry in pairs),
        networks=_networks(problem, values, run),
        constraints=constraint_entries(problem, values, run),
    )


def _layout(quantities: tuple[Quantity, ...]) -> tuple[dict[str, Any], ...]:
    """Names with the same sets share a table, whose members are those that any of them has."""
    groups: dict[tuple[str, ...], list[Quantity]] = {}
    for quantity in quantities:
        if quantity.indices:
            groups.setdefault(quantity.sets, []).append(quantity)
    tables = []
    for sets, group in groups.items():
        fullest_first = sorted(group, key=lambda own: -len(own.indices))
        indices = dict.fromkeys(index for own in fullest_first for index in own.indices)
        columns = [
            {"name": own.name, "kind": own.kind, "unit": own.unit, "description": own.description}
            for own in group
        ]
        members = [list(map(_plain, index)) for index in indices]
        tables.append({"sets": list(sets), "members": members, "columns": columns})
    return tuple(tables)


def _plain(member: Member) -> Member:
    is_whole = not isinstance(member, str) and abs(member) < 1e15 and member == int(member)
    return int(member) if is_whole else member


def _ends(call: Call, values: Floats, at_edge: Mapping[Call, list[str]]) -> dict[str, Any]:
    if call.surrogate is None:
        return {}
    return {
        "network": call.surrogate.name,
        "inputs": _numbers(values[call.inputs]),
        "outputs": _numbers(values[call.outputs]),
        "at_edge": at_edge.get(call, []),
    }


def _numbers(array: Floats) -> list[float | None]:
    return list(map(finite, array.tolist()))


def _networks(problem: Problem, values: Floats, run: Run) -> tuple[dict[str, Any], ...]:
    groups: dict[str, tuple[Surrogate, list[Call]]] = {}
    for call in problem.calls:
        if call.surrogate is not None:
            groups.setdefault(call.surrogate.name, (call.surrogate, []))[1].append(call)
    networks = []
    curves_left = _CURVES
    for surrogate, calls in groups.values():
        call = _typical(calls, values)
        network = call.network
        curves = responses(problem, call, values, curves_left, run)
        curves_left -= len(curves) * network.n_outputs
        box = call.domain and call.domain.inputs
        networks.append(
            {
                "name": surrogate.name,
                "inputs": list(map(surrogate.input_name, range(network.n_inputs))),
                "outputs": list(surrogate.output_names) or _unnamed(network.n_outputs),
                "data": box and {"lower": _numbers(box.lower), "upper": _numbers(box.upper)},
                "trust": surrogate.trust,
                "call": call.label.name,
                "responses": curves,
            }
        )
    return tuple(networks)


def _unnamed(count: int) -> list[str]:
    """As a problem file picks them, from 0."""
    return [f"output[{position}]" for position in range(count)] if count > 1 else ["output"]


def _typical(calls: list[Call], values: Floats) -> Call:
    """The call whose inputs are nearest to their medians."""
    inputs = values[np.array([call.inputs for call in calls])]
    spread = np.ptp(inputs, axis=0)
    medians = np.sort(inputs, axis=0)[len(calls) // 2]
    distances = np.abs(inputs - medians) / np.where(spread > 0, spread, 1.0)
    return calls[int(distances.sum(axis=1).argmin())]
