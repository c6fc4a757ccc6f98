"""Writes a network into a gurobipy model."""

from typing import Any

import gurobipy as gp
import numpy as np
from gurobipy import GRB, nlfunc

from relumip.errors import InputError
from relumip.milp.formulation import Call, Formulas, open_ended

PACKAGE = "gurobipy"
PROCEDURE = "auto"
FORMULAS: Formulas = {
    "tanh": lambda t, _: 2 * nlfunc.logistic(2 * t) - 1,
    "sigmoid": lambda t, _: nlfunc.logistic(t),
    "softplus": lambda t, _: nlfunc.log(1 + nlfunc.exp(t)),
    "silu": lambda t, _: t * nlfunc.logistic(t),
    "exp": lambda t, _: nlfunc.exp(t),
    "log": lambda t, _: nlfunc.log(t),
    "power": lambda t, exponent: t**exponent,
}


def prepare(model: Any) -> None:
    if not isinstance(model, gp.Model):
        raise InputError(f"host must be a gurobipy.Model, not a {type(model).__name__}")
    # Until then, Gurobi hides new variables and gives the old values of changed bounds.
    model.update()


def elements(value: Any) -> Any:
    if isinstance(value, gp.MVar):
        return value.reshape(-1).tolist()
    if isinstance(value, gp.MLinExpr):
        return (
            [value[index].item() for index in np.ndindex(value.shape)]
            if value.ndim
            else [value.item()]
        )
    return dict(value) if isinstance(value, gp.tupledict) else None


def is_expression(model: Any, value: Any) -> bool:
    if not isinstance(value, gp.Var | gp.LinExpr):
        return False
    try:
        model.getAttr("LB", [variable for _, variable in _terms(gp.LinExpr(value))])
    except gp.GurobiError:  # a variable of another model, or one that was removed
        return False
    return True


def reach(expression: Any) -> tuple[float, float]:
    linear = gp.LinExpr(expression)
    lower = upper = linear.getConstant()
    for weight, variable in _terms(linear):
        ends = [weight * end for end in _variable_reach(variable)]
        lower += ends[weight < 0]
        upper += ends[weight > 0]
    return lower, upper


def _terms(linear: Any) -> list[tuple[float, Any]]:
    return [
        (linear.getCoeff(k), linear.getVar(k)) for k in range(linear.size()) if linear.getCoeff(k)
    ]


def _variable_reach(variable: Any) -> tuple[float, float]:
    lower, upper = open_ended(variable.LB), open_ended(variable.UB)
    if variable.VType == GRB.BINARY:
        return max(lower, 0.0), min(upper, 1.0)
    if variable.VType in (GRB.SEMICONT, GRB.SEMIINT):
        return min(lower, 0.0), max(upper, 0.0)
    return lower, upper


def write(model: Any, call: Call) -> list[Any]:
    formulation = call.formulation
    prefix = f"{call.name}_{model.NumVars}"
    variables = [
        model.addVar(lower, upper, vtype="B" if is_binary else "C", name=f"{prefix}_column{j}")
        for j, (lower, upper, is_binary) in enumerate(formulation.columns)
    ]
    for i, row in enumerate(formulation.rows):
        body = gp.LinExpr(row.weights, [variables[column] for column in row.columns])
        if row.lower == row.upper:
            model.addLConstr(body, GRB.EQUAL, row.upper, f"{prefix}_row{i}")
            continue
        if row.lower is not None:
            model.addLConstr(body, GRB.GREATER_EQUAL, row.lower, f"{prefix}_row{i}_lower")
        if row.upper is not None:
            model.addLConstr(body, GRB.LESS_EQUAL, row.upper, f"{prefix}_row{i}_upper")
    for i, curve in enumerate(formulation.curves(variables, FORMULAS)):
        _hold_at_zero(model, curve, f"{prefix}_curve{i}")
    box = formulation.outputs
    outputs = [
        model.addVar(box.lower[j], box.upper[j], name=f"{prefix}_output{j}")
        for j in range(len(box))
    ]
    for j, tie in enumerate(formulation.ties(variables, [*call.inputs, *outputs])):
        model.addLConstr(tie, GRB.EQUAL, 0.0, f"{prefix}_tie{j}")
    model.update()
    return outputs


def _hold_at_zero(model: Any, curve: Any, name: str) -> None:
    if hasattr(gp.Model, "addNLConstr"):
        model.addNLConstr(curve, GRB.EQUAL, 0.0, name)
    else:  # older versions can only equate a variable with an expression
        model.addGenConstrNL(model.addVar(0.0, 0.0, name=f"{name}_zero"), curve, name)
