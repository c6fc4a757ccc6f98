"""The record that `embed` leaves in a Pyomo model, from which `solve` reads the network."""

import copy
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.expr import identify_variables

from relumip.api.hosts.pyomo_warning import warn_past_capture
from relumip.milp.formulation import Call, Column, open_ended
from relumip.network.bounds import Bounds

#: The attribute of a network's block that holds its `Embedded`.
RECORD = "_relumip_embedded"


@dataclass(eq=False)
class Embedded:
    """A network in a Pyomo model. `block` holds its variables and rows, and this record.

    `parts` are the components that `embed` made, and `relations` the expressions of their rows.
    """

    block: Any
    call: Call
    outputs: list[Any]
    parts: list[Any] = field(init=False)
    relations: list[Any] = field(init=False)

    def __post_init__(self) -> None:
        self.parts = list(self.block.component_objects())
        self.relations = [row.expr for row in self._rows()]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Embedded":
        """A clone of the model has its own components, and shares the network."""
        memo[id(self)] = twin = copy.copy(self)
        for name in ("block", "outputs", "parts", "relations"):
            setattr(twin, name, copy.deepcopy(getattr(self, name), memo))
        twin.call = replace(self.call, inputs=copy.deepcopy(self.call.inputs, memo))
        return twin

    @property
    def box(self) -> Bounds:
        """The inputs for which the block's rows hold."""
        return self.call.formulation.tightened.domain.inputs

    @property
    def is_intact(self) -> bool:
        """Whether the block still says what the network does. A transformation may rewrite it."""
        if any(part.parent_block() is not self.block for part in self.parts):
            return False
        if self.block.component("columns") is None:
            return False
        rows, variables = self._rows(), list(self.block.columns.values())
        columns = self.call.formulation.columns
        if len(rows) != len(self.relations) or len(variables) != len(columns):
            return False
        pairs = zip(rows, self.relations, strict=True)
        if not all(row.active and row.expr is relation for row, relation in pairs):
            return False
        with warnings.catch_warnings(action="ignore"):  # those of `watch`
            return not any(map(_is_changed, variables, columns))

    @property
    def is_retired(self) -> bool:
        """Whether the block, or one around it, is deactivated, or the block is deleted.

        A Disjunct does not count: its transformation deactivates it, and keeps its rows elsewhere.
        """
        block = self.block
        if block.parent_block() is None:
            return True
        while block is not None and (block.active or block.ctype is not pyo.Block):
            block = block.parent_block()
        return block is not None

    @property
    def renewal(self) -> str:
        """How to replace the block. While it is active, it holds the inputs to its box."""
        return (
            f"call `model.find_component({self.block.name!r}).deactivate()`, embed the network "
            "again, and use the new outputs in place of the old"
        )

    def _rows(self) -> list[Any]:
        return [row for part in self.parts if part.ctype is pyo.Constraint for row in part.values()]

    def own_bounds(self, position: int) -> tuple[bool, bool]:
        """Whether an output's lower and upper bound are still the ones that `embed` gave it."""
        lower, upper = self.outputs[position].bounds
        reached = self.call.formulation.outputs
        return lower == reached.lower[position], upper == reached.upper[position]

    def fill(self, inputs: Sequence[float]) -> None:
        """Set the internal variables to the network's values at these inputs."""
        values = self.call.formulation.values(inputs).tolist()
        for variable, value in zip(self.block.columns.values(), values, strict=True):
            variable.set_value(value, skip_validation=True)

    def watch(self, bound: float) -> float:
        """Return `bound`, but warn if the inputs have outgrown the box that the rows hold in.

        It stands in the bound of an internal variable, which Pyomo evaluates for each solver.
        """
        for value, least, most in zip(
            self.call.inputs, self.box.lower, self.box.upper, strict=True
        ):
            lower, upper = (value, value) if isinstance(value, float) else reach(value)
            if (lower < least or upper > most) and not self.is_retired:
                warn_past_capture(
                    f"{self.block.name} still holds its input {value} to [{least:g}, {most:g}], as "
                    f"when it was embedded, but that is now in [{lower:g}, {upper:g}]. Only "
                    "relumip.solve follows such a change, so another solver's answer may be "
                    f"wrong. For that, {self.renewal}"
                )
        return bound


def _is_changed(variable: Any, column: Column) -> bool:
    if variable.fixed or variable.is_continuous() == column.is_binary:
        return True
    return bool(variable.bounds != ((0, 1) if column.is_binary else (column.lower, column.upper)))


def embedded(model: Any) -> list[Embedded]:
    """The networks in the model's active blocks. A Reference may list a block twice."""
    blocks = model.block_data_objects(active=True, descend_into=True)
    records = (vars(block).get(RECORD) for block in blocks)
    return list(dict.fromkeys(record for record in records if record is not None))


def reach(expression: Any) -> tuple[float, float]:
    """A mutable Param counts with the value that it has now."""
    if expression.is_variable_type():
        return _variable_reach(expression)
    leaves = ComponentMap((own, _variable_reach(own)) for own in identify_variables(expression))
    try:
        lower, upper = ExpressionBoundsVisitor(leaves).walk_expression(expression)
    except ValueError:  # a Param without a value
        return -math.inf, math.inf
    return lower, upper


def _variable_reach(variable: Any) -> tuple[float, float]:
    """A fixed variable may be freed or fixed elsewhere, so it counts with the bounds it has."""
    lower, upper = variable.bounds
    lower = -math.inf if lower is None else open_ended(lower)
    upper = math.inf if upper is None else open_ended(upper)
    if variable.fixed and variable.value is not None:
        value = variable.value
        lower = min(lower, value) if math.isfinite(lower) else value
        upper = max(upper, value) if math.isfinite(upper) else value
    return lower, upper
