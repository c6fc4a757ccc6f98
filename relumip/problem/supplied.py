"""What `networks=` does to the section `networks`: it adds entries, or changes their fields."""

import re
from collections.abc import Iterator, Mapping, Sequence

from relumip.errors import InputError, suggestion
from relumip.problem.networks import entry_fields
from relumip.problem.syntax import parse_key
from relumip.run import Run
from relumip.text.document import Value
from relumip.text.given import Given

Entry = tuple[Value, Value]


def with_supplied(
    declared: Sequence[Entry], supplied: object, callers: Sequence[Value], run: Run
) -> list[Entry]:
    """`callers` are the sections in which a network may be called."""
    if not isinstance(supplied, Mapping):
        raise InputError(
            f"networks must be a dict, such as {{'pump': model}}, not a {type(supplied).__name__}"
        )
    entries = list(declared)
    positions = {parse_key(key).name: k for k, (key, _) in enumerate(declared) if supplied}
    for key, value in Given("networks", supplied, whole_tables=True).entries("networks"):
        name = parse_key(key).name
        if name not in positions:
            _check_is_called(key, [own for own in positions if own not in supplied], callers, run)
            entries.append((key, value))
            continue
        written, old = declared[positions[name]]
        if key.content not in (name, written.content):
            raise key.error(
                f"is declared as {written.content}; give the whole of it under the name '{name}'"
            )
        if value.content is None:
            raise value.error("is None; give a model, or its path")
        is_indexed = bool(parse_key(written).indices)
        kept = {} if old.content is None else entry_fields(old, is_indexed)
        fields = kept | entry_fields(value, is_indexed, whole=False)
        merged = {field: (Value(item.place, field), item) for field, item in fields.items()}
        entries[positions[name]] = Given(key.place, written.content), Value(value.place, merged)
    return entries


def _check_is_called(key: Value, others: Sequence[str], callers: Sequence[Value], run: Run) -> None:
    """Under a misspelt name, the network that it was to replace would be solved instead."""
    name = parse_key(key).name
    pattern = re.compile(rf"\b{name}\b")
    if any(pattern.search(text) for section in callers for text in _texts(section)):
        return
    if hint := suggestion(name, others):
        raise key.error(f"the problem has no such network.{hint}")
    run.warn(f"{key.place}: the problem never calls {name}, so it has no effect")


def _texts(value: Value) -> Iterator[str]:
    if isinstance(value.content, str):
        yield value.content
    elif value.is_list or value.is_mapping:
        for part in value.listed() if value.is_list else [item for _, item in value.entries("")]:
            yield from _texts(part)
