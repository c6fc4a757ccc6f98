"""A network together with the model that it came from."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from relumip.arrays import Floats
from relumip.network.ir import Network


@dataclass(frozen=True)
class Port:
    """A graph input or output: its ONNX element type, and its shape for a batch of one.

    `batch` is its declared first dimension, a number or a name, if that counts samples.
    """

    name: str
    element_type: int
    shape: tuple[int, ...]
    batch: int | str | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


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
    """An imported model. `files` are its own and those of its weights: none if it was in memory."""

    network: Network
    replay: Replay
    inputs: tuple[Port, ...]
    outputs: tuple[Port, ...]
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def path(self) -> Path | None:
        return self.files[0] if self.files else None
