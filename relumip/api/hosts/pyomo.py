"""Writes a network into a Pyomo model as a block, and finds such blocks again."""

import copy
import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr import (
    LinearExpression,
    MonomialTermExpression,
    NPV_UnaryFunctionExpression,
    NumericValue,
    UnaryFunctionExpression,
    identify_variables,
)

from relumip.collector import collector_paused
from relumip.errors import InputError
from relumip.importer.imported import Imported
from relumip.milp.formulation import Call, Formulas, Formulation, Row, open_ended
from relumip.network.domain import Domain
from relumip.network.tightened import Tightened

PACKAGE = "Pyomo"
#: A quick one, as the model may go to `relumip.solve`, which has no use for these bounds.
PROCEDURE = "crown"
#: The attribute of a network's block that holds its `Embedded`.
_RECORD = "_relumip_embedded"


def _sigmoid(t: Any) -> Any:
    return 1 / (1 + pyo.exp(-t))


def _softplus(t: Any) -> Any:
    return pyo.log(1 + pyo.exp(t))


def _elu(t: Any, alpha: float) -> Any:
    return (t + abs(t)) / 2 + alpha * (pyo.exp((t - abs(t)) / 2) - 1)


def _gelu(t: Any, _: float) -> Any:
    """Pyomo can evaluate this, but its writers refuse it: only `relumip.solve` takes erf."""
    return t * (1 + UnaryFunctionExpression((t / math.sqrt(2),), "erf", math.erf)) / 2


FORMULAS: Formulas = {
    "tanh": lambda t, _: pyo.tanh(t),
    "sigmoid": lambda t, _: _sigmoid(t),
    "softplus": lambda t, _: _softplus(t),
    "softsign": lambda t, _: t / (1 + abs(t)),
    "elu": _elu,
    "selu": _elu,
    "gelu": _gelu,
    "gelu_tanh": lambda t, _: t * (1 + pyo.tanh((2 / math.pi) ** 0.5 * (t + 0.044715 * t**3))) / 2,
    "silu": lambda t, _: t * _sigmoid(t),
    "mish": lambda t, _: t * pyo.tanh(_softplus(t)),
    "hardswish": lambda t, _: t * (6 + abs(t + 3) - abs(t - 3)) / 12,
    "exp": lambda t, _: pyo.exp(t),
    "log": lambda t, _: pyo.log(t),
    "power": lambda t, exponent: t**exponent,
}


@dataclass(eq=False)
class Embedded:
    """A network in a Pyomo model. `block` holds its variables and rows, and this record.

    `domain` is that of the bounds that were given, or None if they followed from the inputs' own.
    The `outputs` have no bounds of ours, as those would outlive a change to the inputs' bounds.
    """

    block: Any
    name: str
    inputs: list[Any]
    outputs: list[Any]
    source: Imported
    domain: Domain | None
    formulation: Formulation

    def __deepcopy__(self, memo: dict[int, Any]) -> "Embedded":
        """A clone of the model has its own components, and shares the network."""
        memo[id(self)] = twin = copy.copy(self)
        twin.block = copy.deepcopy(self.block, memo)
        twin.inputs = copy.deepcopy(self.inputs, memo)
        twin.outputs = copy.deepcopy(self.outputs, memo)
        return twin

    @property
    def tightened(self) -> Tightened:
        return self.formulation.tightened

    def fill(self, inputs: Sequence[float]) -> None:
        """Set the internal variables to the network's values at these inputs."""
        values = self.formulation.values(inputs).tolist()
        for variable, value in zip(self.block.columns.values(), values, strict=True):
            variable.set_value(value, skip_validation=True)

    def watch(self, bound: float) -> float:
        """Return `bound`, but warn if the inputs have outgrown the box that the rows hold in.

        It stands in the bound of an internal variable, which Pyomo evaluates for each solver.
        """
        box = self.tightened.domain.inputs
        for value, least, most in zip(self.inputs, box.lower, box.upper, strict=True):
            lower, upper = (value, value) if isinstance(value, float) else reach(value)
            if lower < least or upper > most:
                warnings.warn(
                    f"{self.block.name} still holds its input {value} to [{least:g}, {most:g}], as "
                    f"when it was embedded, but that is now in [{lower:g}, {upper:g}]. Only "
                    "relumip.solve follows such a change; for other solvers, embed it again, or "
                    "give `bounds` that cover every case",
                    RuntimeWarning,
                    stacklevel=1,
                )
        return bound


