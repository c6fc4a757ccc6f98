"""Python's and pandas' labels as the texts of a set's members, and when two are the same."""

import contextlib
import datetime
import re
from numbers import Integral, Real

import numpy as np

from relumip.text.decode import tidied
from relumip.text.numbers import plain_number
from relumip.text.times import moment

_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")


def label_text(item: object) -> str:
    """A number keeps all its digits, and a time is written as 2024-01-15 08:00."""
    if isinstance(item, np.datetime64):
        is_day = item.dtype == "datetime64[D]"
        item = item.item() if is_day else item.astype("datetime64[us]").item()
    if isinstance(item, Integral | np.bool_) and not isinstance(item, np.timedelta64):
        return str(int(item))
    if isinstance(item, Real) and not isinstance(item, np.timedelta64):
        return repr(float(item)).removesuffix(".0")
    if isinstance(item, datetime.datetime | datetime.time):
        whole = item.isoformat().replace("T", " ")
        return re.sub(r"(?<=\d\d:\d\d):00(?!\.)", "", whole, count=1)
    return tidied(str(item)).strip()


def as_datetime(text: object) -> datetime.datetime | None:
    """For a date that is written as 2024-01-15, with or without a time and its zone."""
    if isinstance(text, str) and _DATE.fullmatch(text):
        with contextlib.suppress(ValueError):
            return datetime.datetime.fromisoformat(text)
    return None


def identity(label: object) -> object:
    """Equal for all spellings of a number or a time. Times with zones are equal at one instant."""
    if isinstance(label, float):
        return label
    text = label_text(label)
    if (number := plain_number(text)) is not None:
        return number
    return moment(text) or as_datetime(text) or text
