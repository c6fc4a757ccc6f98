"""The result as a caller in Python meets it: by name, as DataFrames, in a notebook, and saved."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from relumip.api.hosts.host import is_from
from relumip.errors import RelumipError, suggestion
from relumip.problem.parameters import GivenMembers
from relumip.report.tables import with_unit
from relumip.solving.answer import result as answer
from relumip.solving.answer.result import column_values, table_title, value_of
from relumip.text.html import html_facts, html_table
from relumip.text.labels import as_datetime, identity

if TYPE_CHECKING:
    from pandas import DataFrame


class _ByIndex(dict[Any, float]):
    """A member is found under any spelling: a time as a text or as a Timestamp."""

    def __missing__(self, index: object) -> float:
        if index not in self:
            raise KeyError(index)
        return self[self._spellings[self._identity(index)]]

    def __contains__(self, index: object) -> bool:
        has = super().__contains__
        return has(index) or has(self._spellings.get(self._identity(index), index))

    def get(self, index: object, default: Any = None) -> Any:
        try:
            return self[index]
        except KeyError:
            return default

    @cached_property
    def _spellings(self) -> dict[object, Any]:
        return {self._identity(index): index for index in self}

    @staticmethod
    def _identity(index: object) -> object:
        return tuple(map(identity, index)) if isinstance(index, tuple) else identity(index)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(answer.Result):
    """`status` is optimal, infeasible, unbounded, time_limit, interrupted or check_failed.

    `reason` explains a status other than optimal, and `conflict` names constraints that cannot hold
    together. `result["speed"]` is the value of a variable or an expression, and `tables()` has
    them all. The other fields are those of the file, whose "tables" are the `layout`.
    """

    _members: GivenMembers = field(default_factory=dict, compare=False)

    #: Or else Python would iterate by asking for `result[0]`.
    __iter__ = None

    def _repr_html_(self) -> str:
        facts = [
            ("Status", self.status),
            ("Reason", self.reason),
            ("Objective", self.objective),
            ("Bound", self.bound),
            ("Gap", self.gap),
            ("Seconds", round(self.seconds["total"], 2) if "total" in self.seconds else None),
            *(("Warning", warning) for warning in self.warnings),
        ]
        tables = [html_table(*_headings_and_rows(self, table)) for table in self.layout]
        if self.variables and not self.layout:
            tables = [html_table(["Name", "Value"], list(self.variables.items()))]
        return html_facts(facts) + "".join(tables)

    def __getitem__(self, name: Any) -> Any:
        """A number, or for an indexed name a mapping from each member, or tuple of members.

        A Pyomo Var or Expression, or an element or a slice of one, may stand for its name.
        """
        if is_from("pyomo", name):
            return self._of_component(name)
        if name in self:
            return value_of(self, name) if self._has_element(name) else self._by_index(name)
        if not self.variables:
            raise KeyError(f"there is no solution, and so no {name}: the status is {self.status}")
        hint = suggestion(str(name), self._names() or list(self.variables))
        raise KeyError(f"'{name}' is no variable or expression.{hint}")

    def __contains__(self, name: Any) -> bool:
        if not is_from("pyomo", name):
            return self._has_element(name) or name in self._names()
        try:
            self._of_component(name)
        except KeyError:
            return False
        return True

    def _of_component(self, component: Any) -> Any:
        from relumip.api.hosts.pyomo_keys import names_of

        names = names_of(component)
        if isinstance(names, str):
            return self[names]
        return _ByIndex((index, self[name]) for index, name in names.items())

    def _has_element(self, name: str) -> bool:
        return name in self.variables or name in self.expressions

    def _names(self) -> list[str]:
        return [column["name"] for table in self.layout for column in table["columns"]]

    def _by_index(self, name: str) -> dict[Any, float]:
        found = _ByIndex()
        for table in self.layout:
            for column in table["columns"]:
                if column["name"] != name:
                    continue
                levels = self._levels(table)
                keys = levels[0] if len(levels) == 1 else zip(*levels, strict=True)
                pairs = zip(keys, column_values(self, table, column), strict=True)
                found.update((key, value) for key, value in pairs if value is not None)
        return found

    def _levels(self, table: Mapping[str, Any]) -> list[list[Any]]:
        """For each of a table's sets, its member in each row, as the caller gave it.

        A set that is worked out from others has their objects for its texts, such as times.
        """
        texts = {
            member: original
            for given in self._members.values()
            for member, original in given.items()
            if isinstance(member, str)
        }
        levels = []
        for position, name in enumerate(table["sets"]):
            originals: Mapping[Any, object] = self._members.get(name, texts)
            members = (index[position] for index in table["members"])
            levels.append([originals.get(member, member) for member in members])
        return levels

    def tables(self) -> "dict[str, DataFrame]":
        """A pandas DataFrame for each index set, by its name, such as "Hours" or "Hours, Grades".

        The names without an index are the one row of "Values". Members from Python are the
        caller's own objects, and dates from a file become a DatetimeIndex.
        """
        try:
            import pandas
        except ImportError:
            raise RelumipError("tables() needs pandas; run `pip install pandas`") from None
        if self.variables and not self.layout:
            return {table_title([]): pandas.DataFrame([self.variables])}
        frames = {}
        for table in self.layout:
            sets = table["sets"]
            levels = [
                pandas.Index(members) if name in self._members else _with_dates(pandas, members)
                for name, members in zip(sets, self._levels(table), strict=True)
            ]
            index = None
            if len(sets) == 1:
                index = levels[0].rename(sets[0])
            elif sets:
                index = pandas.MultiIndex.from_arrays(levels, names=sets)
            columns = {own["name"]: column_values(self, table, own) for own in table["columns"]}
            frames[table_title(sets)] = pandas.DataFrame(columns, index=index)
        return frames

    def save(self, path: str | os.PathLike[str]) -> None:
        """In the format of the suffix: .csv, .xlsx or .html, and otherwise JSON."""
        from relumip.report.files import write_result

        write_result(self, path, "problem")


def public_result(result: answer.Result, members: GivenMembers) -> Result:
    values = {own.name: getattr(result, own.name) for own in fields(answer.Result)}
    return Result(**values, _members=members)


def _with_dates(pandas: Any, members: Sequence[Any]) -> Any:
    """One set's members as an index. Times with zones are in UTC, as their offsets may differ."""
    times = [time for member in members if (time := as_datetime(member))]
    zoned = {time.tzinfo is not None for time in times}
    if len(times) == len(members) and len(zoned) == 1 and len(set(times)) == len(set(members)):
        return pandas.to_datetime(times, utc=zoned.pop())
    return pandas.Index(members)


def _headings_and_rows(result: Result, table: Mapping[str, Any]) -> tuple[list[str], list[Any]]:
    columns = table["columns"]
    names = [with_unit(column["name"], column["unit"]) for column in columns]
    values = [column_values(result, table, column) for column in columns]
    if not table["sets"]:
        return ["Name", "Value"], [(name, *own) for name, own in zip(names, values, strict=True)]
    rows = zip(table["members"], *values, strict=True)
    return [*table["sets"], *names], [(*map(str, index), *cells) for index, *cells in rows]
