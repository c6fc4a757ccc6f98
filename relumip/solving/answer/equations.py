"""All solutions of sparse linear equations, by Gaussian elimination."""

import heapq
from itertools import accumulate, chain, pairwise

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.solving.answer.effort import Effort

#: A sum this small beside its terms is 0.
CANCELLED = 1e-10
#: A pivot is at least this share of its unknown's largest coefficient.
_STABLE = 0.25


def general_solution(
    matrix: sparse.csr_array, sides: Floats, noise: float, effort: Effort
) -> tuple[Floats, sparse.csr_array]:
    """(y, N), such that `matrix @ (y + N z) == sides` for every z, if any solution exists.

    Equations that turn out to be spare are not looked at, so the caller checks the residuals. An
    unknown is free once none of its coefficients is above `noise`.
    """
    pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    equations = [dict(pairs[start:stop]) for start, stop in pairwise(matrix.indptr.tolist())]
    right = sides.tolist()
    pivots, free = _eliminate(equations, right, matrix.shape[1], noise, effort)

    values = [0.0] * matrix.shape[1]
    slopes: list[dict[int, float]] = [{} for _ in values]
    for number, unknown in enumerate(free):
        slopes[unknown][number] = 1.0
    for unknown, row, pivot in reversed(pivots):
        value = right[row]
        work = 2
        for other, weight in equations[row].items():
            value = _difference(value, weight * values[other])
            _subtract(slopes[unknown], slopes[other], weight / pivot)
            work += len(slopes[other])
        values[unknown] = value / pivot
        effort.spend(work)
    layout = (
        np.fromiter(chain.from_iterable(map(dict.values, slopes)), float),
        np.fromiter(chain.from_iterable(slopes), np.int64),
        np.fromiter(accumulate(map(len, slopes), initial=0), np.int64),
    )
    return np.array(values), sparse.csr_array(layout, shape=(len(values), len(free)))


def _eliminate(
    equations: list[dict[int, float]], right: list[float], size: int, noise: float, effort: Effort
) -> tuple[list[tuple[int, int, float]], list[int]]:
    """The (unknown, equation, pivot) of each step, and the free unknowns.

    To keep the equations sparse, the unknown that is in the fewest goes first, by the shortest.
    """
    places: list[set[int]] = [set() for _ in range(size)]
    for row, equation in enumerate(equations):
        for unknown in equation:
            places[unknown].add(row)
    queue = sorted((len(rows), unknown) for unknown, rows in enumerate(places))
    pivots, free = [], []
    while queue:
        count, unknown = heapq.heappop(queue)
        rows = places[unknown]
        if len(rows) > count:
            heapq.heappush(queue, (len(rows), unknown))
            continue
        # A place may be one where the unknown has cancelled, even in an equation that is used up.
        present = (row for row in sorted(rows) if unknown in equations[row])
        weights = {row: equations[row].pop(unknown) for row in present}
        largest = max(map(abs, weights.values()), default=0.0)
        if largest <= noise:
            free.append(unknown)
            continue
        stable = (row for row, weight in weights.items() if abs(weight) >= _STABLE * largest)
        chosen = min(stable, key=lambda row: len(equations[row]))
        pivot = weights.pop(chosen)
        pivots.append((unknown, chosen, pivot))
        effort.spend(10 + len(weights) * (1 + len(equations[chosen]) / 3))
        for row, weight in weights.items():
            _subtract(equations[row], equations[chosen], weight / pivot)
            right[row] = _difference(right[row], right[chosen] * weight / pivot)
        for other in equations[chosen]:
            places[other].discard(chosen)
            places[other].update(weights)
    return pivots, free


def _subtract(target: dict[int, float], source: dict[int, float], factor: float) -> None:
    for key, weight in source.items():
        if value := _difference(target.get(key, 0.0), factor * weight):
            target[key] = value
        else:
            target.pop(key, None)


def _difference(first: float, second: float) -> float:
    difference = first - second
    return difference if abs(difference) > CANCELLED * abs(first) else 0.0
