"""`load`, and the network that it returns."""

from typing import TYPE_CHECKING, Union

import numpy as np
from numpy.typing import ArrayLike

from relumip.api.common import PathLike
from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.imported import Imported
from relumip.importer.load import import_model

if TYPE_CHECKING:
    import onnx

ModelLike = Union["Network", PathLike, "onnx.ModelProto"]


class Network:
    """An imported model. Inputs and outputs are counted flattened, for a batch of one."""

    def __init__(self, imported: Imported) -> None:
        self._imported = imported
        self.name: str = imported.network.name
        self.n_inputs: int = imported.network.n_inputs
        self.n_outputs: int = imported.network.n_outputs
        self.n_neurons: int = imported.network.n_neurons
        self.warnings: tuple[str, ...] = imported.warnings

    def evaluate(self, points: ArrayLike) -> Floats:
        """The outputs in float64, at one point or at each row of `points`."""
        try:
            inputs = np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} takes numbers, in the order of its inputs") from None
        if inputs.ndim not in (1, 2) or inputs.shape[-1] != self.n_inputs:
            raise InputError(
                f"{self.name} takes rows of {self.n_inputs} inputs, not the shape {inputs.shape}"
            )
        return self._imported.network.evaluate(inputs)

    def __repr__(self) -> str:
        return (
            f"<Network {self.name}: {self.n_inputs} inputs, {self.n_neurons} neurons, "
            f"{self.n_outputs} outputs>"
        )


def load(model: "PathLike | onnx.ModelProto", *, cut_at: str | None = None) -> Network:
    """Import an ONNX model, and check the import against onnxruntime.

    Where no independent check can be made, the network's `warnings` say so.
    With `cut_at`, the tensor of that name is the output, and what follows it is dropped.
    """
    return Network(import_model(model, cut_at=cut_at))


def imported(model: ModelLike) -> Imported:
    return (model if isinstance(model, Network) else load(model))._imported
