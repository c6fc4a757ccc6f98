"""A dict, a Series or a DataFrame, matched to a key's indices by its labels and never by order."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from relumip.errors import InputError, suggestion
from relumip.problem.syntax import Key, shown
from relumip.problem.values import Index, element_name, spelt
from relumip.text.decode import folded
from relumip.text.document import Value
from relumip.text.given import Given, is_pandas
from relumip.text.labels import identity
from relumip.text.listing import listing

_Identity = tuple[object, ...]


def aligned(
    value: Given, key: Key, indices: Sequence[Index], depth: int
) -> tuple[int, dict[Index, Value]]:
    """How many of the key's positions from `depth` on it labels, and its part for each label.

    A Series or a DataFrame may have labels to spare.
    """
    n_left = len(key.indices) - depth
    value = _without_lone_column(value, n_left)
    entries = [(label.labels, item) for label, item in _entries(value)]
    widths = {len(labels) for labels, _ in entries} or {1}
    width = max(widths)
    if len(widths) > 1 or not 0 < width <= n_left:
        raise _wrong_width(value, key, width)
    is_from_pandas = is_pandas(value.original, "Series", "DataFrame")
    if is_from_pandas:
        _check_level_names(value, key, depth)
    same = cache(identity)
    wanted = dict.fromkeys(index[depth : depth + width] for index in indices)
    by_identity = {tuple(map(same, own)): own for own in wanted}
    parts: dict[Index, Value] = {}
    spare: list[tuple[tuple[str, ...], Value]] = []
    for labels, item in entries:
        own = by_identity.get(tuple(map(same, labels)))
        if own is None:
            spare.append((labels, item))
        elif own in parts:
            raise item.error(f"{key.name} is given for '{','.join(labels)}' twice; keep one")
        else:
            parts[own] = item
    if spare and not is_from_pandas:
        labels, item = spare[0]
        if not parts and _fits_reversed(labels, indices, depth):
            raise item.error(
                f"'{','.join(labels)}' stands where {key.name} has "
                f"{shown(key.indices[depth][1])}; the dict's indices are in the other order, so "
                "swap them, or give a DataFrame itself in place of its .to_dict()"
            )
        hint = suggestion(",".join(labels), [",".join(map(spelt, own)) for own in wanted])
        raise item.error(
            f"{key.name} is given for '{','.join(labels)}', but that is outside its set."
            + (hint or " Remove it.")
        )
    for index in indices:
        if index[depth : depth + width] not in parts:
            given = [labels for labels, _ in entries]
            raise _lacking(value, element_name(key.name, index), given, by_identity)
    if spare:
        _check_not_row_numbers(value, key, depth, list(wanted))
    return width, parts


def _fits_reversed(labels: Sequence[str], indices: Sequence[Index], depth: int) -> bool:
    """Whether a key's labels are those of the last indices, from the end."""
    sought = tuple(map(identity, labels))
    ends = {index[depth:][::-1][: len(labels)] for index in indices}
    return any(tuple(map(identity, end)) == sought for end in ends)


def _entries(value: Given) -> list[tuple[Given, Value]]:
    return list(value.content.values())


def _without_lone_column(value: Given, n_left: int) -> Given:
    """A DataFrame of one column is a Series, if its rows have all the labels."""
    frame = value.original
    if value.is_table and frame.shape[1] == 1 and frame.index.nlevels == n_left:
        return Given(value.place, frame.iloc[:, 0])
    return value


def _wrong_width(value: Given, key: Key, width: int) -> InputError:
    declared = f"{key.name}[{', '.join(shown(members) for _, members in key.indices)}]"
    if value.is_table:
        columns = listing(list(map(str, value.original.columns)), 8)
        return value.error(
            f"its rows and columns make {width} indices, which is more than {declared} has; pick "
            f"one of its columns ({columns}), with the labels as its index"
        )
    return value.error(f"its keys do not fit {declared}; give each one member of every set")


def _levels(labelled: Any) -> list[tuple[Any, int]]:
    """Each axis with each of its levels, in the order of the labels."""
    return [(axis, level) for axis in labelled.axes for level in range(axis.nlevels)]


def _check_level_names(value: Given, key: Key, depth: int) -> None:
    """Two sets may have the same members. Then only the names show that they are swapped."""

    def title(name: object) -> str:
        return folded(name).removesuffix("s") or folded(name)

    titles = [{title(name or ""), title(shown(members))} - {""} for name, members in key.indices]
    for position, (axis, level) in enumerate(_levels(value.original), depth):
        name = axis.names[level]
        if name is None or title(name) in titles[position]:
            continue
        if any(title(name) in others for others in titles):
            raise value.error(
                f"its labels '{name}' stand where {key.name} has "
                f"{shown(key.indices[position][1])}; put them in the key's order, as with .T or "
                ".swaplevel()"
            )


def _numbers_its_rows(axis: Any) -> bool:
    """Whether it is the index that pandas gives to data without labels."""
    is_plain = axis.names == [None] and axis.dtype.kind == "i"
    return is_plain and sorted(axis) == list(range(len(axis)))


def _check_not_row_numbers(value: Given, key: Key, depth: int, wanted: Sequence[Index]) -> None:
    """Rows that pandas has numbered from 0 would serve a set from 1, but each one row late."""
    for position, (axis, _) in enumerate(_levels(value.original)):
        members = {own[position] for own in wanted}
        if _numbers_its_rows(axis) and members != set(range(len(members))):
            raise value.error(
                f"its labels 0 to {len(axis) - 1} may just number its rows, and not be members of "
                f"{shown(key.indices[depth + position][1])}; name its index if they are, as with "
                ".rename_axis(), or else use .set_index()"
            )


def _is_long(value: Given, wanted: Iterable[_Identity]) -> bool:
    """Whether it is a DataFrame with the members in a column, and not in its index."""
    frame = value.original
    if not is_pandas(frame, "DataFrame") or frame.index.names != [None]:
        return False
    members = {own[0] for own in wanted}
    return any(members <= set(map(identity, column)) for _, column in frame.items())


def _lacking(
    value: Given, element: str, given: Sequence[tuple[str, ...]], wanted: Iterable[_Identity]
) -> InputError:
    has = listing([",".join(labels) for labels in given[:4]], 4) + ", ..." * (len(given) > 4)
    remedy = "add one"
    if set(wanted) <= {tuple(map(identity, reversed(labels))) for labels in given}:
        remedy = "its indices are in the other order, so swap them, as with .T or .swaplevel()"
    elif _is_long(value, wanted):
        remedy = "make the columns with the members its index, as in .set_index([...])[column]"
    elif is_pandas(value.original, "Series", "DataFrame"):
        remedy = "label it with the set's members, or give .to_numpy() to take it in order"
    return value.error(f"{element} has no value among its labels ({has or 'none'}); {remedy}")
