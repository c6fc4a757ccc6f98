"""The problem's rows and all its calls, joined into one circuit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, power_of_two, roundoff
from relumip.geometry.circuit import Circuit
from relumip.milp.builder import Builder
from relumip.network.bounds import Bounds
from relumip.problem.model import Problem
from relumip.solving.prepare.known import Known
from relumip.solving.prepare.propagate import activities
from relumip.solving.search.assemble import linear_part

#: No unit is smaller than this share of the terms that its node adds up: their rounding would show.
_FINEST = 1e-5


@dataclass(frozen=True, eq=False)
class Whole:
    """Nodes are measured in `units`, which are powers of two. `columns` has each column's node."""

    circuit: Circuit
    box: Floats
    units: Floats
    columns: Indices


def join(problem: Problem, known: Known) -> Whole:
    """The columns must all be bounded. The objective's node leaves out the offset."""
    model = linear_part(problem, known)
    is_free = np.ones(model.n_columns, dtype=bool)
    for call in problem.calls:
        is_free[call.outputs] = False
    builder = Builder()  # with a row and a column for each node; a row's sides hold the bias

    def add_nodes(bounds: Bounds, bias: Floats) -> Indices:
        builder.add_rows(Bounds.at(bias))
        return builder.add_columns(bounds, 1.0)

    columns = np.full(model.n_columns, -1)
    columns[is_free] = add_nodes(model.columns[is_free], np.zeros(is_free.sum()))
    neurons = []
    for call in problem.calls:
        network = call.network
        own = slice(network.n_inputs, None)
        added = add_nodes(known.nodes[call][own], network.bias[own])
        nodes = np.concatenate([columns[call.inputs], added])
        assert nodes.min() >= 0, "a call comes after those that it draws on"
        builder.add_block(nodes, nodes, network.weights)
        columns[call.outputs] = nodes[network.outputs]
        neurons.append(nodes[network.neurons])
    rows = [(model.matrix, model.rows), *([known.cuts] if known.cuts else [])]
    for matrix, sides in [*rows, (sparse.csr_array(model.cost[None]), Bounds.unbounded(1))]:
        box = model.columns[: matrix.shape[1]]
        reach = activities(matrix, box).widened(roundoff(len(box)) * (abs(matrix) @ box.size))
        builder.add_block(add_nodes(sides.intersect(reach), np.zeros(len(sides))), columns, matrix)

    joined = builder.model()
    bounds = joined.columns.intersect(model.columns, columns)
    for call in problem.calls:
        bounds = bounds.intersect(known.nodes[call][call.network.inputs], columns[call.inputs])
    # Ends that rounding has crossed would read as a proof that the box is empty.
    bounds = Bounds(np.minimum(bounds.lower, bounds.upper), np.maximum(bounds.lower, bounds.upper))
    is_neuron, is_integer = np.zeros((2, len(bounds)), dtype=bool)
    is_neuron[np.concatenate(neurons)] = True
    is_integer[columns] = model.integer
    bias, matrix = joined.rows.lower, joined.matrix
    sizes = abs(matrix) @ bounds.size + np.abs(bias) + bounds.size
    units = np.maximum(bounds.width, _FINEST * sizes)
    units = np.maximum(units, 0.01 * (abs(matrix) @ bounds.width))
    units = np.where(is_integer | (units == 0), 1.0, power_of_two(units))
    circuit = Circuit(
        n_free=int(is_free.sum()),
        starts=matrix.indptr.astype(np.uint32),
        sources=matrix.indices.astype(np.uint32),
        weights=matrix.data * units[matrix.indices] / np.repeat(units, np.diff(matrix.indptr)),
        bias=bias / units,
        errors=roundoff(4 * len(bounds)) * sizes / units,
        is_neuron=is_neuron,
        is_integer=is_integer,
    )
    ends = np.column_stack([bounds.lower, bounds.upper]) / units[:, None]
    return Whole(circuit, ends, units, columns)
