"""A problem with its columns in another order. Column j becomes column `places[j]`."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from relumip.arrays import Indices
from relumip.problem.model import Call, Maximum, Problem, Switch


def renumbered(problem: Problem, places: Indices) -> Problem:
    order, model = np.argsort(places), problem.linear
    linear = replace(
        model,
        matrix=renumbered_matrix(model.matrix, places),
        columns=model.columns[order],
        integer=model.integer[order],
        cost=model.cost[order],
        units=model.units[order],
    )
    return replace(
        problem,
        linear=linear,
        column_labels=tuple(problem.column_labels[column] for column in order.tolist()),
        conditions=np.where(problem.conditions < 0, -1, places[problem.conditions]),
        definitions=tuple(renumbered_step(step, places) for step in problem.definitions),
    )


def renumbered_step(step: Call | Maximum, places: Indices) -> Call | Maximum:
    if isinstance(step, Call):
        return replace(step, inputs=places[step.inputs], outputs=places[step.outputs])
    switch = step.switch and Switch(int(places[step.switch.binary]), step.switch.value)
    matrix = renumbered_matrix(step.matrix, places)
    return replace(step, column=int(places[step.column]), matrix=matrix, switch=switch)


def renumbered_matrix(matrix: sparse.csr_array, places: Indices) -> sparse.csr_array:
    entries = matrix.data, places[matrix.indices], matrix.indptr
    return sparse.csr_array(entries, shape=matrix.shape)
