"""Python's, NumPy's and pandas' data as `Value`s, so that one reader serves files and dicts.

pandas is never imported here: whoever has a Series has imported it.
"""

import datetime
import os
import sys
from collections.abc import Iterator, KeysView, Mapping, Sequence, ValuesView
from decimal import Decimal
from functools import cached_property
from itertools import islice, product
from numbers import Real
from typing import Any

import numpy as np

from relumip import limits
from relumip.text.decode import tidied
from relumip.text.document import Value
from relumip.text.labels import label_text

_SCALARS = (str, Real, Decimal, np.bool_, np.datetime64, datetime.date, datetime.time)
_LISTS = (list, tuple, range, KeysView, ValuesView, Iterator)


def is_pandas(item: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and any(isinstance(item, getattr(pandas, kind)) for kind in kinds)


class Given(Value):
    """A Python object, whose `place` reads like `problem["sets"]["Hours"]`.

    Its parts are converted when they are first asked for. With `whole_tables`, a DataFrame or a
    2-D array within it is one object, as a model is.
    """

    def __init__(self, place: str, original: object, whole_tables: bool = False) -> None:
        if isinstance(original, np.ndarray) and not original.ndim:
            original = original[()]
        if isinstance(original, np.matrix):  # whose rows are matrices again
            original = np.asarray(original)
        object.__setattr__(self, "place", place)
        object.__setattr__(self, "quoted", True)
        self.original: Any = original
        self._whole_tables = whole_tables

    @cached_property
    def content(self) -> Any:
        item = self.original
        if item is None:
            return None
        if isinstance(item, str | os.PathLike):
            return tidied(item) if isinstance(item, str) else os.fspath(item)
        if self.is_missing:
            return "NaN"
        if self.is_object:
            return f"a {type(item).__name__}"
        if _is_scalar(item):
            return label_text(item)
        if isinstance(item, Mapping) or is_pandas(item, "Series", "DataFrame"):
            return {str(k): self._entry(*pair) for k, pair in enumerate(_pairs(item))}
        items = list(islice(item, limits.ROWS + 1))
        if len(items) > limits.ROWS:
            raise self.error(f"has more items than the limit of {limits.ROWS:,}")
        return [self._part(f"[{k}]", own) for k, own in enumerate(items)]

    @property
    def is_missing(self) -> bool:
        """Whether it is NaN, or another of the marks for a gap in data."""
        item = self.original
        if isinstance(item, Real | Decimal | np.datetime64):
            return bool(item != item)
        return type(item).__name__ in ("NAType", "NaTType", "MaskedConstant")

    @property
    def is_table(self) -> bool:
        is_array = isinstance(self.original, np.ndarray)
        return self.original.ndim == 2 if is_array else is_pandas(self.original, "DataFrame")

    @property
    def is_object(self) -> bool:
        """Whether it is nothing that a file could hold, such as a fitted model."""
        item = self.original
        if item is None or _is_scalar(item) or self.is_missing:
            return False
        if self.is_table:
            return self._whole_tables
        if isinstance(item, (os.PathLike, Mapping, np.ndarray, *_LISTS)):
            return False
        return not (is_pandas(item, "Series", "Index") or _is_pandas_array(item))

    @property
    def labels(self) -> tuple[str, ...]:
        """The members that it stands for as a key."""
        item = self.original
        return tuple(map(label_text, item if isinstance(item, tuple) else (item,)))

    def text(self, what: str) -> str:
        if self.is_missing:
            raise self.error(f"{what} is NaN; give a value")
        if isinstance(self.original, set | frozenset):
            raise self.error("a Python set has no order; give a list, such as sorted(...)")
        if self.is_object or not isinstance(self.content, str):
            raise self.error(f"{what} must be a number or a text, not {self._kind()}")
        return self.content.strip()

    def entries(self, what: str) -> list[tuple[Value, Value]]:
        if self.content is not None and not self.is_mapping:
            raise self.error(f"{what} must be a dict, not {self._kind()}")
        return super().entries(what)

    def _kind(self) -> str:
        if isinstance(self.original, str):
            return super()._kind()
        return "None" if self.original is None else f"a {type(self.original).__name__}"

    def _entry(self, key: object, item: object) -> tuple[Value, Value]:
        labels = Given(self.place, key).labels
        parts = key if isinstance(key, tuple) else (key,)
        written = (
            text if isinstance(part, Real) else f'"{text}"'
            for part, text in zip(parts, labels, strict=True)
        )
        value = self._part(f"[{', '.join(written)}]", item)
        return _Key(value.place, key), value

    def _part(self, subscript: str, item: object) -> "Given":
        if item is None and not isinstance(self.original, (Mapping, *_LISTS)):
            item = np.nan  # in an array or a Series it is a gap, and no open bound
        return Given(self.place + subscript, item, self._whole_tables)


class _Key(Given):
    """Anything can be a key, and its text is that of its labels."""

    @cached_property
    def content(self) -> Any:
        return ",".join(self.labels)

    def text(self, what: str) -> str:
        return str(self.content)


def _is_scalar(item: object) -> bool:
    if isinstance(item, np.timedelta64):  # NumPy counts it as an integer, of any unit
        return False
    return isinstance(item, _SCALARS) or is_pandas(item, "Period")


def _is_pandas_array(item: object) -> bool:
    """As `Series.unique()` gives."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(item, pandas.api.extensions.ExtensionArray)


def _pairs(labelled: Any) -> Iterator[tuple[object, object]]:
    """A DataFrame's cell has the labels of its row, and then those of its column."""
    if not is_pandas(labelled, "DataFrame"):
        return iter(labelled.items())
    rows, columns = (
        [label if isinstance(label, tuple) else (label,) for label in axis]
        for axis in labelled.axes
    )
    keys: Sequence[object] = [row + column for row, column in product(rows, columns)]
    return zip(keys, labelled.to_numpy(dtype=object).flat, strict=True)
