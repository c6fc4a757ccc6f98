"""The result of a solve, and its file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relumip.errors import RelumipError, suggestion
from relumip.files import write_atomically
from relumip.problem.values import element_name
from relumip.solving.answer.sections import Sections
from relumip.text.html import html_facts, html_table
from relumip.text.json import Fields, to_text
from relumip.text.labels import as_datetime, identity

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT, VERSION = "relumip-result", 1


@dataclass(frozen=True)
class Check:
    """From the original ONNX files, run at the solution. Both are absolute, in the user's units.

    It is not `independent` if some file could only be run by what its import was read from.
    """

    network_error: float
    constraint_violation: float
    independent: bool = True


@dataclass(frozen=True)
class Moment:
    """The objective and the bound at some time in a solve."""

    seconds: float
    objective: float | None
    bound: float | None


class _ByIndex(dict[Any, float]):
    """Its keys are members, so a time is a text. It is found under a Timestamp too."""

    def __missing__(self, index: object) -> float:
        if (key := self._spellings.get(self._identity(index))) is None or key not in self.keys():
            raise KeyError(index)
        return self[key]

    @cached_property
    def _spellings(self) -> dict[object, Any]:
        return {self._identity(index): index for index in self}

    @staticmethod
    def _identity(index: object) -> object:
        return tuple(map(identity, index)) if isinstance(index, tuple) else identity(index)


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """`status` is optimal, infeasible, unbounded, time_limit, interrupted or check_failed.

    `reason` explains a status other than optimal, and `conflict` names constraints that cannot hold
    together. `result["speed"]` is the value of a variable or an expression, and `tables()` has
    them all. The other fields are those of the file, whose "tables" are the `layout`.
    """

    status: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    variables: Mapping[str, float] = field(default_factory=dict)
    check: Check | None = None
    seconds: Mapping[str, float]
    reason: str = ""
    conflict: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    calls: tuple[Mapping[str, Any], ...] = ()
    history: tuple[Moment, ...] = ()
    #: Empty if the problem was never read, or the file is from before the fields that follow.
    sense: str = ""
    expressions: Mapping[str, float | None] = field(default_factory=dict)
    constraints: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    layout: tuple[Mapping[str, Any], ...] = ()
    networks: tuple[Mapping[str, Any], ...] = ()

    #: Or else Python would iterate by asking for `result[0]`.
    __iter__ = None

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        count = len(self.warnings)
        warnings = f", {count} warning{'s' * (count > 1)}" if count else ""
        reason = f": {self.reason}" if self.reason else ""
        return f"<Result {self.status}{objective}{warnings}{reason}>"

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

    def __getitem__(self, name: str) -> Any:
        """A number, or for an indexed name a mapping from each member, or tuple of members."""
        if name in self:
            return value_of(self, name) if self._has_element(name) else self._by_index(name)
        if not self.variables:
            raise KeyError(f"there is no solution, and so no {name}: the status is {self.status}")
        hint = suggestion(str(name), self._names() or list(self.variables))
        raise KeyError(f"'{name}' is no variable or expression.{hint}")

    def __contains__(self, name: str) -> bool:
        return self._has_element(name) or name in self._names()

    def _has_element(self, name: str) -> bool:
        return name in self.variables or name in self.expressions

    def _names(self) -> list[str]:
        return [column["name"] for table in self.layout for column in table["columns"]]

    def _by_index(self, name: str) -> dict[Any, float]:
        return _ByIndex(
            (index[0] if len(index) == 1 else tuple(index), value)
            for table in self.layout
            for column in table["columns"]
            if column["name"] == name
            for index, value in zip(
                table["members"], column_values(self, table, column), strict=True
            )
            if value is not None
        )

    def tables(self) -> "dict[str, DataFrame]":
        """A pandas DataFrame for each index set, by its name, such as "Hours" or "Hours, Grades".

        The names without an index are the one row of "Values". Dates become a DatetimeIndex.
        """
        try:
            import pandas
        except ImportError:
            raise RelumipError("tables() needs pandas; run `pip install pandas`") from None
        if self.variables and not self.layout:
            return {table_title([]): pandas.DataFrame([self.variables])}
        frames = {}
        for table in self.layout:
            sets, members = table["sets"], table["members"]
            levels = [_level(pandas, own) for own in zip(*members, strict=True)]
            index = None
            if len(sets) == 1:
                index = levels[0].rename(sets[0])
            elif sets:
                index = pandas.MultiIndex.from_arrays(levels, names=sets)
            columns = {own["name"]: column_values(self, table, own) for own in table["columns"]}
            frames[table_title(sets)] = pandas.DataFrame(columns, index=index)
        return frames

    def to_dict(self) -> dict[str, Any]:
        """The result file's content."""
        check = None if self.check is None else asdict(self.check)
        if check is not None and check["independent"]:
            del check["independent"]  # the file says so only when it is not
        document = {
            "format": FORMAT,
            "version": VERSION,
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "gap": self.gap,
            "variables": dict(self.variables),
            "check": check,
            "seconds": dict(self.seconds),
            "reason": self.reason,
            "conflict": list(self.conflict),
            "warnings": list(self.warnings),
            "calls": list(map(dict, self.calls)),
            "history": list(map(asdict, self.history)),
        }
        described = {
            "sense": self.sense,
            "expressions": dict(self.expressions),
            "constraints": {name: dict(entry) for name, entry in self.constraints.items()},
            "tables": list(map(dict, self.layout)),
            "networks": list(map(dict, self.networks)),
        }
        return document | described if any(described.values()) else document

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), to_text(self.to_dict()))


