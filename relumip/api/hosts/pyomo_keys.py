"""Pyomo's components as the keys of a result, which knows their elements by name."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice


def names_of(key: Any) -> str | dict[Any, str]:
    """An element's name, or for an indexed component or a slice the name at each index."""
    if isinstance(key, IndexedComponent_slice):
        key = pyo.Reference(key)
    kind = getattr(key, "ctype", None)
    if kind is pyo.Constraint:
        raise KeyError(f"{key.name} is a Constraint; `result.constraints` has it by its name")
    if kind is pyo.Objective:
        raise KeyError(f"{key.name} is an Objective; its value is `result.objective`")
    if kind not in (pyo.Var, pyo.Expression):
        raise KeyError(f"{key} is no Var or Expression; for its value now, call Pyomo's `value`")
    if key.is_indexed():
        return {index: element.name for index, element in key.items()}
    return str(key.name)
