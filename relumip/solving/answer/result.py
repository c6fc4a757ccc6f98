"""The result of a solve, and its file."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from relumip.files import write_atomically
from relumip.text.json import Fields, to_text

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


@dataclass(frozen=True, kw_only=True)
class Result:
    """`status` is optimal, infeasible, unbounded, time_limit, interrupted or check_failed.

    `reason` explains a status other than optimal, and `conflict` names constraints that cannot hold
    together. `calls` has the name and the bounds' statistics of each network call.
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

    def to_dict(self) -> dict[str, Any]:
        """The result file's content."""
        own: dict[str, Any] = {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in asdict(self).items()
        }
        if self.check is not None and self.check.independent:
            del own["check"]["independent"]  # the file says so only when it is not
        return {"format": FORMAT, "version": VERSION, **own}

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(Path(path), to_text(self.to_dict()))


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
        calls=tuple(listed("calls")),
        history=tuple(
            Moment(
                fields.number(number(m, "seconds"), "seconds"),
                number(m, "objective"),
                number(m, "bound"),
            )
            for m in listed("history")
        ),
    )
