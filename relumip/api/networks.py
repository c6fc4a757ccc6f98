"""`load`, and the network that it returns."""

from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relumip.arrays import Floats
from relumip.errors import InputError
from relumip.importer.imported import Category, Choice, Imported
from relumip.importer.load import import_model, is_onnx
from relumip.importer.objects.load import Shape, import_object

#: A `Network`, or whatever `load` takes.
ModelLike = Any


class Network:
    """An imported model. Inputs and outputs are counted flattened, for a batch of one.

    Inputs that hold a category, such as a text, count among them.
    """

    def __init__(self, imported: Imported) -> None:
        self._imported = imported
        self.name: str = imported.network.name
        self.n_inputs: int = imported.network.n_inputs + len(imported.categories)
        self.n_outputs: int = imported.network.n_outputs
        self.n_neurons: int = imported.network.n_neurons
        self.warnings: tuple[str, ...] = imported.warnings

    def evaluate(self, points: ArrayLike | Mapping[str, Any]) -> Floats:
        """The outputs in float64, at one point or at each row of `points`.

        A dict, a DataFrame or one of its rows goes by name if the model's inputs have names.
        """
        points = self._in_order(points)
        has_categories = bool(self._imported.categories)
        inputs = np.asarray(points, dtype=object) if has_categories else self._numbers(points)
        if inputs.ndim not in (1, 2) or inputs.shape[-1] != self.n_inputs:
            raise InputError(
                f"{self.name} takes rows of {self.n_inputs} inputs, not the shape {inputs.shape}"
            )
        if not has_categories:
            return self._imported.network.evaluate(inputs)
        outputs = self._by_category(np.atleast_2d(inputs))
        return outputs if inputs.ndim == 2 else outputs[0]

    def _in_order(self, points: Any) -> ArrayLike:
        names = list(self._imported.network.input_names)
        is_dict = isinstance(points, Mapping)
        if is_dict and not names:
            raise InputError(f"{self.name} has no names for its inputs; give a list in their order")
        labels = list(points if is_dict else getattr(points, "axes", [()])[-1])
        if set(names).isdisjoint(labels) and not is_dict:
            return points
        for category in self._imported.categories:
            names.insert(category.position, category.name)
        if missing := [name for name in names if name not in labels]:
            raise InputError(f"{self.name} takes the column '{missing[0]}', which the points lack")
        if not is_dict:
            return points[names]
        columns = [np.asarray(points[name], dtype=object) for name in names]
        if len({column.shape for column in columns} - {()}) > 1:
            raise InputError(f"{self.name} takes columns of one length, but these differ")
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _by_category(self, rows: np.ndarray) -> Floats:
        categories = self._imported.categories
        positions = [category.position for category in categories]
        numbers = self._numbers(np.delete(rows, positions, axis=1))
        groups: dict[tuple[Choice, ...], list[int]] = defaultdict(list)
        for i, row in enumerate(rows[:, positions]):
            groups[tuple(map(self._choice, categories, row))].append(i)
        outputs = np.empty((len(rows), self.n_outputs))
        for choices, group in groups.items():
            outputs[group] = self._imported.at(choices).network.evaluate(numbers[group])
        return outputs

    def _choice(self, category: Category, cell: object) -> Choice:
        given = float(cell) if isinstance(cell, Real) else str(cell)
        if (choice := category.choice(given)) is None:
            raise InputError(f"{self.name}: the input '{category.name}' {category.unknown(given)}")
        return choice

    def _numbers(self, points: ArrayLike) -> Floats:
        try:
            return np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            names = ", ".join(category.name for category in self._imported.categories)
            but = f" for all but {names}" if names else ""
            raise InputError(
                f"{self.name} takes numbers{but}, in the order of its inputs"
            ) from None

    def __repr__(self) -> str:
        return (
            f"<Network {self.name}: {self.n_inputs} inputs, {self.n_neurons} neurons, "
            f"{self.n_outputs} outputs>"
        )


def load(
    model: ModelLike, *, cut_at: str | None = None, input_shape: Shape | None = None
) -> Network:
    """Import an ONNX model, a fitted scikit-learn model, a PyTorch module or a Keras model.

    The import is checked against onnxruntime, and against an object's own predictions.
    Where no independent check can be made, the network's `warnings` say so.
    With `cut_at`, the tensor of that name is the output, and what follows it is dropped.
    `input_shape` is one sample's, for a PyTorch module whose layers do not tell it.
    """
    if isinstance(model, Network):
        if cut_at is not None or input_shape is not None:
            raise InputError(f"{model.name} is already loaded; give the model that it came from")
        return model
    if is_onnx(model) and input_shape is None:
        return Network(import_model(model, cut_at=cut_at))
    return Network(import_object(model, cut_at, input_shape))


def as_imported(model: ModelLike) -> Imported:
    """Whatever `load` takes or gives. It may have categories."""
    return load(model)._imported


def imported(model: ModelLike) -> Imported:
    """The model as one network, which it is not if it has categories."""
    source = as_imported(model)
    for category in source.categories:
        raise InputError(
            f"{source.path or source.network.name}: the input '{category.name}' is a category "
            f"({category.listing}), so the model is a different network for each. Call it in a "
            "problem with the category as an argument, where `solve` tightens each call; or "
            "export it without its encoder"
        )
    return source
