"""A network together with the model that it came from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.errors import suggestion
from relumip.network.ir import Network
from relumip.text.listing import listing
from relumip.text.numbers import plain_number

#: One of a category's values.
Choice = str | float
_LISTED = 12


@dataclass(frozen=True)
class Category:
    """An input that holds a text, or a number that an encoder reads.

    `position` counts all of the model's flattened inputs. Nothing is `known` of a text that no
    encoder reads, and any will do.
    """

    position: int
    name: str
    known: tuple[Choice, ...]
    is_text: bool

    @property
    def spellings(self) -> list[str]:
        return [
            c if isinstance(c, str) else f"{c:.7g}" if c % 1 else f"{c:.0f}" for c in self.known
        ]

    @property
    def listing(self) -> str:
        return listing(self.spellings, _LISTED) or "any text"

    def choice(self, given: Choice) -> Choice | None:
        """The known value that is meant. A table's cell 7 is a number, and may mean the text."""
        if given in self.known:
            return self.known[self.known.index(given)]
        if not self.known:
            return given if isinstance(given, str) else f"{given:.15g}"
        if isinstance(given, str):
            return None
        if self.is_text:
            meant = [text for text in self.known if plain_number(str(text)) == given]
            return meant[0] if len(meant) == 1 else None
        with np.errstate(over="ignore"):
            single = float(np.float32(given))
        return single if single % 1 and single in self.known else None

    def unknown(self, given: Choice) -> str:
        """What to say of a value that is no choice, after the input's name."""
        if isinstance(given, str):
            kind = "" if self.is_text else "the numbers "
            hint = suggestion(given, self.spellings) * self.is_text
            return f"has no category '{given}'; it takes {kind}{self.listing}.{hint}"
        if self.is_text:
            return f"takes a text, not the number {given:.15g}; give one of {self.listing}"
        return f"has no category {given:.15g}; it takes {self.listing}"


@dataclass(frozen=True)
class Port:
    """A graph input or output: its ONNX element type, and its shape for a batch of one.

    `batch` is its declared first dimension, a number or a name, if that counts samples. `fixed`
    has the position and the value of each element that is a category.
    """

    name: str
    element_type: int
    shape: tuple[int, ...]
    batch: int | str | None = None
    fixed: tuple[tuple[int, Choice], ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def n_free(self) -> int:
        return self.size - len(self.fixed)

    @property
    def free(self) -> Indices:
        """The positions of the elements that are inputs of the network."""
        return np.delete(np.arange(self.size), [position for position, _ in self.fixed])

    def filled(self, rows: np.ndarray) -> np.ndarray:
        """Rows of all its elements, from rows of the free ones, in their type."""
        if not self.fixed:
            return rows
        whole = np.empty((len(rows), self.size), rows.dtype)
        whole[:, self.free] = rows
        for position, choice in self.fixed:
            whole[:, position] = choice
        return whole


class Replay(Protocol):
    """Runs the original model, as a check on the network that does not depend on it.

    Each method takes one flattened input, or a row for each of many, and answers in kind.
    """

    #: What runs the model: "onnxruntime", or a description of the stand-in where that cannot.
    runner: str
    #: Why onnxruntime cannot run the model as it is, or "".
    obstacle: str

    @property
    def independent(self) -> bool:
        """False if the runner also gave part of the network, so that agreeing proves nothing."""

    def __call__(self, points: Floats) -> Floats:
        """The flattened outputs."""

    def rounding(self, points: Floats) -> Floats:
        """How far the model's number type is expected to move each output there, at most."""

    def tolerance(self, points: Floats) -> Floats:
        """How far each output may be from the network's there, before that counts as a fault."""


@dataclass(frozen=True, eq=False)
class Imported:
    """An imported model. `files` are its own and those of its weights: none if it was in memory.

    A model with `categories` is a network of its other inputs for each choice of them, which `at`
    gives. Its own `network` is that of the first choice, and stands only for their common shape.
    """

    network: Network
    replay: Replay
    inputs: tuple[Port, ...]
    outputs: tuple[Port, ...]
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    categories: tuple[Category, ...] = ()
    importer: "Callable[[tuple[Choice, ...]], Imported] | None" = None
    _chosen: "dict[tuple[Choice, ...], Imported]" = field(default_factory=dict, init=False)

    def at(self, choices: tuple[Choice, ...]) -> "Imported":
        """The model at a value of each category.

        Calls are told apart by their source, so each copy of this one gives copies of its own.
        """
        if self.importer is None:
            return self
        if choices not in self._chosen:
            self._chosen[choices] = replace(self.importer(choices))
        return self._chosen[choices]

    @property
    def path(self) -> Path | None:
        return self.files[0] if self.files else None
