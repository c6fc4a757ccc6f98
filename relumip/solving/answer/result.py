"""The result of a solve, and its file."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from relumip.problem.values import element_name
from relumip.solving.answer.sections import Sections
from relumip.text.json import Fields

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


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """`status` is optimal, infeasible, unbounded, time_limit, interrupted or check_failed.

    `reason` explains a status other than optimal, and `conflict` names constraints that cannot hold
    together. The other fields are those of the file, whose "tables" are the `layout`.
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

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        count = len(self.warnings)
        warnings = f", {count} warning{'s' * (count > 1)}" if count else ""
        reason = f": {self.reason}" if self.reason else ""
        return f"<Result {self.status}{objective}{warnings}{reason}>"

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
