"""The settings of a solve, from arguments and from the problem file's `options`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

from relumip.errors import InputError
from relumip.scip.parameters import check_parameters
from relumip.solving.prepare.store import Shelf
from relumip.text.decode import file_beside
from relumip.text.document import Value
from relumip.tightening.settings import Settings, check_count, check_seconds, choose

STRATEGIES = ("auto", "plain")
_NAMES = ("strategy", "proc", "limit", "time_limit", "gap", "bounds_dir", "scip", "write", "jobs")


@dataclass(frozen=True)
class Options:
    """`nodes` caps each of SCIP's searches; only relumip's own side questions set it.

    `starts` are earlier solutions, by the variables' names. Only a sweep has a `shelf`.
    """

    strategy: str = "auto"
    proc: str | None = None
    limit: float | None = None
    time_limit: float | None = None
    gap: float = 1e-6
    bounds_dir: Path | None = None
    scip: Mapping[str, object] = field(default_factory=dict)
    write: Path | None = None
    jobs: int | None = None
    nodes: int | None = None
    starts: tuple[Mapping[str, float], ...] = ()
    shelf: Shelf | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "strategy", choose("strategy", self.strategy, STRATEGIES))
        self.settings("auto")
        check_seconds("time limit", self.time_limit)
        if self.jobs is not None:
            check_count("jobs", self.jobs)
        if not (isinstance(self.gap, Real) and 0 <= self.gap < 1e9):
            raise InputError(
                f"gap must be a number from 0 up, such as 0.01 for 1%, not {self.gap!r}"
            )

    @property
    def scip_limits(self) -> list[str]:
        return [f"{name}={x}" for name, x in self.scip.items() if name.startswith("limits/")]

    def settings(self, default: str) -> Settings:
        return Settings(self.proc or default, self.limit)


def merged_options(section: Value | None, origin: Path, given: Mapping[str, Any]) -> Options:
    """The file's options, under those of `given` that are not None."""
    options = Options()
    for name, value in (section.fields("`options`", _NAMES) if section else {}).items():
        setting = _setting(name, value, origin)
        try:
            options = replace(options, **{name: setting})
            check_parameters(setting if name == "scip" else {})
        except InputError as error:
            raise value.error(str(error)) from None
    chosen = {name: value for name, value in given.items() if value is not None}
    check_parameters(chosen.get("scip", {}))
    return replace(options, **{**chosen, "scip": {**options.scip, **chosen.get("scip", {})}})


def _setting(name: str, value: Value, origin: Path) -> Any:
    if name == "scip":
        return {key.text("a name"): item.text("its value") for key, item in value.entries("scip")}
    if name in ("bounds_dir", "write"):
        return file_beside(origin, value.text(name))
    if name in ("strategy", "proc"):
        return ",".join(item.text(name) for item in value.listed())
    return value.count(name) if name == "jobs" else value.number(name)
