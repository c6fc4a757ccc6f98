"""OMLT's big-M formulation, solved by HiGHS."""

from collections.abc import Sequence
from typing import Any

from onnx import ModelProto

from benchmarks.peers.statement import GAP, Ending, Remaining, Statement
from relumip.text.json import finite


def omlt_highs(statement: Statement, remaining: Remaining) -> Ending:
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    columns = statement.columns()
    x = model.x = pyo.Var(
        range(len(columns)),
        bounds=lambda _, j: tuple(map(finite, columns[j][:2])),
        domain=lambda _, j: pyo.Integers if columns[j][2] else pyo.Reals,
    )
    cost = sum(column[3] * x[j] for j, column in enumerate(columns) if column[3])
    model.cost = pyo.Objective(expr=cost + statement.linear.offset)
    model.rows = pyo.ConstraintList()
    for terms, low, high in statement.rows():
        model.rows.add((finite(low), sum(w * x[j] for j, w in terms), finite(high)))
    for k, call in enumerate(statement.predictors):
        outputs = add_network(model, call.model, [x[j] for j in call.inputs], f"net_{k}")
        for output, j in zip(outputs, call.outputs, strict=True):
            model.rows.add(output == x[j])
    return solve_with_highs(model, remaining)


def add_network(model: Any, network: ModelProto, inputs: Sequence[Any], name: str) -> list[Any]:
    """A block on these variables and within their bounds. Returns its outputs."""
    import pyomo.environ as pyo
    from omlt import OmltBlock
    from omlt.io import load_onnx_neural_network
    from omlt.neuralnet import ReluBigMFormulation

    box = {i: variable.bounds for i, variable in enumerate(inputs)}
    block = OmltBlock()
    model.add_component(name, block)
    block.build_formulation(ReluBigMFormulation(load_onnx_neural_network(network, None, box)))
    block.links = pyo.Constraint(list(box), rule=lambda _, i: block.inputs[i] == inputs[i])
    return [block.outputs[i] for i in range(len(block.outputs))]


def solve_with_highs(model: Any, remaining: Remaining) -> Ending:
    from pyomo.contrib.appsi.base import TerminationCondition
    from pyomo.contrib.appsi.solvers import Highs

    solver = Highs()
    solver.set_instance(model)
    solver.config.load_solution = False
    solver.config.mip_gap = GAP
    solver.config.time_limit = remaining()
    solver.highs_options = {"threads": 1}
    result = solver.solve(model)
    proven = result.termination_condition == TerminationCondition.optimal
    return proven, result.best_feasible_objective, result.best_objective_bound
