"""relumip's own domain file."""

import math
from pathlib import Path

from relumip.domains.intervals import Interval, Side, fitted, given_intervals
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.text.document import Value, check_version
from relumip.text.yaml import read_yaml

_SPELLINGS = {"input": "inputs", "output": "outputs"}
_ENDS = {"low": "lower", "min": "lower", "high": "upper", "max": "upper"}


def read_own(path: Path, network: Network) -> Domain:
    root = read_yaml(path)
    fields = root.fields("a domain file", ("version", "inputs", "outputs"), _SPELLINGS)
    check_version(fields.get("version"), "the domain file", 1)
    if "inputs" not in fields:
        raise root.error("the domain file has no `inputs`; give a [low, high] for each")
    inputs, outputs = fields["inputs"], fields.get("outputs")
    ends = Bounds.unbounded(network.n_outputs)
    if outputs is not None and outputs.content is not None:
        ends = _section(outputs, network, "output")
    box = _section(inputs, network, "input")
    return Domain(box, ends, path.name, _names(inputs) or None, _names(outputs))


def _names(section: Value | None) -> tuple[str, ...]:
    if section is None or not section.is_mapping:
        return ()
    return tuple(key.text("a name") for key, _ in section.entries(""))


def _section(section: Value, network: Network, side: Side) -> Bounds:
    size = network.n_inputs if side == "input" else network.n_outputs
    values = (
        [value for _, value in section.entries(side)] if section.is_mapping else section.listed()
    )
    bare = (
        section.is_list and len(values) == 2 and not any(v.is_list or v.is_mapping for v in values)
    )
    if bare and size == 1:
        values = [section]
    elif bare and size > 2:
        raise section.error(f"to give all {size} {side}s one interval, write it as [[low, high]]")
    if section.is_mapping and len(values) != size:
        raise section.error(
            f"names {len(values)} {side}s, but {network.name} has {size}; name each one"
        )
    return fitted([_interval(value, side) for value in values], network, side, section.place)


def _interval(value: Value, side: Side) -> Interval:
    what, unset = f"an {side}'s bound", Value(value.place, None)
    if value.is_mapping:
        fields = value.fields("an interval", ("lower", "upper"), _ENDS)
        ends = [fields.get("lower", unset), fields.get("upper", unset)]
    elif isinstance(value.content, str) and ":" in value.content and "," not in value.content:
        return given_intervals(value.content, value.place)[0]
    else:
        ends = value.listed() if value.is_list else [value, value]
    if len(ends) != 2:
        raise value.error(
            f"an interval is [low, high], with decimal points, but this has {len(ends)} entries"
        )
    low, high = (
        default if end.content is None else end.number(what)
        for end, default in zip(ends, (-math.inf, math.inf), strict=True)
    )
    return Interval(value.place, low, high)
