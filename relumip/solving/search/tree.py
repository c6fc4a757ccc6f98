"""One run of SCIP on the assembled problem, with relumip's plugins."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.big_m import Embedding
from relumip.milp.ideal import IdealCuts
from relumip.milp.model import Model
from relumip.run import Run
from relumip.scip.branching import Shape, add_branching
from relumip.scip.milp import CAREFUL_PRESOLVING, Answer, Level, Solver
from relumip.scip.plugins import add_heuristic, add_separator
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.prepare.sizes import FEASIBLE
from relumip.solving.search.assemble import Assembly

#: SCIP's default tolerance would let the binaries of the big-M formulation leak more than the
#: default gap.
TOLERANCE = 1e-8
TOLERANCES = {"numerics/feastol": TOLERANCE, "numerics/epsilon": 1e-10, "numerics/sumepsilon": 1e-8}


@dataclass(frozen=True)
class Plan:
    """`levels` are those of presolving, heuristics and separation.

    With `own_tree`, little of SCIP is in use, so the search on a dense tableau may stand in for it.
    `graphs` hold whole calls, and `shapes` the assembly's curves.
    """

    levels: tuple[Level, Level, Level] = ("default", "default", "default")
    parameters: Mapping[str, object] = field(default_factory=dict)
    graphs: Sequence[tuple[Indices, Shape]] = ()
    shapes: Sequence[tuple[Indices, Shape]] = ()
    guided: bool = False
    ideal_cuts: bool = False
    own_tree: bool = False
    nodes: int | None = None


class Tree:
    """SCIP, set up by the plan. A `with` block on its `solver` frees it.

    Solutions and the bound go to `incumbent`. SCIP's own are polished and checked first.
    """

    def __init__(
        self, assembly: Assembly, plan: Plan, incumbent: Incumbent, heuristic: Heuristic, run: Run
    ) -> None:
        #: A bound on the nodes that other trees hold, and how many those have solved.
        self.elsewhere = math.inf
        self.other_nodes = 0
        self._plan, self._incumbent, self._heuristic = plan, incumbent, heuristic
        model = assembly.model
        self.solver = solver = Solver(model, run, incumbent.cost_unit)
        solver.tune(*plan.levels)
        solver.set_parameters(TOLERANCES)
        solver.set_gap(0.5 * incumbent.gap, max(0.1 * incumbent.floor, 0.9 * incumbent.enough))
        if incumbent.problem.calls:
            solver.set_parameters(CAREFUL_PRESOLVING)
        if plan.graphs or plan.shapes:
            add_branching(solver, [*plan.graphs, *plan.shapes])
        if plan.ideal_cuts:
            run.note("the neurons' rows are short, so the root gets the cuts of Anderson et al.")
            embeddings = [part for part in assembly.parts.values() if isinstance(part, Embedding)]
            add_separator(solver, IdealCuts(embeddings, model.columns).violated)
        solver.set_parameters(plan.parameters)
        solver.scale_limits(plan.parameters, maximize=incumbent.problem.maximize)
        if incumbent.values is not None and incumbent.is_inside:
            solver.add_solution(assembly.filled(incumbent.values))
        solver.set_cutoff(incumbent.cutoff + incumbent.blur)

        def take(found: Floats | None, bound: float) -> None:
            if found is not None:
                repair(found, model, incumbent, heuristic, plan.guided)
            incumbent.take_searched(min(bound, self.elsewhere))
            incumbent.report(f"SCIP: {self.other_nodes + solver.nodes:,} nodes")

        def improve(values: Floats) -> tuple[Floats | None, float]:
            before = incumbent.values
            heuristic.from_relaxation(values, solver.nodes)
            found = None if incumbent.values is before else incumbent.values
            solution = None if found is None else assembly.filled(found)
            return solution, incumbent.cutoff + incumbent.blur

        solver.watch(take)
        if plan.guided:
            heuristic.restart()
            whole = np.flatnonzero(incumbent.model.integer & ~heuristic.local.inputs)
            add_heuristic(solver, heuristic.due, whole, improve)

    def grow(self, run: Run) -> Answer:
        """Search, or go on searching. The answer is for this tree's nodes alone."""
        plan, incumbent = self._plan, self._incumbent
        answer = self.solver.solve(run, plan.nodes)
        if answer.values is not None:
            repair(answer.values, self.solver.model, incumbent, self._heuristic, plan.guided)
        if answer.status != "unbounded":
            incumbent.take_searched(min(answer.bound, self.elsewhere))
        return answer


def search(
    assembly: Assembly, plan: Plan, incumbent: Incumbent, heuristic: Heuristic, run: Run
) -> Answer:
    """The whole search in one tree."""
    incumbent.measure()
    incumbent.report("SCIP: the first node")
    tree = Tree(assembly, plan, incumbent, heuristic, run)
    with tree.solver:
        return tree.grow(run)


def repair(
    values: Floats, model: Model, incumbent: Incumbent, heuristic: Heuristic, guided: bool
) -> None:
    """Solve exactly on the linear region of a search's solution.

    In an ill-conditioned problem that fails, or costs more than the gap. The point itself then
    counts, if it is feasible to within the tolerance.
    """
    objective = float(model.cost @ values) + model.offset
    if objective < incumbent.cutoff + incumbent.blur:
        incumbent.candidate = values[: incumbent.model.n_columns]
    if objective < incumbent.cutoff:
        heuristic.local.walk(values, max_steps=10 if guided else 1)
        if incumbent.values is None or incumbent.objective - objective > 0.5 * incumbent.tolerance:
            incumbent.offer(values, FEASIBLE)
