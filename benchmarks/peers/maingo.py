"""MAiNGO, on tanh and sigmoid networks."""

import math
from collections.abc import Sequence
from typing import Any

from benchmarks.peers.statement import GAP, Ending, Remaining, Statement


def maingo(statement: Statement, remaining: Remaining) -> Ending:
    """In reduced space: neurons and outputs are expressions, and are never branched on.

    Both activations use the envelope of MAiNGO's own tanh, as sigmoid(t) = (1 + tanh(t / 2)) / 2.
    """
    import maingopy

    neurons = {"tanh": maingopy.tanh, "sigmoid": lambda t: 0.5 + 0.5 * maingopy.tanh(0.5 * t)}
    columns = statement.columns()
    outputs = {j for call in statement.predictors for j in call.outputs}
    free = [j for j in range(len(columns)) if j not in outputs]

    def variable(low: float, high: float, integer: bool, _cost: float) -> Any:
        kind = maingopy.VT_INTEGER if integer else maingopy.VT_CONTINUOUS
        return maingopy.OptimizationVariable(maingopy.Bounds(low, high), kind)

    class Reduced(maingopy.MAiNGOmodel):
        def get_variables(self) -> list[Any]:
            return [variable(*columns[j]) for j in free]

        def evaluate(self, variables: Sequence[Any]) -> Any:
            x = dict(zip(free, variables, strict=True))
            for call in statement.predictors:
                values = call.expressions([x[j] for j in call.inputs], neurons[call.activation])
                x.update(zip(call.outputs, values, strict=True))
            equalities, inequalities = [], []
            for terms, low, high in statement.rows():
                total = sum(weight * x[j] for j, weight in terms)
                if low == high:
                    equalities.append(total - low)
                    continue
                if low > -math.inf:
                    inequalities.append(low - total)
                if high < math.inf:
                    inequalities.append(total - high)
            result = maingopy.EvaluationContainer()
            costs = (column[3] * x[j] for j, column in enumerate(columns) if column[3])
            result.objective = sum(costs, statement.linear.offset)
            result.eq, result.ineq = equalities, inequalities
            return result

    model = Reduced()
    solver = maingopy.MAiNGO(model)
    solver.set_option("loggingDestination", maingopy.LOGGING_NONE)
    solver.set_option("writeResultFile", False)
    solver.set_option("epsilonR", GAP)
    solver.set_option("epsilonA", 1e-9)
    solver.set_option("maxTime", round(remaining()))  # it counts whole seconds
    status = solver.solve()
    found = status in (maingopy.GLOBALLY_OPTIMAL, maingopy.FEASIBLE_POINT)
    best = solver.get_objective_value() if found else None
    bound = solver.get_final_LBD()  # the largest float in size, until there is one
    return status == maingopy.GLOBALLY_OPTIMAL, best, bound if abs(bound) < 1e300 else None
