"""The tables that a problem file names, as in `{csv: day.xlsx, sheet: Plan, column: price}`."""

import ast
import contextlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from relumip.errors import InputError, suggestion
from relumip.problem.columns import column_members, column_values, count_rows, garbled
from relumip.problem.labels import Labels, labelled_rows
from relumip.problem.syntax import Key, Mistake, name_of, parse, shown
from relumip.problem.values import Index, Member, Members, Scope, span, spelt
from relumip.problem.wide import absent, find_header, find_layout, wide_values, without
from relumip.text.decode import file_beside, folded
from relumip.text.document import Value
from relumip.text.table import TABLE_SUFFIXES, Sheet, Table

if TYPE_CHECKING:
    from relumip.problem.evaluate import Evaluator

_FIELDS = ("csv", "column", "sheet", "rows")
_BLANK = re.compile(r"\{([^{}]*)\}")


class _Source(NamedTuple):
    """A table's fields, with the names in their braces filled in."""

    file: str
    column: str | None
    sheet: str | None


def is_table(value: Value) -> bool:
    return value.is_mapping and any(folded(key.content) == "csv" for key, _ in value.entries(""))


def is_table_name(value: Value) -> bool:
    return isinstance(value.content, str) and value.content.lower().endswith(TABLE_SUFFIXES)


def check_not_meant_as_table(value: Value, indices: Sequence[Index]) -> None:
    """Refuse a mapping like `{file: day.csv}`, unless its keys are members."""
    entries = value.entries("") if value.is_mapping else []
    strange = [
        (key, item)
        for key, item in entries
        if is_table_name(item) or is_table_name(key) or folded(key.content) in _FIELDS
    ]
    members = {spelt(item) for index in indices for item in index} if strange else set()
    for key, _ in strange:
        if not members.intersection(re.split(r"\s*[(),]\s*", str(key.content))):
            if str(key.content).lower().startswith("csv:"):
                raise value.error("put a space after each colon: {csv: FILE, column: NAME}")
            raise value.error(f"a table is named with `csv`, also a workbook: {_as_meant(value)}")


def _as_meant(value: Value) -> str:
    """What was written for a table, in the right form."""
    entries = value.entries("") if value.is_mapping else [(value, value)]
    files = [part.content for entry in entries for part in entry if is_table_name(part)]
    given = {folded(key.content): item.content for key, item in entries}
    fields = {"csv": next(iter(files), "FILE"), "column": "NAME"}
    fields |= {name: given[name] for name in _FIELDS if isinstance(given.get(name), str)}
    return "{" + ", ".join(f"{name}: {text}" for name, text in fields.items()) + "}"


