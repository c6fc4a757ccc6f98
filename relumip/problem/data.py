"""The value for each index of a key: from one expression, a list, a mapping or a CSV column."""

from collections.abc import Callable, Sequence
from pathlib import Path

from relumip.errors import InputError, suggestion
from relumip.problem.labels import row_indices
from relumip.problem.syntax import Key
from relumip.problem.values import Index, element_name, member, spelt
from relumip.text.decode import file_beside, folded
from relumip.text.document import Value
from relumip.text.table import Sheet, Table


class Data:
    """The values in the problem file `origin`. The CSV files that it names are added to `files`."""

    def __init__(self, origin: Path, files: list[Path], warn: Callable[[str], None]) -> None:
        self._origin = origin
        self._files = files
        self._warn = warn
        self._sheets: dict[Path, Sheet] = {}

    def spread(self, value: Value, key: Key, indices: Sequence[Index]) -> list[Value]:
        """A value for each of `indices`."""
        if not value.is_list and not value.is_mapping:
            return [value] * len(indices)
        if value.is_mapping and any(
            folded(name.content) == "csv" for name, _ in value.entries(key.name)
        ):
            path, name = _named_column(value, self._origin)
            try:
                return _from_table(self._sheet(path).table([name]), name, key, indices, self._warn)
            except InputError as error:
                raise value.error(str(error)) from None
        if not key.indices:
            raise value.error(
                f"{key.name} has no index, so it takes one value; to give several, write "
                f"{key.name}[S]"
            )
        found: dict[Index, Value] = {}
        _assign(value, key.name, indices, 0, found)
        return [found[index] for index in indices]

    def _sheet(self, path: Path) -> Sheet:
        if path not in self._sheets:
            self._files.append(path)
            self._sheets[path] = Sheet(path)
        return self._sheets[path]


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
            raise value.error(
                f"{name} needs {len(groups)} values, one for each index in order, but "
                "this list has "
                f"{len(value.listed())}; add or remove some, and write decimals with a point"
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


def _named_column(value: Value, origin: Path) -> tuple[Path, str]:
    fields = value.fields("a CSV column", ("csv", "column"))
    if "column" not in fields:
        raise value.error("say which column to read: {csv: FILE, column: NAME}")
    return file_beside(origin, fields["csv"].text("csv")), fields["column"].text("column")


def _from_table(
    table: Table, name: str, key: Key, indices: Sequence[Index], warn: Callable[[str], None]
) -> list[Value]:
    path = table.path
    column = table.find(name)
    numeric = any(table.number(row, column) is not None for row in table.rows)
    cells = list(map(repr, table.numbers(column))) if numeric else table.cells(column)
    if len(cells) != len(indices):
        raise InputError(
            f"{key.name} needs {len(indices)} values, but {path} has {len(cells)} rows; give one "
            "for each index"
        )
    values = [
        Value(f"{path}:{line}", cell, quoted=True)
        for (line, _), cell in zip(table.rows, cells, strict=True)
    ]
    by_index = dict(zip(row_indices(table, column, key, indices, warn), values, strict=True))
    return [by_index[index] for index in indices]
