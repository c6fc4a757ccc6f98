"""Smooth activations as PySCIPOpt's expressions, where it has what they need."""

from collections.abc import Callable, Sequence
from typing import Any

from pyscipopt import exp, log

from relumip.errors import InputError
from relumip.milp.scaling import Scaling
from relumip.milp.smooth import Curves
from relumip.network.activation import Activation

#: SCIP bounds exp(t) by a variable of its own, whose range must stay small beside its tolerances.
_LARGEST_EXPONENT = 30.0
#: A constraint is measured in its result's unit, but one under this would magnify the rounding.
_LEAST_UNIT = 1e-3

_FORMULAS: dict[str, Callable[..., Any]] = {
    "product": lambda x, y: x * y,
    "tanh": lambda t: 1 - 2 / (1 + exp(2 * t)),
    "sigmoid": lambda t: 1 / (1 + exp(-t)),
    "softplus": lambda t: log(1 + exp(t)),
    "silu": lambda t: t / (1 + exp(-t)),
    "exp": exp,
    "log": log,
}
#: What each of them multiplies t by, inside `exp`.
_EXPONENTS = {"tanh": 2.0, "sigmoid": -1.0, "softplus": 1.0, "silu": -1.0, "exp": 1.0}


def check_formula(curves: Curves, network: str) -> None:
    name, remedy = curves.activation.name, "state the problem in a file for relumip.solve"
    if name != "power" and name not in _FORMULAS:
        raise InputError(f"{network} has {name} neurons, which PySCIPOpt cannot hold; {remedy}")
    factor = _EXPONENTS.get(name, 0.0)
    exponent = (factor * (curves.bounds.upper if factor > 0 else curves.bounds.lower)).max()
    if exponent > _LARGEST_EXPONENT:
        raise InputError(
            f"{network} has {name} neurons, which SCIP would hold through exp({exponent:.0f}), and "
            f"that is beyond its tolerances; tighten it on a smaller domain, or {remedy}"
        )


def add_formulas(
    scip: Any, curves: Curves, variables: Sequence[Any], scaling: Scaling, name: str
) -> None:
    """`variables` are the model's columns, in the units of `scaling`."""

    def unscaled(column: int) -> Any:
        return float(scaling.units[column]) * variables[column] + float(scaling.shift[column])

    for arguments, result in zip(curves.arguments.tolist(), curves.results.tolist(), strict=True):
        value = _formula(curves.activation, list(map(unscaled, arguments)))
        weight = 1 / max(float(scaling.units[result]), _LEAST_UNIT)
        scip.addCons(weight * (value - unscaled(result)) == 0, name=f"{name}{result}")


def _formula(activation: Activation, arguments: list[Any]) -> Any:
    if activation.name == "power":
        return arguments[0] ** activation.parameter
    return _FORMULAS[activation.name](*arguments)
