"""`embed`."""

import math
import os
import warnings
from collections.abc import Iterable
from typing import Any

from relumip.api.bounds import Bounds
from relumip.api.common import PathLike
from relumip.api.hosts.host import Host, host_of
from relumip.api.hosts.inputs import box_of, check_numbers, flat_inputs, order_doubt
from relumip.api.hosts.recent import (
    formulation_on,
    recent_bounds,
    recent_formulation,
    recent_source,
)
from relumip.api.networks import ModelLike
from relumip.errors import InputError
from relumip.milp.formulation import Call, Formulation
from relumip.network.bounds_file import check_owner
from relumip.network.ir import Network

#: Solvers' absolute tolerances go wrong on a host's variables whose ranges are beyond these.
_SAFE_UNITS = (1e-4, 5e7)
#: Even at its finest tolerance, an LP takes a smaller slope than this for nil.
_SAFE_SLOPE = 1e-9


class Outputs(list[Any]):
    """A list of variables, which also takes the names of the network's outputs as keys."""

    def __init__(self, variables: Iterable[Any] = (), names: tuple[str, ...] = ()) -> None:
        super().__init__(variables)
        self.names = names

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in self.names:
            known = ", ".join(self.names) or "not named, so take them by position"
            raise KeyError(f"there is no output '{key}'; the outputs are {known}")
        return super().__getitem__(self.names.index(key))


def embed(
    host: Any = None,
    network: ModelLike | None = None,
    bounds: Bounds | PathLike | None = None,
    inputs: Any = None,
    *,
    name: str = "net",
    scip: Any = None,
    model: ModelLike | None = None,
) -> Outputs:
    """Add a network to a PySCIPOpt, Pyomo or gurobipy model; return a variable for each output.

    `inputs` are the host's variables, linear expressions or numbers. `bounds` come from `tighten`
    or from a bounds file, and the inputs and outputs are then held to their domain. If `bounds` is
    None, they are tightened from the bounds that the inputs have now, and the inputs are held to
    those. `scip` and `model` are other names for `host` and `network`.
    """
    host = _either("host", host, "scip", scip)
    network = _either("network", network, "model", model)
    if inputs is None:
        raise InputError("embed needs `inputs`; write embed(host, network, bounds, inputs)")
    if not isinstance(name, str) or not name:
        raise InputError(f"name must be a text such as 'pump', not {name!r}")
    package = host_of(host)
    _check_bounds(bounds)
    package.prepare(host)
    source = recent_source(network)
    _check_activations(package, source.network)
    if bounds is None:
        given = flat_inputs(package, host, inputs, source.network)
        box = box_of(package, given, source.network)
        ends = tuple(box.lower), tuple(box.upper)
        formulation = formulation_on(source.network, *ends, package.PROCEDURE)
        domain = None
    else:
        formulation = _formulation_from(bounds, source.network)
        domain = formulation.tightened.domain
        given = flat_inputs(package, host, inputs, source.network, domain.input_names or ())
        check_numbers(given, domain.inputs, source.network)
    names = source.network.input_names or (domain and domain.input_names) or ()
    if not hasattr(inputs, "keys") and (doubt := order_doubt(given, names, source.network)):
        warnings.warn(f"{name}: {doubt}", RuntimeWarning, stacklevel=2)
    outputs = package.write(host, Call(name, source, formulation, given, domain))
    _warn_of_units(formulation, name)
    return Outputs(outputs, (domain and domain.output_names) or source.network.output_names)


def _either(name: str, value: Any, other_name: str, other: Any) -> Any:
    if value is not None and other is not None:
        raise InputError(f"`{other_name}` is another name for `{name}`; give only one of them")
    if value is None and other is None:
        raise InputError(f"embed needs `{name}`; write embed(host, network, bounds, inputs)")
    return other if value is None else value


def _check_bounds(bounds: object) -> None:
    if bounds is None or isinstance(bounds, Bounds | str | os.PathLike):
        return
    raise InputError(
        "bounds, the third argument, must be None, what `tighten` returns, or a bounds file, not "
        f"a {type(bounds).__name__}. To use the variables' own bounds, write `outputs = "
        "embed(host, network, inputs=[...])`. For other ranges, give `relumip.tighten(network, "
        "input_bounds=[(low, high), ...])`, or for samples `relumip.tighten(network, domain=...)`"
    )


def _check_activations(package: Host, network: Network) -> None:
    for _, activation in network.smooth_layers:
        if activation.name != "product" and activation.name not in package.FORMULAS:
            raise InputError(
                f"{network.name} has {activation.name} neurons, which {package.PACKAGE} cannot "
                "hold; state the problem as a file, a dict or a Pyomo model for relumip.solve"
            )


def _formulation_from(bounds: Bounds | PathLike, network: Network) -> Formulation:
    tightened = recent_bounds(bounds)
    check_owner(tightened, network, "bounds" if isinstance(bounds, Bounds) else str(bounds))
    if tightened.status == "infeasible":
        raise InputError(
            f"{network.name}: no input reaches the output bounds that it was tightened for"
        )
    return recent_formulation(network, tightened)


def _warn_of_units(formulation: Formulation, name: str) -> None:
    inputs, outputs = formulation.moving_units()
    slope = min(outputs.values(), default=math.inf) / max(inputs.values(), default=1.0)
    least, most = _SAFE_UNITS
    units = {f"input {k + 1}": unit for k, unit in inputs.items()}
    units |= {f"output {k + 1}": unit for k, unit in outputs.items()}
    if unsafe := [end for end, unit in units.items() if not least <= unit <= most]:
        cause = f"{unsafe[0]} varies by about {units[unsafe[0]]:.0e}"
    elif slope < _SAFE_SLOPE:
        cause = f"an output moves by about {slope:.0e} for each unit of an input"
    else:
        return
    warnings.warn(
        f"{name}: {cause}, so another solver's tolerances may give a wrong answer; change its "
        "units, or use relumip.solve, which needs no change",
        RuntimeWarning,
        stacklevel=3,
    )