class Sources:
    """Reads each table of the problem file `origin` once, and adds it to `files`."""

    #: Gives the values of the names in braces. It is set before any table is read.
    evaluator: "Evaluator"

    def __init__(self, origin: Path, files: list[Path], warn: Callable[[str], None]) -> None:
        self._origin = origin
        self._files = files
        self._warn = warn
        self._sheets: dict[tuple[Path, str | None], Sheet] = {}
        self._origins: dict[str, str] = {}

    def members(self, value: Value, name: str) -> Members:
        """The set `name`: what a column holds, or else the numbers of the rows from 1."""
        fields = value.fields("a table", _FIELDS)
        source, n_rows = self._source(fields)({}), self._n_rows(fields)
        with _at(value):
            if source.column is None:
                return span(1, count_rows(self._sheet(source).table((), n_rows)) + 1)
            table = self._sheet(source).table([source.column], n_rows)
            column = table.find(source.column)
            self._origins[name] = table.names[column]
            members = column_members(table, column)
        if warning := garbled(table, members):
            self._warn(warning)
        return Members(members)

    def advice_on_set(self, value: Value, name: str) -> str:
        """For a set that is a file's name, or a mapping that names no table."""
        if value.is_mapping and not any(is_table_name(item) for _, item in value.entries("")):
            return f"write the set {name} as [A, B], as 1..24, or as {{csv: FILE, column: NAME}}"
        return (
            f"to read a set from a table, write `{name}: {_as_meant(value)}`; without `column`, "
            "it numbers the rows from 1"
        )

    def values(self, value: Value, key: Key, indices: Sequence[Index]) -> list[Value]:
        """A value for each of `indices`. An index in braces picks a table, and is not in it."""
        fields = value.fields("a table", _FIELDS)
        source_of, n_rows = self._source(fields), self._n_rows(fields)
        used = {name for item in fields.values() for name in _names_in_braces(str(item.content))}
        picking = {k: name for k, (name, _) in enumerate(key.indices) if name and name in used}
        groups: dict[_Source, list[Index]] = {}
        if picking:
            for index in indices:
                scope = {name: index[k] for k, name in picking.items()}
                groups.setdefault(source_of(scope), []).append(index)
        elif indices:
            groups[source_of({})] = list(indices)
        settled = [
            k for k in picking if all(len({i[k] for i in group}) == 1 for group in groups.values())
        ]
        found: dict[Index, Value] = {}
        for source, group in groups.items():
            labels = without(Labels(key, group, self._origins), settled)
            with _at(value):
                read = self._read(source, labels, n_rows)
            found.update(zip(group, (read[index] for index in labels.indices), strict=True))
        return [found[index] for index in indices]

    def _read(self, source: _Source, labels: Labels, n_rows: int | None) -> dict[Index, Value]:
        sheet = self._sheet(source)
        if source.column is None:
            layout = find_layout(sheet, labels, n_rows) if labels.key.indices else None
            if layout is None:
                raise self._not_wide(sheet, labels, n_rows)
            if len(labels.key.indices) == 1 and len(layout.table.rows) > 1:
                raise self._lacks_index(layout.table, labels.key)
            return wide_values(layout, labels, self._warn)
        try:
            table = sheet.table([source.column], n_rows)
            column = table.find(source.column)
            table, listed = labelled_rows(table, [column], labels, self._warn)
        except InputError:
            for k, (_, members) in enumerate(labels.key.indices):
                own = list(dict.fromkeys(index[k] for index in labels.indices))
                several = len(own) > 1 and len(labels.key.indices) > 1
                if several and find_header(sheet, own) is not None:
                    raise InputError(
                        f"{source.file} is a wide table, with a column for each of "
                        f"{shown(members)}; remove `column`, and all of them are read"
                    ) from None
            raise
        return dict(zip(listed, column_values(table, column), strict=True))

    def _lacks_index(self, table: Table, key: Key) -> InputError:
        """For a wide table of several rows, where the key has only the set of its columns."""
        across = shown(key.indices[0][1])
        sets = [name for name, own in self._declared_sets() if len(own) == len(table.rows)]
        down = next((name for name in sets if name != across), "S")
        return InputError(
            f"{table.source} has a column for each of {across}, and {len(table.rows)} rows; give "
            f"{key.name} an index for the rows, as in {key.name}[{down}, {across}], or pick one "
            "column with `column`"
        )

    def _not_wide(self, sheet: Sheet, labels: Labels, n_rows: int | None) -> InputError:
        """Why a table without `column` does not fit the key."""
        key, table = labels.key, sheet.table((), n_rows)
        sets = [shown(members) for _, members in key.indices]
        for name, members in self._declared_sets():
            if name not in sets and 1 < len(members) <= len(table.names):  # noqa: SIM102
                if find_header(sheet, list(members)) is not None:
                    return InputError(
                        f"the columns of {table.source} are the set {name}, which is no index of "
                        f"{key.name}; write {key.name}[{', '.join([*sets[:1], name])}], or pick "
                        "one column with `column`"
                    )
        lacking: list[Member] = []
        names = table.names
        last = list(dict.fromkeys(index[-1] for index in labels.indices)) if sets else []
        if last:
            names = min(sheet.headers(len(last)) or [names], key=lambda n: len(absent(n, last)))
            lacking = absent(names, last)
        if lacking and (len(sets) > 1 or len(lacking) < len(last)):
            names = names if len(lacking) < len(last) or not any(table.names) else table.names
            near = suggestion(lacking[0], names) if isinstance(lacking[0], str) else ""
            return InputError(
                f"{table.source}: has no column for '{spelt(lacking[0])}' of {sets[-1]}."
                f"{near or ' Its first line has: ' + ', '.join(filter(None, names[:30])) + '.'} "
                f"Give a column for each of {sets[-1]}, or a row for each value and `column: NAME`"
            )
        return InputError(
            f"say which column to read: {{csv: FILE, column: NAME}}. {table.source} has: "
            f"{table.listing()}"
        )

    def _declared_sets(self) -> Iterator[tuple[str, Members]]:
        for name, value in list(self.evaluator.names.items()):
            with contextlib.suppress(InputError, Mistake):
                if callable(value) and isinstance(members := value(), Members):
                    yield name, members

    def _sheet(self, source: _Source) -> Sheet:
        path = file_beside(self._origin, source.file)
        if (path, source.sheet) not in self._sheets:
            self._sheets[path, source.sheet] = Sheet(path, source.sheet)
            if path not in self._files:
                self._files.append(path)
        return self._sheets[path, source.sheet]

    def _source(self, fields: dict[str, Value]) -> Callable[[Scope], _Source]:
        compiled = cache(lambda text: self.evaluator.member(parse(text)))

        @cache
        def is_pattern(name: str, indices: frozenset[str]) -> bool:
            """Braces may also be part of a file's name, or of a column's."""
            text = fields[name].text(name)
            if name == "csv":
                return not os.path.exists(file_beside(self._origin, text))  # noqa: PTH110
            names = _names_in_braces(text)
            return bool(names) and names <= indices | self.evaluator.names.keys()

        def filled(name: str, scope: Scope) -> str | None:
            if name not in fields:
                return None
            text = fields[name].text(name)
            if not is_pattern(name, frozenset(scope)):
                return text
            with _at(fields[name]):
                return _BLANK.sub(lambda blank: spelt(compiled(blank[1])(scope)), text)

        return lambda scope: _Source(
            filled("csv", scope) or "", filled("column", scope), filled("sheet", scope)
        )

    def _n_rows(self, fields: dict[str, Value]) -> int | None:
        if "rows" not in fields:
            return None
        text = fields["rows"].text("rows")
        if re.fullmatch(r"\d+ *(\.\.|-|:) *\d+", text):
            raise fields["rows"].error("`rows` is how many to take from the top, as in `rows: 24`")
        with _at(fields["rows"]):
            number = self.evaluator.number(parse(text))({})
        return Value(fields["rows"].place, f"{number:.15g}").count("rows")


@contextlib.contextmanager
def _at(value: Value) -> Iterator[None]:
    try:
        yield
    except (InputError, Mistake) as error:
        raise value.error(str(error)) from None


def _names_in_braces(text: str) -> set[str]:
    found = set()
    for inside in _BLANK.findall(text):
        with contextlib.suppress(Mistake):
            nodes = ast.walk(parse(inside))
            found |= {name_of(node) for node in nodes if isinstance(node, ast.Name)}
    return found
