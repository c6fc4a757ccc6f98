"""The columns, rows and maxima of a draft, before they are arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from operator import attrgetter

import numpy as np
from scipy import sparse

from relumip.network.bounds import Bounds
from relumip.problem.model import Label, Switch
from relumip.problem.values import Linear


@dataclass(slots=True)
class Column:
    label: Label
    lower: float
    upper: float
    integer: bool


@dataclass(slots=True)
class Row:
    label: Label
    weights: dict[int, float]
    lower: float
    upper: float
    condition: tuple[int, int] = (-1, 0)


@dataclass(slots=True)
class Largest:
    column: int
    pieces: Sequence[Linear]
    switch: Switch | None = None
    tie: int = -1


def bounds_of(entries: Sequence[Row] | Sequence[Column]) -> Bounds:
    return Bounds(
        *(np.fromiter(map(attrgetter(end), entries), float) for end in ("lower", "upper"))
    )


def matrix_of(rows: Sequence[dict[int, float]], n_columns: int) -> sparse.csr_array:
    weights = np.fromiter(chain.from_iterable(map(dict.values, rows)), float)
    columns = np.fromiter(chain.from_iterable(rows), np.int64)
    starts = np.fromiter(accumulate(map(len, rows), initial=0), np.int64)
    return sparse.csr_array((weights, columns, starts), shape=(len(rows), n_columns))
