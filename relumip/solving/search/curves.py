"""What the search must hold of the smooth neurons that the MILP only encloses.

The handler that holds whole graphs holds these too. SCIP's own nonlinear constraints give no better
bounds, and fail on badly scaled terms.
"""

import numpy as np

from relumip.arrays import Indices
from relumip.milp.big_m import Embedding
from relumip.milp.scaling import choose_scaling
from relumip.network.activation import PRODUCT
from relumip.network.bounds import Bounds
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.solving.prepare.convexity import node_temptations, temptations
from relumip.solving.prepare.known import Known
from relumip.solving.search.assemble import Assembly
from relumip.solving.search.factors import Factors
from relumip.solving.search.shapes import CurveShape, ProductShape

#: Errors add up over many terms, and a square's range is far larger than its value near a minimum.
#: So a result is held to this share of the tolerance that its range would give.
_FINER = 1e-2


def make_shapes(
    problem: Problem, known: Known, assembly: Assembly, run: Run
) -> list[tuple[Indices, CurveShape | ProductShape]]:
    """A shape with its columns, for each neuron that matters."""
    if not assembly.curves:
        return []
    model = assembly.model
    units = choose_scaling(model).units
    is_tempted = np.ones((model.n_columns, 2), dtype=bool)
    if not assembly.merged:
        is_tempted[: problem.linear.n_columns] = temptations(problem, model.columns)
    for call, part in assembly.parts.items():
        if isinstance(part, Embedding) and part.curves:
            nodes = node_temptations(call.network, known.nodes[call], is_tempted[call.outputs])
            for (layer, _), curves in zip(call.network.smooth_layers, part.curves, strict=True):
                is_tempted[curves.results] = nodes[layer][:: curves.arguments.shape[1]]
    factors = Factors(problem, model.columns[: problem.linear.n_columns])
    shapes: list[tuple[Indices, CurveShape | ProductShape]] = []
    for curves in assembly.curves:
        for k, columns in run.checked(enumerate(np.c_[curves.arguments, curves.results])):
            sides = [s for s, held in zip((1, -1), is_tempted[columns[-1]], strict=True) if held]
            if not sides:
                continue
            bounds = Bounds(curves.bounds.lower[k], curves.bounds.upper[k])
            own = units[columns]
            own[-1] *= _FINER
            if curves.activation == PRODUCT:
                limits = factors.limits(*columns[:2].tolist())
                shapes.append((columns, ProductShape(bounds, own, sides, limits)))
            else:
                shapes.append((columns, CurveShape(curves.activation, bounds, own, sides)))
    return shapes
