"""`embed`."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from relumip.api.bounds import Bounds
from relumip.api.common import PathLike
from relumip.api.networks import ModelLike, imported
from relumip.errors import InputError
from relumip.milp.big_m import add_network, node_units
from relumip.milp.builder import Builder
from relumip.network.bounds_file import check_owner
from relumip.network.samples import typical_ranges
from relumip.scip.embed import add_model, check_host, is_expression
from relumip.scip.formulas import check_formula


def embed(
    scip: Any,
    model: ModelLike,
    bounds: Bounds | PathLike,
    inputs: Sequence[Any],
    *,
    name: str = "net",
) -> list[Any]:
    """Add a network to the PySCIPOpt model `scip`, and return a new variable for each output.

    `bounds` come from `tighten`, or from a bounds file. `inputs` are variables, linear expressions
    or numbers. Inputs and outputs are held to the domain that the bounds were computed for.
    """
    check_host(scip)
    network = imported(model).network
    tightened = (bounds if isinstance(bounds, Bounds) else Bounds.read(bounds))._tightened
    check_owner(tightened, network, "bounds" if isinstance(bounds, Bounds) else str(bounds))
    if tightened.status == "infeasible":
        raise InputError(
            f"{network.name}: no input reaches the output bounds that it was tightened for"
        )
    given = (
        list(inputs.flat if isinstance(inputs, np.ndarray) else inputs)
        if isinstance(inputs, list | tuple | np.ndarray)
        else [inputs]
    )
    if len(given) != network.n_inputs:
        raise InputError(
            f"{network.name} takes {network.n_inputs} inputs but this call gives {len(given)}"
        )
    box = tightened.domain.inputs
    for i, (value, low, high) in enumerate(zip(given, box.lower, box.upper, strict=True)):
        if not (low <= value <= high if isinstance(value, Real) else is_expression(value)):
            raise InputError(
                f"input {i + 1} of {network.name} is {value!r}; give a variable, a linear "
                f"expression, or a number in its domain [{low:g}, {high:g}]"
            )
    nodes, builder = tightened.bounds, Builder()
    units = node_units(nodes, typical_ranges(network, nodes[network.inputs]))
    ends = [
        builder.add_columns(nodes[end], units[end]) for end in (network.inputs, network.outputs)
    ]
    curves = add_network(builder, network, nodes, units, (ends[0], ends[1])).curves
    for own in curves:
        check_formula(own, network.name)
    given = [float(value) if isinstance(value, Real) else value for value in given]
    return add_model(scip, builder.model(), curves, given, network.n_outputs, name)
