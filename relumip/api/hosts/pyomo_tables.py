"""Lays out a Pyomo model's variables and expressions as a result's tables.

The elements `hour[3].flow[A]` of all the blocks `hour` make one column `hour.flow`, with the
indices (3, A). A table looks for its values under names such as `hour.flow[3,A]`.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, Literal

import pyomo.core as pyo

from relumip.problem.model import Quantity
from relumip.problem.values import Index, Member


def tabled(components: Iterable[Any]) -> Iterator[tuple[Quantity, list[Any]]]:
    """Each column, and the element at each of its indices."""
    columns: dict[str, list[tuple[tuple[str, ...], Index, Any]]] = defaultdict(list)
    firsts: dict[str, Any] = {}
    for component in components:
        name, sets, head = _position(component)
        firsts.setdefault(name, component)
        own_sets = _set_names(component)
        for key, element in component.items():
            index = _index(key) if component.is_indexed() else ()
            columns[name].append((sets + _widened(own_sets, len(index)), head + index, element))
    for name, entries in columns.items():
        sets, indices, elements = zip(*entries, strict=True)
        is_ragged = len(set(map(len, sets))) > 1
        is_repeated = len({tuple(map(str, own)) for own in indices}) < len(indices)
        if is_ragged or is_repeated:
            continue  # no table fits; the elements are still in the result
        first = firsts[name]
        is_variable = first.ctype is pyo.Var
        unit = first.get_units() if is_variable and not first.is_reference() else None
        unit = None if unit is None else str(unit)
        kind: Literal["variable", "expression"] = "variable" if is_variable else "expression"
        yield Quantity(name, kind, sets[0], unit, first.doc, indices), list(elements)


def _position(component: Any) -> tuple[str, tuple[str, ...], Index]:
    """The name without indices, and the sets and the indices of the blocks around it."""
    name = component.local_name
    sets: tuple[str, ...] = ()
    head: Index = ()
    block = component.parent_block()
    while block is not None and block.parent_block() is not None:
        whole = block.parent_component()
        name = f"{whole.local_name}.{name}"
        if whole.is_indexed():
            index = _index(block.index())
            sets = _widened(_set_names(whole), len(index)) + sets
            head = index + head
        block = block.parent_block()
    return name, sets, head


def _set_names(component: Any) -> tuple[str, ...]:
    """A name for each position of an index. A set that has none goes by its members."""
    if not component.is_indexed():
        return ()
    names: list[str] = []
    for members in component.index_set().subsets(expand_all_set_operators=False):
        name = members.local_name if members.parent_block() is not None else _described(members)
        names += _widened((name,), members.dimen) if isinstance(members.dimen, int) else [name]
    return tuple(names)


def _described(members: Any) -> str:
    if not members.isfinite() or not len(members):
        return "index"
    listed = list(members)
    if len(listed) < 3:
        return "{" + ", ".join(map(str, listed)) + "}"
    return f"{listed[0]}..{listed[-1]}"


def _widened(names: tuple[str, ...], size: int) -> tuple[str, ...]:
    """A set of tuples gives its name to each of their positions."""
    if len(names) == size:
        return names
    return tuple(f"{' '.join(names)} {position + 1}" for position in range(size))


def _index(key: Any) -> Index:
    return tuple(map(_member, key if isinstance(key, tuple) else (key,)))


def _member(item: Any) -> Member:
    is_number = isinstance(item, Real) and math.isfinite(item) and float(item) == item
    return float(item) if is_number else str(item)
