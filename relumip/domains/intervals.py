"""Lists of intervals, from any source, checked against a network's inputs or outputs."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from relumip.errors import InputError
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.run import Run
from relumip.text.numbers import plain_number

Side = Literal["input", "output"]


class Interval(NamedTuple):
    place: str
    low: float
    high: float


def fitted(intervals: Sequence[Interval], network: Network, side: Side, place: str) -> Bounds:
    """One interval for each input or output. A single one serves for all."""
    size = network.n_inputs if side == "input" else network.n_outputs
    if len(intervals) not in (1, size):
        raise InputError(
            f"{place}: gives {len(intervals)} intervals, but {network.name} has {size} "
            f"{side}{'s' * (size != 1)}; give one for each, or one for all"
        )
    for number, (where, low, high) in enumerate(intervals, 1):
        what = f"{where}: {side} {number}"
        if low > high:
            raise InputError(
                f"{what} has its low end {low:g} above its high end {high:g}; swap them"
            )
        if not (low < math.inf and high > -math.inf):
            raise InputError(f"{what} is [{low:g}, {high:g}], which holds no number")
        if side == "input" and math.isinf(high - low):
            raise InputError(f"{what} is unbounded; give every input a finite low and high end")
    lower, upper = np.array([interval[1:] for interval in intervals], dtype=float).T
    return Bounds(np.resize(lower, size), np.resize(upper, size))


def given_intervals(given: Any, place: str) -> list[Interval]:
    """From `LO:HI,...` text, a number, or a list of numbers and (low, high) pairs."""
    if isinstance(given, str):
        return [_written(part, place) for part in given.replace("\u2212", "-").split(",")]
    if isinstance(given, Real):
        given = [given]
    try:
        if isinstance(given, tuple) and len(given) == 2 and all(np.ndim(end) == 0 for end in given):
            given = [given]
        pairs = [(item, item) if isinstance(item, Real) else item for item in given]
        return [
            Interval(
                place,
                -math.inf if low is None else float(low),
                math.inf if high is None else float(high),
            )
            for low, high in pairs
        ]
    except (TypeError, ValueError):
        raise InputError(
            f"{place}: must be a list with a (low, high) pair or a number for each"
        ) from None


def check_not_ends(given: Any, size: int, side: Side, place: str, run: Run) -> None:
    """Notice a list of lows and one of highs. For two inputs or outputs, they look like pairs."""
    try:
        ends = np.array(given, dtype=float)
    except (TypeError, ValueError):
        return
    if ends.shape != (2, size) or (ends[0] > ends[1]).any():
        return
    remedy = "for a list of lows and one of highs, give list(zip(lows, highs))"
    if size != 2:
        raise InputError(f"{place}: takes a (low, high) pair for each {side}; {remedy}")
    for number, (low, high) in enumerate(ends, 1):
        if low > high:
            raise InputError(
                f"{place}: {side} {number} has its low end {low:g} above its high end {high:g}; "
                f"write each {side}'s pair as (low, high), or {remedy}"
            )
    are_arrays = isinstance(given, tuple) and all(isinstance(end, np.ndarray) for end in given)
    if are_arrays and ends[0, 1] != ends[1, 0]:
        run.warn(f"{place}: each array is taken for one {side}'s (low, high) pair; {remedy}")


def _written(text: str, place: str) -> Interval:
    ends = [end.strip() for end in text.split(":")]
    if len(ends) == 2:
        low, high = plain_number(ends[0] or "-inf"), plain_number(ends[1] or "inf")
    else:
        low = high = plain_number(text)
    if low is None or high is None:
        raise InputError(
            f"{place}: '{text.strip()}' is no interval; write LO:HI or a number, with commas "
            "between intervals, as in 0:1,-2.5:2.5"
        )
    return Interval(place, low, high)
