"""The value for each index of a key: from one expression, a list, a mapping or a table."""

from collections.abc import Callable, Sequence
from pathlib import Path

from relumip.errors import suggestion
from relumip.problem.sources import Sources, check_not_meant_as_table, is_table
from relumip.problem.syntax import Key
from relumip.problem.values import Index, element_name, member, spelt
from relumip.text.document import Value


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
        _assign(value, key.name, indices, 0, found)
        return [found[index] for index in indices]


def _assign(
    value: Value, name: str, indices: Sequence[Index], depth: int, found: dict[Index, Value]
) -> None:
    """Give out `value` among indices that agree in their first `depth` members."""
    if not (value.is_list or value.is_mapping) or (indices and depth == len(indices[0])):
        found.update(dict.fromkeys(indices, value))
        return
    if value.is_mapping:
        entries = value.entries(name)
        keys = [
            tuple(map(member, key.text("an index").strip("()").split(","))) for key, _ in entries
        ]
        width = max(map(len, keys), default=1)
    else:
        nested = any(item.is_list or item.is_mapping for item in value.listed())
        width = 1 if nested or not indices else len(indices[0]) - depth
    groups: dict[Index, list[Index]] = {}
    for index in indices:
        groups.setdefault(index[depth : depth + width], []).append(index)
    if value.is_list:
        if len(value.listed()) != len(groups):
            remedy = "add or remove some, and write decimals with a point"
            if nested and all(len(item.listed()) == len(groups) for item in value.listed()):
                remedy = "the outer list is for the first index, so swap the indices in the key"
            raise value.error(
                f"{name} needs {len(groups)} values, one for each index in order, but "
                "this list has "
                f"{len(value.listed())}; {remedy}"
            )
        parts = dict(zip(groups, value.listed(), strict=True))
    else:
        parts = {}
        for own, (key, item) in zip(keys, entries, strict=True):
            if own not in groups or own in parts:
                hint = suggestion(
                    str(key.content), [",".join(map(spelt, known)) for known in groups]
                )
                fault = "twice" if own in parts else "but that is outside its set"
                raise key.error(
                    f"{name} is given for '{key.content}' {fault}.{hint or ' Remove it.'}"
                )
            parts[own] = item
    for own, group in groups.items():
        if own not in parts:
            raise value.error(f"{element_name(name, group[0])} has no value; add one")
        _assign(parts[own], name, group, depth + width, found)
