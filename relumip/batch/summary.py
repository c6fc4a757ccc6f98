"""The paper's table: a row for each case and settings, averaged over files and repeats."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import TypeVar

from relumip.batch.job import METHOD_SETTINGS, Choices, describe
from relumip.batch.record import Record
from relumip.network.bounds import mean_relative_distance

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Row:
    """Means over the jobs that have the figure. The gap is infinite if one found no solution.

    Several files are several problems, whose optima have no mean.
    """

    case: str
    settings: Choices
    statuses: tuple[str, ...]
    t_bt: float | None
    t_opt: float | None
    seconds: float
    objective: float | None
    gap_percent: float | None
    solved: int
    count: int
    dead_percent: float | None
    mad: float | None
    mrd: float | None = None

    @property
    def subject(self) -> str:
        """The case with the settings that say what is computed."""
        rest = {key: value for key, value in self.settings.items() if key not in METHOD_SETTINGS}
        return f"{self.case} {describe(rest)}".strip()

    @property
    def method(self) -> str:
        """The settings that say how it is computed."""
        chosen = {key: value for key, value in self.settings.items() if key in METHOD_SETTINGS}
        return describe(chosen) or "defaults"


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def summarise(records: Sequence[Record]) -> list[Row]:
    groups = grouped(records, lambda record: (record.case, frozenset(record.settings.items())))
    subjects = grouped(map(_row, groups.values()), lambda row: row.subject)
    return [row for rows in subjects.values() for row in _with_mrd(rows)]


def _row(records: Sequence[Record]) -> Row:
    def mean(figure: str) -> float | None:
        known = [value for record in records if (value := getattr(record, figure)) is not None]
        return fmean(known) if known else None

    first = records[0]
    gaps = [0.0 if r.finished else math.inf if r.gap is None else 100 * r.gap for r in records]
    return Row(
        first.case,
        first.settings,
        tuple(dict.fromkeys(record.status for record in records)),
        t_bt=mean("t_bt"),
        t_opt=mean("t_opt"),
        seconds=fmean(record.seconds for record in records),
        objective=mean("objective") if len({record.file for record in records}) == 1 else None,
        gap_percent=fmean(gaps) if first.command == "solve" else None,
        solved=sum(record.finished for record in records),
        count=len(records),
        dead_percent=mean("dead_percent"),
        mad=mean("mad"),
    )


def _with_mrd(rows: Sequence[Row]) -> Sequence[Row]:
    """Place each MAD between the least of these rows (0) and that of LRR (100), if LRR was run."""
    mads = [row.mad for row in rows if row.mad is not None]
    loosest = [row.mad for row in rows if row.settings.get("proc") == "lrr" and row.mad is not None]
    if not loosest:
        return rows
    return [
        row
        if row.mad is None
        else replace(row, mrd=mean_relative_distance(row.mad, min(mads), max(loosest)))
        for row in rows
    ]
