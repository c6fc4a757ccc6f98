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
from benchmarks.peers.statement import GAP, Outcome, Remaining, Statement, state
from relumip.text.json import finite


def pyscipopt_ml(statement: Statement, remaining: Remaining, formulation: str) -> Outcome:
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


def omlt_highs(statement: Statement, remaining: Remaining) -> Outcome:
    import pyomo.environ as pyo
    from omlt import OmltBlock
    from omlt.io import load_onnx_neural_network
    from omlt.neuralnet import ReluBigMFormulation
    from pyomo.contrib.appsi.base import TerminationCondition
    from pyomo.contrib.appsi.solvers import Highs

    model, columns = pyo.ConcreteModel(), statement.columns()
    x = model.x = pyo.Var(
        range(len(columns)),
        bounds=lambda _, j: tuple(map(finite, columns[j][:2])),
        domain=lambda _, j: pyo.Integers if columns[j][2] else pyo.Reals,
    )
    cost = sum(column[3] * x[j] for j, column in enumerate(columns) if column[3])
    model.cost, model.rows = (
        pyo.Objective(expr=cost + statement.linear.offset),
        pyo.ConstraintList(),
    )
    for terms, low, high in statement.rows():
        model.rows.add((finite(low), sum(w * x[j] for j, w in terms), finite(high)))
    model.nets = OmltBlock(range(len(statement.predictors)))
    for k, call in enumerate(statement.predictors):
        box = {i: columns[j][:2] for i, j in enumerate(call.inputs)}
        block = model.nets[k]
        block.build_formulation(
            ReluBigMFormulation(load_onnx_neural_network(call.model, None, box))
        )
        for own, linked in ((block.inputs, call.inputs), (block.outputs, call.outputs)):
            for i, j in enumerate(linked):
                model.rows.add(own[i] == x[j])
    solver = Highs()
    solver.set_instance(model)
    solver.config.load_solution, solver.config.mip_gap = False, GAP
    solver.config.time_limit, solver.highs_options = remaining(), {"threads": 1}
    result = solver.solve(model)
    proven = result.termination_condition == TerminationCondition.optimal
    return proven, result.best_feasible_objective, result.best_objective_bound


RELU_PEERS: dict[str, Callable[[Statement, Remaining], Outcome]] = {
    "PySCIPOpt-ML, SOS": partial(pyscipopt_ml, formulation="sos"),
    "PySCIPOpt-ML, big-M": partial(pyscipopt_ml, formulation="bigm"),
    "OMLT, HiGHS": omlt_highs,
    "gurobi-ml": gurobi_ml,
}
SMOOTH_PEERS = {"MAiNGO": maingo, "Gurobi, nonlinear": gurobi_nonlinear}
PEERS = RELU_PEERS | SMOOTH_PEERS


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
    click.echo(json.dumps({**outcome, "bound": bound, "seconds": time.monotonic() - started}))


if __name__ == "__main__":
    main()
