"""The `inputs` of `embed`: one flat list, and the box that it can move in."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from relumip.api.hosts.host import Host, host_module
from relumip.errors import InputError
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.text.decode import folded
from relumip.text.listing import listing


def flat_inputs(
    host: Host, model: Any, inputs: Any, network: Network, domain_names: Sequence[str] = ()
) -> list[Any]:
    """A float or one of the host's expressions for each of the network's inputs."""
    given = list(_flattened(host, model, inputs, network, domain_names))
    if len(given) != network.n_inputs:
        raise InputError(
            f"inputs: {network.name} takes {network.n_inputs} inputs but this call gives "
            f"{len(given)}"
        )
    return given


def _flattened(
    host: Host, model: Any, value: Any, network: Network, domain_names: Sequence[str]
) -> Iterator[Any]:
    if (elements := host.elements(value)) is not None:
        value = elements
    if isinstance(value, np.ndarray):
        value = np.asarray(value).ravel().tolist()
    if isinstance(value, Real) and math.isfinite(value):
        yield float(value)
    elif host.is_expression(model, value):
        yield value
    elif _is_ordered(value):
        for element in _by_name(value, network, domain_names) if hasattr(value, "keys") else value:
            yield from _flattened(host, model, element, network, domain_names)
    else:
        raise InputError(
            f"inputs: {network.name} is given {value!r}; give a list of finite numbers, and of "
            f"variables or linear expressions of this {host.PACKAGE} model"
        )


def _is_ordered(value: Any) -> bool:
    """Another package's variable may be iterable too, and yield itself."""
    if isinstance(value, str | bytes | set | frozenset):
        return False
    return isinstance(value, Iterable) and host_module(type(value)) is None


def _by_name(mapping: Any, network: Network, domain_names: Sequence[str]) -> list[Any]:
    """Keys that are the inputs' names, in the network or in its domain, set the order."""
    keys = list(mapping.keys())
    for names in (network.input_names, domain_names):
        if len(names) == len(keys) and set(names) == set(keys):
            return [mapping[name] for name in names]
    if not set(network.input_names).isdisjoint(keys):
        raise InputError(
            f"inputs: the keys are {listing(list(map(str, keys)), 12)}, but {network.name} takes "
            f"{listing(network.input_names, 12)}"
        )
    return [mapping[key] for key in keys]


def order_doubt(inputs: Sequence[Any], names: Sequence[str], network: Network) -> str:
    """A warning if a variable is named after another input, and is not given for that one too."""
    if len(names) < 2:
        return ""
    known = {folded(name): position for position, name in enumerate(names)}
    mentioned = [
        {known[word] for word in map(folded, re.findall(r"\w+", str(value))) if word in known}
        for value in inputs
    ]
    for position, others in enumerate(mentioned):
        if position in others or isinstance(inputs[position], float):
            continue
        for other in sorted(others):
            if other not in mentioned[other]:
                return (
                    f"input {position + 1} of {network.name} is {names[position]}, but is given "
                    f"{inputs[position]}, and {names[other]} is input {other + 1}; check the "
                    f"order, or give `inputs` as a dict with the keys {listing(names, 12)}"
                )
    return ""


def box_of(host: Host, inputs: Sequence[Any], network: Network) -> Bounds:
    ends = [(value, value) if isinstance(value, float) else host.reach(value) for value in inputs]
    for position, (lower, upper) in enumerate(ends):
        if not math.isfinite(lower) or not math.isfinite(upper):
            side = "upper" if math.isfinite(lower) else "lower"
            raise InputError(
                f"{_place(network, position)}, {inputs[position]}, has no {side} bound; bound its "
                "variables before `embed`, or give `bounds` from `relumip.tighten`"
            )
        if lower > upper:
            raise InputError(
                f"{_place(network, position)}, {inputs[position]}, has the lower bound {lower:g} "
                f"above its upper bound {upper:g}; correct them"
            )
    return Bounds(*np.array(ends, dtype=float).T.copy())


def check_numbers(inputs: Sequence[Any], box: Bounds, network: Network) -> None:
    for position, value in enumerate(inputs):
        lower, upper = box.lower[position], box.upper[position]
        if isinstance(value, float) and not lower <= value <= upper:
            raise InputError(
                f"{_place(network, position)} is {value!r}, but `bounds` hold only in its domain "
                f"[{lower:g}, {upper:g}]; tighten on a domain that has this number"
            )


def _place(network: Network, position: int) -> str:
    name = f" ({network.input_names[position]})" if network.input_names else ""
    return f"inputs: input {position + 1}{name} of {network.name}"
