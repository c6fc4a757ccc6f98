"""One MILP of Algorithm 1: the most that one side of one node can be."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from relumip.arrays import Floats
from relumip.errors import SolverError
from relumip.milp.big_m import add_network, node_units
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.run import Run
from relumip.scip.milp import CAREFUL_PRESOLVING, Answer, Solver

Scheme = Literal["lr", "semi-rr", "no-r"]

#: SCIP's bounds are widened by this share of the node's typical range: 100 times its tolerance on
#: reduced costs, which is where a bound that is too tight would come from.
MARGIN = 1e-7
_SETTINGS = {
    **CAREFUL_PRESOLVING,
    "numerics/feastol": 1e-8,
    "numerics/dualfeastol": 1e-9,
    "numerics/epsilon": 1e-10,
    "numerics/sumepsilon": 1e-8,
    "presolving/maxrestarts": 0,
    "misc/usesymmetry": 0,
    "conflict/enable": False,
    "branching/pscost/priority": 100_000,
}


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Bound `sign` times `node`, which is known to reach `reached` (-inf if no point is known)."""

    network: Network
    bounds: Bounds
    ranges: Floats
    scheme: Scheme
    node: int
    sign: float
    reached: float

    @property
    def layer(self) -> int:
        return next(k for k, layer in enumerate(self.network.layers) if self.node < layer.stop)


@dataclass(frozen=True, eq=False)
class Solved:
    """`bound` is -inf if there is no point at all. `inputs` are those of the best one found."""

    bound: float
    finished: bool
    inputs: Floats | None


def solve_subproblem(problem: Subproblem, run: Run, nodes: int | None) -> Solved:
    """A subproblem that is stopped gives its dual bound, and one that fails gives none."""
    if run.over:
        return Solved(np.inf, False, None)
    try:
        answer = _solve(problem, run, nodes, doubting=False)
        if answer.bound == np.inf:
            answer = _solve(problem, run, nodes, doubting=True)
    except SolverError as error:
        run.warn(f"a subproblem failed, so its bound stays as it was ({error})")
        return Solved(np.inf, False, None)
    if answer.status == "unbounded":
        return Solved(np.inf, False, None)
    inputs = None if answer.values is None else answer.values[problem.network.inputs]
    bound = -answer.bound + MARGIN * problem.ranges[problem.node]
    return Solved(bound, answer.status != "stopped", inputs)


def _solve(problem: Subproblem, run: Run, nodes: int | None, *, doubting: bool) -> Answer:
    """With `doubting`, look again at an infeasible one: with more room, and no presolving."""
    bounds = problem.bounds.widened(10 * MARGIN * problem.ranges * doubting)
    model = _model(replace(problem, bounds=bounds))
    with Solver(model, cost_unit=float(problem.ranges[problem.node])) as solver:
        solver.tune("off" if doubting else "fast", "off", "off")
        solver.set_parameters(_SETTINGS)
        solver.set_cutoff(-problem.reached)
        return solver.solve(run, nodes)


def _model(problem: Subproblem) -> Model:
    """The constraints that the scheme keeps. The inputs are the first columns."""
    network = problem.network
    node = problem.node
    k = problem.layer
    relaxed = (np.arange(network.n_nodes) >= network.layers[k].start) & (
        problem.scheme == "semi-rr"
    )
    row = network.weights[[node]]
    bias = network.bias[node]
    if problem.scheme == "lr":
        network = network.up_to(k)
    nodes = slice(network.n_nodes)
    builder = Builder()
    bounds = problem.bounds[nodes]
    units = node_units(bounds, problem.ranges[nodes])
    inputs = builder.add_columns(bounds[network.inputs], units[network.inputs])
    ends = (
        Bounds.unbounded(network.n_outputs) if problem.scheme == "lr" else bounds[network.outputs]
    )
    outputs = builder.add_columns(ends, units[network.outputs])
    embedding = add_network(builder, network, bounds, units, (inputs, outputs), relaxed[nodes])
    model = builder.model()
    columns = embedding.positive[row.indices]
    model.cost[columns[columns >= 0]] = -problem.sign * row.data[columns >= 0]
    if k == 0:
        model.cost[node] = -problem.sign
    return replace(model, offset=-problem.sign * bias)
