"""One peer on one problem, with one thread and otherwise its defaults. Prints the outcome as JSON.

The clock covers the peer's own imports, building and solving, but not reading the problem file.
"""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np

from benchmarks.peers.gurobi import gurobi_ml, gurobi_nonlinear
from benchmarks.peers.maingo import maingo
from benchmarks.peers.omlt import omlt_highs
from benchmarks.peers.statement import GAP, Ending, Remaining, Statement, state
from relumip.text.json import finite


def pyscipopt_ml(statement: Statement, remaining: Remaining, formulation: str) -> Ending:
    from pyscipopt import ExprCons, Model, quicksum
    from pyscipopt_ml import add_predictor_constr

    model = Model()
    model.hideOutput()
    x = np.array(
        [
            model.addVar(vtype="CI"[integer], lb=finite(low), ub=finite(high), obj=cost)
            for low, high, integer, cost in statement.columns()
        ]
    )
    model.addObjoffset(statement.linear.offset)
    for terms, low, high in statement.rows():
        model.addCons(ExprCons(quicksum(w * x[j] for j, w in terms), finite(low), finite(high)))
    for k, call in enumerate(statement.predictors):
        ends = x[None, call.inputs], x[None, call.outputs]
        add_predictor_constr(
            model, call.model, *ends, unique_naming_prefix=f"n{k}_", formulation=formulation
        )
    model.setParams({"limits/gap": GAP, "limits/time": remaining()})
    model.optimize()
    best = model.getObjVal() if model.getNSols() else None
    return model.getStatus() in ("optimal", "gaplimit"), best, model.getDualbound()


PEERS: dict[str, Callable[[Statement, Remaining], Ending]] = {
    "PySCIPOpt-ML": partial(pyscipopt_ml, formulation="bigm"),
    "PySCIPOpt-ML, SOS": partial(pyscipopt_ml, formulation="sos"),
    "OMLT, HiGHS": omlt_highs,
    "gurobi-ml": gurobi_ml,
    "MAiNGO": maingo,
    "Gurobi, nonlinear": gurobi_nonlinear,
}


@click.command(help=__doc__)
@click.argument("peer", type=click.Choice(list(PEERS)))
@click.argument("problem", type=Path)
@click.option("--set", "parameters", multiple=True)
@click.option("--time-limit", type=float, required=True)
def main(peer: str, problem: Path, parameters: tuple[str, ...], time_limit: float) -> None:
    statement = state(problem, dict(pair.split("=") for pair in parameters))
    started = time.monotonic()
    proven, *values = PEERS[peer](
        statement, lambda: max(0, started + time_limit - time.monotonic())
    )
    objective, bound = (x and finite(x) and statement.sign * x for x in values)
    outcome = {"status": "optimal" if proven else "time_limit", "objective": objective}
    click.echo(json.dumps({**outcome, "bound": bound, "own_seconds": time.monotonic() - started}))


if __name__ == "__main__":
    main()
