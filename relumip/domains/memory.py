"""Samples that are given as a DataFrame or an array, as the table that a file would give."""

from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from relumip.errors import InputError
from relumip.text.cells import Stored
from relumip.text.table import Table

#: A pandas DataFrame, a 2-D array, or a list of rows.
Samples = Any


@dataclass(frozen=True, eq=False)
class HeldTable(Table):
    """Its rows are counted from 0, as in Python."""

    def place(self, line: int, column: int | None = None) -> str:
        return f"{self.source}, row {line}"


def held_table(samples: Samples, n_inputs: int) -> HeldTable:
    """A frame's index is no column, and the numbers that pandas gives to columns are no names."""
    is_frame = hasattr(samples, "columns")
    place = f"the {'DataFrame' if is_frame else 'array'} of samples"
    cells = _cells(samples)
    labels = list(samples.columns) if is_frame else []
    if not cells.size:
        raise InputError(f"{place}: is empty; give a row for each training sample")
    if not is_frame and cells.shape == (n_inputs, 2):
        raise InputError(
            f"{place}: has a pair for each input, which may be its interval; a domain takes a "
            "row for each training sample, or a dict of (low, high) pairs by name, and `tighten` "
            "takes a list of intervals as `input_bounds`"
        )
    if not labels or labels == list(range(len(labels))):
        labels = [""] * cells.shape[1]
    rows = [(line, list(map(_cell, row))) for line, row in enumerate(cells.tolist())]
    return HeldTable(Path(place), [str(label).strip() for label in labels], rows, ",")


def _cells(samples: Samples) -> np.ndarray:
    cells = np.asarray(samples, dtype=object)
    if cells.ndim != 2:
        shape = f" of shape {cells.shape}" if cells.ndim else ""
        raise InputError(
            "a domain is a path, or a DataFrame or a 2-D array with a row for each training "
            f"sample, not a {type(samples).__name__}{shape}"
        )
    return cells


def _cell(value: object) -> str:
    """A number keeps all its digits. Python's own is by far the most common, and quick to tell."""
    if type(value) is float or isinstance(value, Real | np.bool_):
        number = float(value)
        return Stored(repr(number).removesuffix(".0")) if number == number else "NaN"
    return str(value).strip()
