"""Writes a network into a PySCIPOpt model that is someone else's: a host, as in `api/hosts`."""

from typing import Any

import pyscipopt
from pyscipopt import exp, log

from relumip.errors import InputError
from relumip.milp.formulation import Call, Formulas, open_ended
from relumip.milp.smooth import Curves

PACKAGE = "PySCIPOpt"
PROCEDURE = "auto"
FORMULAS: Formulas = {
    "tanh": lambda t, _: 1 - 2 / (1 + exp(2 * t)),
    "sigmoid": lambda t, _: 1 / (1 + exp(-t)),
    "softplus": lambda t, _: log(1 + exp(t)),
    "silu": lambda t, _: t / (1 + exp(-t)),
    "exp": lambda t, _: exp(t),
    "log": lambda t, _: log(t),
    "power": lambda t, exponent: t**exponent,
}
#: What each of them multiplies t by, inside `exp`.
_EXPONENTS = {"tanh": 2.0, "sigmoid": -1.0, "softplus": 1.0, "silu": -1.0, "exp": 1.0}
#: SCIP bounds exp(t) by a variable of its own, whose range must stay small beside its tolerances.
_LARGEST_EXPONENT = 30.0
#: A variable this wide gains so little for each of its own units that the LP would take it for nil.
_WIDE, _DUAL, _FINEST = 1e3, "numerics/dualfeastol", 1e-10


def prepare(scip: Any) -> None:
    if not isinstance(scip, pyscipopt.Model):
        raise InputError(f"host must be a pyscipopt.Model, not a {type(scip).__name__}")
    if scip.getStage() != pyscipopt.SCIP_STAGE.PROBLEM:
        raise InputError("host has been solved; call its freeTransform() before adding to it")


def elements(value: Any) -> None:
    """PySCIPOpt's matrices are NumPy's arrays."""


def is_expression(scip: Any, value: Any) -> bool:
    return isinstance(value, pyscipopt.Expr)


def reach(expression: Any) -> tuple[float, float]:
    lower = upper = 0.0
    for term, weight in expression.terms.items():
        ends = [weight]
        for variable in term.vartuple:
            sides = open_ended(variable.getLbOriginal()), open_ended(variable.getUbOriginal())
            ends = [end * side if end and side else 0.0 for end in ends for side in sides]
        lower += min(ends)
        upper += max(ends)
    return lower, upper


def write(scip: Any, call: Call) -> list[Any]:
    formulation = call.formulation
    for curves in formulation.embedding.curves:
        _check_exponents(curves, formulation.network.name)
    prefix = f"{call.name}_{scip.getNVars()}"
    variables = [
        scip.addVar(f"{prefix}_column{j}", "B" if is_binary else "C", lower, upper)
        for j, (lower, upper, is_binary) in enumerate(formulation.columns)
    ]
    for i, row in enumerate(formulation.rows):
        terms = zip(row.weights, row.columns, strict=True)
        body = pyscipopt.quicksum(weight * variables[column] for weight, column in terms)
        scip.addCons(pyscipopt.ExprCons(body, row.lower, row.upper), name=f"{prefix}_row{i}")
    for i, curve in enumerate(formulation.curves(variables, FORMULAS)):
        scip.addCons(curve == 0, name=f"{prefix}_curve{i}")
    box = formulation.outputs
    outputs = [
        scip.addVar(f"{prefix}_output{j}", "C", box.lower[j], box.upper[j]) for j in range(len(box))
    ]
    for j, tie in enumerate(formulation.ties(variables, [*call.inputs, *outputs])):
        # Presolving would else put the host's variables into the neurons' rows. SCIP then stalls
        # at the root on some networks of a dozen neurons, in any units.
        scip.markDoNotAggrVar(variables[j])
        scip.markDoNotMultaggrVar(variables[j])
        scip.addCons(tie == 0, name=f"{prefix}_tie{j}")
    if any(unit > _WIDE for units in formulation.moving_units() for unit in units.values()):
        scip.setParam(_DUAL, min(scip.getParam(_DUAL), _FINEST))
    return outputs


def _check_exponents(curves: Curves, network: str) -> None:
    name = curves.activation.name
    factor = _EXPONENTS.get(name, 0.0)
    exponent = (factor * (curves.bounds.upper if factor > 0 else curves.bounds.lower)).max()
    if exponent > _LARGEST_EXPONENT:
        raise InputError(
            f"{network} has {name} neurons, which SCIP would hold through exp({exponent:.0f}), and "
            "that is beyond its tolerances; tighten it on a smaller domain, or use relumip.solve"
        )
