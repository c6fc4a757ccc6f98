"""Dates and times of day, read just far enough to tell their order."""

import contextlib
import re
from collections.abc import Sequence
from datetime import datetime

#: With a space for whatever stands between the parts.
_DATES = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m", "%m %Y"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%b %Y", "%B %Y", "%b %y"),
)
_CLOCK = re.compile(
    r"T?(?P<hour>\d\d?):(?P<minute>\d\d)(:(?P<second>\d\d(\.\d+)?))? ?(?P<half>[AP]M)? ?"
    r"([A-Z]{1,4})? ?((?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE,
)
_DAY = 86_400
_DOTTED = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})(.*)")
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)?[T ]?(?:(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)?)?")


def moment(cell: str) -> str | None:
    """One spelling for all those of a date or a time, as 8:00 and 08:00:00. Not for 1/2/2024."""
    if dotted := _DOTTED.fullmatch(cell):
        cell = f"{dotted[3]}-{dotted[2]:0>2}-{dotted[1]:0>2}{dotted[4]}"
    parts = _ISO.fullmatch(cell)
    if parts is None or not (parts[1] or parts[2]):
        return None
    return f"{parts[1] or ''}T{int(parts[2] or 0)}:{parts[3] or '00'}:{parts[4] or '00'}"


def has_clock(cell: str) -> bool:
    return _split(cell)[1] is not None


def has_date(cell: str) -> bool:
    return bool(_split(cell)[0])


def readings(cells: Sequence[str]) -> list[list[float]]:
    """The cells in seconds, in each way that reads them all: 01/02/2024 is either of two days."""
    if not any(_in_seconds([_split(cells[0])], form) for form in ("", *_DATES)):
        return []
    parts = list(map(_split, cells))
    return [seconds for form in ("", *_DATES) if (seconds := _in_seconds(parts, form))]


def _in_seconds(parts: Sequence[tuple[str, float | None]], form: str) -> list[float] | None:
    if any(not date and clock is None for date, clock in parts):
        return None
    with contextlib.suppress(ValueError):
        dates = {date for date, _ in parts}
        days = {date: datetime.strptime(date, form).toordinal() for date in dates}
        return [days[date] * _DAY + (clock or 0.0) for date, clock in parts]
    return None


def _split(cell: str) -> tuple[str, float | None]:
    """The date, and the seconds since midnight in UTC. A period stands for its start."""
    start = cell.partition(" - ")[0]
    if re.fullmatch(r"-?\d*[.,]?\d*", start):  # a number, such as 2024.5
        return "", None
    clock = _CLOCK.search(start)
    date = re.sub(r"[-/., ]+", " ", start[: clock.start()] if clock else start).strip()
    if clock is None:
        return date, None
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "PM")
    ahead = 60 * int(clock["hours"] or 0) + int(clock["minutes"] or 0)
    minutes = 60 * hour + int(clock["minute"]) + (ahead if clock["sign"] == "-" else -ahead)
    return date, 60 * minutes + float(clock["second"] or 0)
