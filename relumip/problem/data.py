"""The value for each index of a key: from one expression, a list, a mapping or a table."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from relumip.errors import suggestion
from relumip.problem.aligned import aligned
from relumip.problem.sources import Sources, check_not_meant_as_table, is_table
from relumip.problem.syntax import Key
from relumip.problem.values import Index, element_name, member, spelt
from relumip.text.document import Value
from relumip.text.given import Given


class Data:
    """The values in the problem file `origin`. The tables that it names are added to `files`."""

    def __init__(self, origin: Path, files: list[Path], warn: Callable[[str], None]) -> None:
        self.sources = Sources(origin, files, warn)

    def spread(self, value: Value, key: Key, indices: Sequence[Index]) -> list[Value]:
        """A value for each of `indices`."""
        if not value.is_list and not value.is_mapping:
            return [value] * len(indices)
        if is_table(value):
            return self.sources.values(value, key, indices)
        check_not_meant_as_table(value, indices)
        if not key.indices:
            raise value.error(
                f"{key.name} has no index, so it takes one value; to give several, write "
                f"{key.name}[S]"
            )
        found: dict[Index, Value] = {}
        _assign(value, key, indices, 0, found)
        for index, item in found.items():
            if isinstance(item, Given) and item.is_missing:
                raise item.error(f"{element_name(key.name, index)} is NaN; give it a value")
        return [found[index] for index in indices]


def _assign(
    value: Value, key: Key, indices: Sequence[Index], depth: int, found: dict[Index, Value]
) -> None:
    """Give out `value` among indices that agree in their first `depth` members."""
    if not (value.is_list or value.is_mapping) or (indices and depth == len(indices[0])):
        found.update(dict.fromkeys(indices, _single(value)))
        return
    if value.is_list:
        width, parts = _in_order(value, key.name, indices, depth)
    elif isinstance(value, Given):
        width, parts = aligned(value, key, indices, depth)
    else:
        width, parts = _by_keys(value, key.name, indices, depth)
    groups: dict[Index, list[Index]] = {}
    for index in indices:
        groups.setdefault(index[depth : depth + width], []).append(index)
    for own, group in groups.items():
        if own not in parts:
            raise value.error(f"{element_name(key.name, group[0])} has no value; add one")
        _assign(parts[own], key, group, depth + width, found)


def _single(value: Value) -> Value:
    """A row of an array with one column is its number."""
    if isinstance(value, Given) and isinstance(row := value.original, np.ndarray):
        return Given(value.place, row[0]) if row.shape == (1,) else value
    return value


def _in_order(
    value: Value, name: str, indices: Sequence[Index], depth: int
) -> tuple[int, dict[Index, Value]]:
    """How many positions from `depth` on a list runs through, and its item for each of theirs."""
    items = value.listed()
    nested = any(item.is_list or item.is_mapping for item in items)
    width = 1 if nested or not indices else len(indices[0]) - depth
    wanted = dict.fromkeys(index[depth : depth + width] for index in indices)
    if len(items) != len(wanted):
        remedy = "add or remove some"
        if not isinstance(value, Given):
            remedy += ", and write decimals with a point"
        if nested and all(len(item.listed()) == len(wanted) for item in items):
            remedy = "the outer list is for the first index, so swap the indices in the key"
        raise value.error(
            f"{name} needs {len(wanted)} values, one for each index in order, but this list has "
            f"{len(items)}; {remedy}"
        )
    return width, dict(zip(wanted, items, strict=True))


def _by_keys(
    value: Value, name: str, indices: Sequence[Index], depth: int
) -> tuple[int, dict[Index, Value]]:
    """The same for a file's mapping, whose keys are written as `A` or as `1, A`."""
    entries = value.entries(name)
    keys = [tuple(map(member, key.text("an index").strip("()").split(","))) for key, _ in entries]
    width = max(map(len, keys), default=1)
    wanted = dict.fromkeys(index[depth : depth + width] for index in indices)
    parts: dict[Index, Value] = {}
    for own, (key, item) in zip(keys, entries, strict=True):
        if own not in wanted or own in parts:
            hint = suggestion(str(key.content), [",".join(map(spelt, known)) for known in wanted])
            fault = "twice" if own in parts else "but that is outside its set"
            raise key.error(f"{name} is given for '{key.content}' {fault}.{hint or ' Remove it.'}")
        parts[own] = item
    return width, parts
