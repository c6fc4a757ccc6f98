"""Writes a network into a Pyomo model as a block."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr import (
    LinearExpression,
    MonomialTermExpression,
    NPV_UnaryFunctionExpression,
    NumericValue,
    UnaryFunctionExpression,
    identify_mutable_parameters,
    identify_variables,
)

from relumip.api.hosts import pyomo_embedded
from relumip.api.hosts.pyomo_embedded import RECORD, Embedded
from relumip.collector import collector_paused
from relumip.errors import InputError
from relumip.milp.formulation import Call, Formulas, Row

PACKAGE = "Pyomo"
#: A quick one, as the model may go to `relumip.solve`, which has no use for these bounds.
PROCEDURE = "crown"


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
    ends = [end for own in identify_variables(expression) for end in (own.lower, own.upper)]
    for part in (expression, *ends):
        for parameter in identify_mutable_parameters(part):
            if parameter(exception=False) is None:
                raise InputError(
                    f"inputs: the Param {parameter.name} has no value; give it one before "
                    "`embed`, or give `bounds` from `relumip.tighten`"
                )
    return pyomo_embedded.reach(expression)


def write(host: Any, call: Call) -> list[Any]:
    formulation = call.formulation
    with collector_paused():
        block = pyo.Block(concrete=True)
        block.outputs = pyo.Var(range(formulation.network.n_outputs))
        block.columns = pyo.Var(range(len(formulation.columns)))
        outputs = list(block.outputs.values())
        reached = formulation.outputs
        for position, output in enumerate(outputs):
            output.bounds = float(reached.lower[position]), float(reached.upper[position])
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
    record = Embedded(block, call, outputs)
    setattr(block, RECORD, record)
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
