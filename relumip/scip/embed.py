"""Adds a sparse model to a PySCIPOpt model that is someone else's."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import pyscipopt

from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.milp.model import Model
from relumip.milp.scaling import choose_scaling
from relumip.milp.smooth import Curves
from relumip.scip.formulas import add_formulas

#: SCIP's absolute tolerances go wrong on a host's variables whose ranges are beyond these.
_SAFE_UNITS = (1e-4, 5e7)
#: A variable this wide gains so little for each of its own units that the LP would take it for nil.
_WIDE, _DUAL, _FINEST = 1e3, "numerics/dualfeastol", 1e-10
#: Even at the finest tolerance, it takes a smaller slope than this for nil.
_SAFE_SLOPE = 10 * _FINEST


def check_host(scip: Any) -> None:
    if not isinstance(scip, pyscipopt.Model):
        raise InputError(f"embed takes a pyscipopt.Model first, not a {type(scip).__name__}")
    if scip.getStage() != pyscipopt.SCIP_STAGE.PROBLEM:
        raise InputError("the model has been solved; call its freeTransform() before adding to it")


def is_expression(value: object) -> bool:
    return isinstance(value, pyscipopt.Expr)


def add_model(
    scip: Any,
    model: Model,
    curves: Sequence[Curves],
    inputs: Sequence[Any],
    n_outputs: int,
    name: str,
) -> list[Any]:
    """The first columns are tied to `inputs`, and the next to the new variables that are returned.

    The columns themselves are scaled, so the host's units do not matter inside. The `curves`
    become nonlinear constraints.
    """
    scaling, first = choose_scaling(model), scip.getNVars()
    columns, rows, matrix = scaling.columns(model), scaling.rows(model), scaling.matrix(model)
    variables = [
        scip.addVar(
            f"{name}_{first + j}",
            "B" if model.integer[j] else "C",
            columns.lower[j],
            columns.upper[j],
        )
        for j in range(model.n_columns)
    ]
    for i in range(model.n_rows):
        entries = range(matrix.indptr[i], matrix.indptr[i + 1])
        body = pyscipopt.quicksum(
            float(matrix.data[k]) * variables[matrix.indices[k]] for k in entries
        )
        lower, upper = (
            float(end) if abs(end) < 1e20 else None for end in (rows.lower[i], rows.upper[i])
        )
        scip.addCons(pyscipopt.ExprCons(body, lower, upper), name=f"{name}_{first}_row{i}")
    for own in curves:
        add_formulas(scip, own, variables, scaling, f"{name}_{first}_curve")
    ends = range(len(inputs), len(inputs) + n_outputs)
    outputs = [
        scip.addVar(
            f"{name}_{first}_output{j - len(inputs)}",
            "C",
            model.columns.lower[j],
            model.columns.upper[j],
        )
        for j in ends
    ]
    _allow_for_units(scip, model, scaling.units, range(len(inputs)), ends, name)
    for j, own in enumerate([*inputs, *outputs]):
        # Presolving would else put the host's variables into the neurons' rows. SCIP then stalls
        # at the root on some networks of a dozen neurons, in any units.
        scip.markDoNotAggrVar(variables[j])
        scip.markDoNotMultaggrVar(variables[j])
        unit, shift = float(scaling.units[j]), float(scaling.shift[j])
        scip.addCons(unit * variables[j] - (own - shift) == 0, name=f"{name}_{first}_end{j}")
    return outputs


def _allow_for_units(
    scip: Any, model: Model, units: Floats, inputs: range, outputs: range, name: str
) -> None:
    """Set the dual tolerance for the units of these columns, and warn where that is not enough."""
    ins, outs = (units[ends][model.columns.width[ends] > 0] for ends in (inputs, outputs))
    both = [*ins, *outs]
    if any(unit > _WIDE for unit in both):
        scip.setParam(_DUAL, min(scip.getParam(_DUAL), _FINEST))
    slope = min(outs, default=math.inf) / max(ins, default=1.0)
    if unsafe := [unit for unit in both if not _SAFE_UNITS[0] <= unit <= _SAFE_UNITS[1]]:
        cause = f"an input or output varies by about {unsafe[0]:.0e}"
    elif slope < _SAFE_SLOPE:
        cause = f"an output moves by about {slope:.0e} for each unit of an input"
    else:
        return
    warnings.warn(
        f"{name}: {cause}, and SCIP's tolerances may then give a wrong answer; rescale it in the "
        "network, or use relumip.solve",
        RuntimeWarning,
        stacklevel=4,
    )
