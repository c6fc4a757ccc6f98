"""What `embed` asks of the module that serves a modelling package, and the choice of it."""

import importlib
from typing import Any, Protocol, cast

from relumip.errors import InputError
from relumip.milp.formulation import Call, Formulas

_MODULES = {
    "pyscipopt": "relumip.scip.embed",
    "pyomo": "relumip.api.hosts.pyomo",
    "gurobipy": "relumip.api.hosts.gurobi",
}


class Host(Protocol):
    PACKAGE: str
    #: The smooth activations that it can hold, besides products.
    FORMULAS: Formulas
    #: What tightens the bounds that are not given.
    PROCEDURE: str

    def prepare(self, model: Any) -> None:
        """Make the model ready to be read and added to, or refuse it."""

    def elements(self, value: Any) -> Any:
        """What one of the package's own containers holds, as a list or dict. Else None."""

    def is_expression(self, model: Any, value: Any) -> bool:
        """Whether the value can be one input of a network in this model."""

    def reach(self, expression: Any) -> tuple[float, float]:
        """Bounds on an expression from those of its variables. Open ends are infinite."""

    def write(self, model: Any, call: Call) -> list[Any]:
        """Add the network, and return a new variable for each output."""


def host_module(kind: type) -> str | None:
    """The name of the module that serves the package of this class, if any does."""
    return _MODULES.get(kind.__module__.partition(".")[0])


def is_from(package: str, value: object) -> bool:
    """Whether its class, or one that that derives from, is this package's."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def host_of(model: Any) -> Host:
    """It goes by the names of the model's classes, so that no other package is imported."""
    for kind in type(model).__mro__:
        if module := host_module(kind):
            return cast(Host, importlib.import_module(module))
    raise InputError(
        f"host must be a model of PySCIPOpt, Pyomo or gurobipy, not a {type(model).__name__}"
    )
