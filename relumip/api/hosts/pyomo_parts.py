"""The active components of a Pyomo model, and the refusal of those that cannot be solved."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo

from relumip.errors import InputError
from relumip.run import Run
from relumip.text.listing import listing

#: The kinds of components that ask nothing of a solution by themselves.
_INERT = {
    *("Set", "SetOf", "RangeSet", "ContinuousSet", "Param", "BuildAction", "BuildCheck"),
    *("BooleanVar", "ExternalFunction", "Port", "Connector"),
}
_SOS = (
    "write it with binaries; for a Piecewise, choose a `pw_repn` such as 'INC' or 'DCC', which "
    "needs no SOS"
)


def _apply(transformation: str) -> str:
    return f"first call `TransformationFactory('{transformation}').apply_to(model)`"


_REMEDIES = {
    "SOSConstraint": _SOS,
    "Disjunct": _apply("gdp.bigm"),
    "Disjunction": _apply("gdp.bigm"),
    "LogicalConstraint": _apply("core.logical_to_linear"),
    "DerivativeVar": _apply("dae.finite_difference"),
    "Integral": _apply("dae.finite_difference"),
    "Arc": _apply("network.expand_arcs"),
    "Complementarity": _apply("mpec.simple_disjunction") + ", and then 'gdp.bigm'",
}


@dataclass
class Parts:
    """`variables` and `expressions` are whole components, and the others are their elements."""

    variables: list[Any] = field(default_factory=list)
    expressions: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)


def check_model(model: Any) -> None:
    if isinstance(model, pyo.AbstractModel) and not model.is_constructed():
        raise InputError("the model is an AbstractModel; solve `model.create_instance(data)`")
    if not isinstance(model, pyo.base.block.BlockData) or not model.is_constructed():
        raise InputError(
            f"the problem is a {type(model).__name__} of {type(model).__module__}; give a "
            "ConcreteModel of pyomo.environ, or one block of it"
        )
    if not model.active:
        raise InputError(f"{model.name} is deactivated; call its `activate()`")


def parts_of(model: Any, skipped: Collection[int], place: str, run: Run) -> Parts:
    """`skipped` has the ids of the components to leave out."""
    parts = Parts()
    for component in run.checked(_components(model, skipped)):
        kind = component.ctype
        if kind is pyo.Var:
            parts.variables.append(component)
        elif kind is pyo.Expression:
            parts.expressions.append(component)
        elif kind is pyo.Constraint:
            parts.constraints += _active(component)
        elif kind is pyo.Objective:
            parts.objectives += _active(component)
        elif kind is pyo.Block:
            _check_not_omlt(component, place)
        elif kind is pyo.Suffix:
            _check_suffix(component, place, run)
        else:
            _check_inert(component, place)
    # A Reference lists an element once more.
    parts.constraints = list({id(own): own for own in parts.constraints}.values())
    parts.objectives = list({id(own): own for own in parts.objectives}.values())
    if len(parts.objectives) > 1:
        raise InputError(
            f"{place}: the objectives {listing([own.name for own in parts.objectives], 4)} are "
            "active together; `deactivate()` all but one, or add them up with weights"
        )
    return parts


def _components(model: Any, skipped: Collection[int]) -> Iterator[Any]:
    seen = {id(model)}
    blocks = [model]
    for block in blocks:  # which grows
        for component in block.component_objects(descend_into=False):
            if id(component) in skipped:
                continue
            yield component
            if component.ctype is pyo.Block:
                inner = [own for own in _active(component) if id(own) not in seen]
                seen.update(map(id, inner))
                blocks += inner


def _active(component: Any) -> list[Any]:
    if not component.active:
        return []
    elements = component.values() if hasattr(component, "values") else [component]
    return [own for own in elements if getattr(own, "active", True)]


def _check_not_omlt(component: Any, place: str) -> None:
    for block in _active(component):
        if any(kind.__module__.startswith("omlt.") for kind in type(block).__mro__):
            raise InputError(
                f"{place}: {block.name} is an OmltBlock, whose network cannot be read back; put "
                "`outputs = relumip.embed(model, network, None, inputs)` in its place"
            )


def _check_suffix(suffix: Any, place: str, run: Run) -> None:
    if suffix.local_name == "sosno" and suffix.active and len(suffix):
        raise InputError(f"{place}: {suffix.name} declares special ordered sets; {_SOS}")
    if suffix.active and suffix.import_enabled():
        run.warn(f"the Suffix {suffix.name} is not filled; prices are in `result.constraints`")


def _check_inert(component: Any, place: str) -> None:
    kind = component.ctype.__name__
    if kind not in _INERT and (active := _active(component)):
        remedy = _REMEDIES.get(kind, "write it with Var and Constraint, or deactivate it")
        raise InputError(
            f"{place}: the {kind} {active[0].name} cannot be solved as it is; {remedy}"
        )
