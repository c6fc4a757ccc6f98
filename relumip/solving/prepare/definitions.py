"""The columns that a call or a maximum reads, and those that it defines."""

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.problem.model import Call, Maximum


def reads(step: Call | Maximum) -> Indices:
    """Its arguments. A switch is none."""
    return step.inputs if isinstance(step, Call) else step.matrix.indices


def reads_with_switch(step: Call | Maximum) -> Indices:
    """All the columns that settle its value. A switch comes last."""
    if isinstance(step, Maximum) and step.switch:
        return np.append(reads(step), step.switch.binary)
    return reads(step)


def defined(step: Call | Maximum) -> Indices:
    return step.outputs if isinstance(step, Call) else np.array([step.column])


def slopes(step: Maximum) -> Floats:
    """A row for each piece, on the columns of `reads_with_switch`."""
    matrix = step.matrix
    dense = np.zeros((len(step.constants), len(reads_with_switch(step))))
    pieces = np.repeat(np.arange(len(dense)), np.diff(matrix.indptr))
    dense[pieces, np.arange(len(pieces))] = matrix.data
    return dense
