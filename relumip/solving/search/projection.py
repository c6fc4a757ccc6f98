"""A problem's rows and cost, written in a few of its columns alone."""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices, roundoff
from relumip.milp.model import Model

#: The work is on a dense matrix of at most so many entries.
_MAX_ENTRIES = 1_000_000
#: A row whose sides are this near, as a share of its terms, is an equality.
_EQUAL = 1e-9
#: A weight under this share of what was added up to it has cancelled.
_CANCELLED = 1e-12


@dataclass(frozen=True, eq=False)
class Projection:
    """With z for the chosen columns, every solution has `directions @ z <= limits`.

    It costs at least `cost @ z + offset`, and its columns are about `weights @ z + constants`.
    """

    directions: Floats
    limits: Floats
    cost: Floats
    offset: float
    weights: Floats
    constants: Floats


def project(model: Model, columns: Indices) -> Projection | None:
    """None unless equalities give every other column that matters, and none of those is an integer.

    Each function f (a row, a column or the cost) is kept as a @ x + [low, high]. Subtracting a
    multiple of an equality takes a column out of a, and adds that multiple of its sides.
    """
    box, n_rows, n_columns = model.columns, model.n_rows, model.n_columns
    if (n_rows + n_columns) * n_columns > _MAX_ENTRIES:
        return None
    matrix = np.vstack([model.matrix.toarray(), np.eye(n_columns), model.cost])
    matrix[:n_rows][np.isinf(model.rows.lower) & np.isinf(model.rows.upper)] = 0.0
    is_open = (box.width > 0) & (matrix[:n_rows].any(axis=0) | (model.cost != 0))
    is_open[columns] = False
    if (is_open & (model.integer | np.isinf(box.size))).any():
        return None
    sizes = np.where(np.isfinite(box.size), box.size, 0.0)
    terms = np.abs(matrix)
    middles, radii = np.zeros((2, len(matrix)))
    equalities = np.flatnonzero(model.rows.width <= _EQUAL * (terms[:n_rows] @ sizes))
    for row in equalities.tolist():
        own = matrix[row].copy()
        spans = np.abs(own) * sizes * (is_open & (np.abs(own) > _CANCELLED * terms[row]))
        if not spans.any():
            continue
        pivot = int(spans.argmax())
        factors = matrix[:, pivot] / own[pivot]
        side = model.rows.lower[row] - middles[row]
        doubt = radii[row] + model.rows.width[row]
        matrix -= np.outer(factors, own)
        terms += np.outer(np.abs(factors), np.abs(own))
        middles += factors * side
        radii += np.abs(factors) * doubt + roundoff(4) * (np.abs(factors * side) + np.abs(middles))
        is_open[pivot] = False
    if is_open.any():
        return None
    # What is left of the other columns is fixed, unused, or the rounding of what has cancelled.
    rest = np.delete(np.arange(n_columns), columns)
    at = box.nearest_zero[rest]
    middles += matrix[:, rest] @ at
    radii += np.abs(matrix[:, rest]) @ np.minimum(box.width[rest], 2 * sizes[rest])
    radii += roundoff(2 * (n_rows + n_columns)) * (terms @ sizes + np.abs(middles) + radii)
    weights, held = matrix[:-1, columns], slice(-1)
    lower = np.concatenate([model.rows.lower, box.lower]) - middles[held] - radii[held]
    upper = np.concatenate([model.rows.upper, box.upper]) - middles[held] + radii[held]
    directions, limits = np.vstack([weights, -weights]), np.concatenate([upper, -lower])
    own_box = box[columns]
    most = np.maximum(directions * own_box.lower, directions * own_box.upper).sum(axis=1)
    cuts = (most > limits) & directions.any(axis=1)
    return Projection(
        directions=directions[cuts],
        limits=limits[cuts],
        cost=matrix[-1, columns],
        offset=float(np.nextafter(middles[-1] - radii[-1] + model.offset, -np.inf)),
        weights=weights[n_rows:],
        constants=middles[n_rows:-1],
    )
