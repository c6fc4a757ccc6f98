"""Which procedures to run, and how."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from relumip.errors import InputError, suggestion

PROCEDURES = ("auto", "lrr", "crown", "rr", "lr", "semi-rr", "no-r")
ENGINES = ("auto", "milp", "regions")
_SPELLINGS = {"semi-lr": "semi-rr"}


@dataclass(frozen=True)
class Settings:
    """`proc` is a procedure or a chain of them, and `limit` the seconds for each subproblem."""

    proc: str = "auto"
    limit: float | None = None
    passes: int = 1
    engine: str = "auto"

    def __post_init__(self) -> None:
        listed = self.proc if isinstance(self.proc, list | tuple) else str(self.proc).split(",")
        names = [str(name).strip().lower().replace("_", "-") for name in listed or [""]]
        chain = [choose("procedure", _SPELLINGS.get(name, name), PROCEDURES) for name in names]
        object.__setattr__(self, "proc", ",".join(chain))
        object.__setattr__(self, "engine", choose("engine", self.engine, ENGINES))
        check_seconds("limit", self.limit)
        check_count("passes", self.passes)

    @property
    def steps(self) -> list[str]:
        return [name for name in self.proc.split(",") for _ in range(self.passes)]


def choose(what: str, value: object, choices: tuple[str, ...]) -> str:
    """One of `choices`, given in any letter case."""
    name = str(value).strip().lower()
    if name not in choices:
        hint = suggestion(name, choices)
        raise InputError(f"there is no {what} '{value}'; use one of {', '.join(choices)}.{hint}")
    return name


def check_seconds(what: str, value: object) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) <= math.inf):
        raise InputError(f"{what} must be a positive number of seconds, not {value!r}")


def check_count(what: str, value: object) -> None:
    if not isinstance(value, Integral) or not 1 <= int(value) <= 10_000:
        raise InputError(f"{what} must be a whole number from 1 to 10,000, not {value!r}")
