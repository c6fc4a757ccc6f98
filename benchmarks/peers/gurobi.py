"""Gurobi, with gurobi-ml for ReLU networks and with nonlinear constraints for smooth ones."""

import math
from functools import partial
from typing import Any

from benchmarks.peers.statement import GAP, Ending, Remaining, Statement


def gurobi_ml(statement: Statement, remaining: Remaining) -> Ending:
    from gurobi_ml import add_predictor_constr

    model, x = _without_calls(statement)
    for call in statement.predictors:
        ends = ([x[j] for j in columns] for columns in (call.inputs, call.outputs))
        add_predictor_constr(model, call.model, *ends)
    return _optimise(model, remaining)


def gurobi_nonlinear(statement: Statement, remaining: Remaining) -> Ending:
    """A variable and a nonlinear constraint for each neuron."""
    from gurobipy import nlfunc

    model, x = _without_calls(statement)

    def neuron(activation: str, value: Any) -> Any:
        is_tanh = activation == "tanh"
        passed = model.addVar(-1 if is_tanh else 0, 1)
        model.addGenConstrNL(passed, nlfunc.tanh(value) if is_tanh else nlfunc.logistic(value))
        return passed

    for call in statement.predictors:
        values = call.expressions([x[j] for j in call.inputs], partial(neuron, call.activation))
        for j, value in zip(call.outputs, values, strict=True):
            model.addLConstr(x[j] == value)
    return _optimise(model, remaining)


def _without_calls(statement: Statement) -> tuple[Any, list[Any]]:
    import gurobipy

    model = gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0}))
    x = [
        model.addVar(low, high, cost, "CI"[integer])
        for low, high, integer, cost in statement.columns()
    ]
    model.ObjCon = statement.linear.offset
    for terms, low, high in statement.rows():
        total = gurobipy.quicksum(w * x[j] for j, w in terms)
        for sense, side in [("=", low)] if low == high else [(">", low), ("<", high)]:
            if math.isfinite(side):
                model.addLConstr(total, sense, side)
    model.update()
    return model, x


def _optimise(model: Any, remaining: Remaining) -> Ending:
    import gurobipy

    model.Params.Threads, model.Params.MIPGap, model.Params.TimeLimit = 1, GAP, remaining()
    model.optimize()
    best = model.ObjVal if model.SolCount else None
    return model.Status == gurobipy.GRB.OPTIMAL, best, model.ObjBound