def embedded(model: Any) -> list[Embedded]:
    """The networks in the model's active blocks. A Reference may list a block twice."""
    blocks = model.block_data_objects(active=True, descend_into=True)
    records = (vars(block).get(_RECORD) for block in blocks)
    return list(dict.fromkeys(record for record in records if record is not None))


def prepare(block: Any) -> None:
    if not isinstance(block, BlockData):
        raise InputError(
            f"host must be a ConcreteModel of pyomo.environ or one block of it, such as "
            f"`model.unit[1]`, not a {type(block).__name__}"
        )
    if not block.parent_component()._constructed:
        raise InputError(
            "host is abstract, or not yet part of a model; call `embed` in the rule of a Block, "
            "or on a ConcreteModel"
        )


def elements(value: Any) -> Any:
    if isinstance(value, IndexedComponent_slice):
        return list(value)
    if isinstance(value, IndexedComponent) and value.is_indexed():
        return dict(value.items())
    return None


def is_expression(block: Any, value: Any) -> bool:
    return isinstance(value, NumericValue) and value.is_numeric_type()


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
    block = variable.parent_block()
    record = None if block is None else vars(block).get(_RECORD)
    if record is not None and variable.parent_component() is block.outputs:
        reached = record.formulation.outputs
        lower = max(lower, reached.lower[variable.index()])
        upper = min(upper, reached.upper[variable.index()])
    if variable.fixed and variable.value is not None:
        value = variable.value
        lower = min(lower, value) if math.isfinite(lower) else value
        upper = max(upper, value) if math.isfinite(upper) else value
    return lower, upper


def write(host: Any, call: Call) -> list[Any]:
    formulation = call.formulation
    with collector_paused():
        block = pyo.Block(concrete=True)
        block.outputs = pyo.Var(range(formulation.network.n_outputs))
        block.columns = pyo.Var(range(len(formulation.columns)))
        outputs = list(block.outputs.values())
        variables = list(block.columns.values())
        for variable, column in zip(variables, formulation.columns, strict=True):
            if column.is_binary:
                variable.domain = pyo.Binary
            else:
                variable.bounds = column.lower, column.upper
        block.rows = _constraints([_relation(row, variables) for row in formulation.rows])
        ties = formulation.ties(variables, [*call.inputs, *outputs])
        block.ties = _constraints([(tie, 0.0) for tie in ties])
        if curves := [(curve, 0.0) for curve in formulation.curves(variables, FORMULAS)]:
            block.curves = _constraints(curves)
    record = Embedded(block, call.name, call.inputs, outputs, call.source, call.domain, formulation)
    setattr(block, _RECORD, record)
    if call.domain is None:
        first = variables[0]
        first.setub(NPV_UnaryFunctionExpression((first.ub,), "watched", record.watch))
    host.add_component(_free_name(host, f"embedded_{call.name}"), block)
    return outputs


def _relation(row: Row, variables: Sequence[Any]) -> tuple[Any, ...]:
    terms = zip(row.weights, map(variables.__getitem__, row.columns), strict=True)
    body = LinearExpression(list(map(MonomialTermExpression, terms)))
    return (body, row.upper) if row.lower == row.upper else (row.lower, body, row.upper)


def _constraints(relations: Sequence[Any]) -> Any:
    return pyo.Constraint(range(len(relations)), rule=dict(enumerate(relations)))


def _free_name(host: Any, name: str) -> str:
    names = itertools.chain([name], (f"{name}_{k}" for k in itertools.count(2)))
    return next(own for own in names if own not in vars(host))
