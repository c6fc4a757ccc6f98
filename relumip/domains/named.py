"""Intervals by name, from Python: a dict of pairs, or a Series of lows and one of highs."""

from collections.abc import Mapping, Sequence
from typing import Any

from relumip.domains.intervals import Interval, Side, fitted, given_intervals
from relumip.errors import InputError, suggestion
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.text.decode import folded
from relumip.text.given import is_pandas
from relumip.text.listing import listing

_ENDS = ("min", "max", "low", "high", "lower", "upper", "lo", "hi", "lb", "ub", "0", "1")


def is_named(given: object) -> bool:
    if isinstance(given, Mapping):
        return True
    if not isinstance(given, tuple | list) or len(given) != 2:
        return False
    return all(is_pandas(part, "Series") and not _is_pair(part) for part in given)


def _is_pair(series: Any) -> bool:
    """Whether it is one interval, as `column.agg(["min", "max"])` is."""
    return len(series) == 2 and all(folded(label) in _ENDS for label in series.index)


def named_bounds(
    given: Any, known: Sequence[Sequence[str]], network: Network, side: Side, place: str
) -> tuple[Bounds, tuple[str, ...]]:
    """The intervals and their names, matched to the one of the `known` lists that fits best.

    Without such a list, they are in the network's order, as in a domain file. Series may have
    labels to spare. An output that is left out is unbounded.
    """
    pairs = _pairs(given, place)
    size = network.n_inputs if side == "input" else network.n_outputs
    labels = {folded(label): label for label in pairs}
    fitting = [names for names in known if len(names) == size]
    names = max(fitting, key=lambda own: len(labels.keys() & map(folded, own)), default=())
    if not names and len(pairs) != size:
        raise InputError(
            f"{place}: names {len(pairs)} of the {side}s, but {network.name} has {size}, without "
            "names of its own; give each one, in the network's order"
        )
    names = tuple(names or pairs)
    found = [name if name in pairs else labels.get(folded(name)) for name in names]
    spare = [label for label in pairs if label not in found]
    if spare and (isinstance(given, Mapping) or not any(found)):
        hint = suggestion(spare[0], names) or f" It has: {listing(names, 20)}."
        raise InputError(f"{place}: {network.name} has no {side} '{spare[0]}'.{hint}")
    if side == "input" and None in found:
        lacking = names[found.index(None)]
        raise InputError(f"{place}: lacks the input '{lacking}'; give its low and high end")
    intervals = [
        _interval((None, None) if label is None else pairs[label], name, place)
        for name, label in zip(names, found, strict=True)
    ]
    return fitted(intervals, network, side, place), names


def _pairs(given: Any, place: str) -> dict[str, object]:
    if isinstance(given, Mapping):
        return {str(name): pair for name, pair in given.items()}
    lows, highs = given
    if set(lows.index) != set(highs.index) or not (lows.index.is_unique and highs.index.is_unique):
        raise InputError(f"{place}: the lows and the highs must have the same labels, each once")
    return {str(name): (low, highs.loc[name]) for name, low in lows.items()}


def _interval(pair: object, name: str, place: str) -> Interval:
    try:
        return given_intervals([pair], place)[0]
    except InputError:
        raise InputError(f"{place}: '{name}' must be a (low, high) pair or a number") from None