def _level(pandas: Any, members: Sequence[Any]) -> Any:
    """One set's members as an index. Times with zones are in UTC, as their offsets may differ."""
    times = [time for member in members if (time := as_datetime(member))]
    zoned = {time.tzinfo is not None for time in times}
    if len(times) == len(members) and len(zoned) == 1 and len(set(times)) == len(set(members)):
        return pandas.to_datetime(times, utc=zoned.pop())
    return pandas.Index(members)


def _headings_and_rows(result: Result, table: Mapping[str, Any]) -> tuple[list[str], list[Any]]:
    columns = table["columns"]
    names = [f"{own['name']} ({own['unit']})" if own["unit"] else own["name"] for own in columns]
    values = [column_values(result, table, column) for column in columns]
    if not table["sets"]:
        return ["Name", "Value"], [(name, *own) for name, own in zip(names, values, strict=True)]
    rows = zip(table["members"], *values, strict=True)
    return [*table["sets"], *names], [(*map(str, index), *cells) for index, *cells in rows]


def value_of(result: Result, element: str) -> float | None:
    """That of a variable or an expression, such as `flow[1]`, if it has one."""
    return result.variables.get(element, result.expressions.get(element))


def column_values(
    result: Result, table: Mapping[str, Any], column: Mapping[str, Any]
) -> list[float | None]:
    """A value for each member of a table in the result's `layout`."""
    return [value_of(result, element_name(column["name"], index)) for index in table["members"]]


def table_title(sets: Sequence[str]) -> str:
    return ", ".join(sets) or "Values"


def parse_result(document: Any, path: Path) -> Result:
    fields = Fields(path, "give a file that `relumip solve` wrote")
    fields.check_format(document, FORMAT, VERSION)

    def number(holder: Any, key: str) -> Any:
        value = fields.take(holder, key, object)
        return None if value is None else fields.number(value, key)

    def numbers(key: str) -> dict[str, float]:
        values = fields.take(document, key, dict)
        return {name: x if type(x) is int else fields.number(x, key) for name, x in values.items()}

    def listed(key: str) -> list[Any]:
        return fields.take(document, key, list) if key in document else []

    check = document.get("check")
    sections = Sections(document, fields)
    networks = sections.networks()
    return Result(
        status=fields.take(document, "status", str),
        objective=number(document, "objective"),
        bound=number(document, "bound"),
        gap=number(document, "gap"),
        variables=numbers("variables"),
        check=Check(
            fields.number(number(check, "network_error"), "network_error"),
            fields.number(number(check, "constraint_violation"), "constraint_violation"),
            independent=check.get("independent") is not False,
        )
        if check
        else None,
        seconds=numbers("seconds"),
        reason=str(document.get("reason", "")),
        conflict=tuple(map(str, listed("conflict"))),
        warnings=tuple(map(str, listed("warnings"))),
        calls=sections.calls(networks),
        sense=sections.sense(),
        expressions=sections.expressions(),
        constraints=sections.constraints(),
        layout=sections.tables(),
        networks=networks,
        history=tuple(
            Moment(
                fields.number(number(m, "seconds"), "seconds"),
                number(m, "objective"),
                number(m, "bound"),
            )
            for m in listed("history")
        ),
    )
