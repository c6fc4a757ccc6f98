"""A problem file as a peer needs it: linear rows, and dense networks between their columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from onnx import ModelProto

from benchmarks.training import Layers, dense_model
from relumip.importer.load import import_model
from relumip.milp.model import Model
from relumip.network.ir import Network
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.prepare.derive import derive
from relumip.solving.search.assemble import assemble

#: That of relumip.
GAP = 1e-6
#: Whether the optimum was proven, the best objective if there is one, and the bound.
Ending = tuple[bool, float | None, float | None]
Remaining = Callable[[], float]


@dataclass(frozen=True)
class Predictor:
    layers: Layers
    activation: str
    inputs: list[int]
    outputs: list[int]

    @property
    def model(self) -> ModelProto:
        return dense_model(self.layers, "network", self.activation)

    def expressions(self, inputs: Sequence[Any], neuron: Callable[[Any], Any]) -> list[Any]:
        """The outputs in a peer's own algebra. `neuron` applies the activation to one value."""
        values = list(inputs)
        for number, (weights, biases) in enumerate(self.layers):
            passed = [neuron(value) for value in values] if number else values
            values = [
                sum((weight * value for weight, value in zip(row, passed, strict=True)), bias)
                for row, bias in zip(weights.tolist(), biases.tolist(), strict=True)
            ]
        return values


@dataclass(frozen=True)
class Statement:
    """`linear` minimises, with the bounds that relumip derives. `sign` restores the objective."""

    linear: Model
    predictors: list[Predictor]
    sign: float

    def rows(self) -> list[tuple[list[tuple[int, float]], float, float]]:
        """Each row's columns with their weights, and its lower and upper side."""
        matrix, sides = self.linear.matrix, self.linear.rows
        entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
        terms = (entries[start:stop] for start, stop in pairwise(matrix.indptr))
        rows = zip(terms, sides.lower.tolist(), sides.upper.tolist(), strict=True)
        return [row for row in rows if row[0]]

    def columns(self) -> list[tuple[float, float, bool, float]]:
        """Each column's bounds, whether it is an integer, and its cost."""
        linear = self.linear
        parts = linear.columns.lower, linear.columns.upper, linear.integer, linear.cost
        return list(zip(*(part.tolist() for part in parts), strict=True))


def state(path: Path, parameters: dict[str, str]) -> Statement:
    problem = load_problem(path, parameters, Run())
    calls = [call for call in problem.calls if call.source is not None]
    linear = assemble(problem, derive(problem, Run()), dict.fromkeys(calls, "branching")).model
    predictors = [
        Predictor(*_plain(c.network), c.inputs.tolist(), c.outputs.tolist()) for c in calls
    ]
    return Statement(linear, predictors, -1.0 if problem.maximize else 1.0)


def plain_model(path: Path) -> ModelProto:
    """The file's network with every attribute spelt out, as OMLT knows no defaults."""
    layers, activation = _plain(import_model(path).network)
    return dense_model(layers, path.stem, activation)


def _plain(network: Network) -> tuple[Layers, str]:
    layers = [
        (network.weights[layer, earlier].toarray(), network.bias[layer])
        for earlier, layer in pairwise(network.layers)
    ]
    if sum((weights != 0).sum() for weights, _ in layers) != network.weights.nnz:
        raise ValueError(f"{network.name} has skip terms, which the peers do not take")
    [activation] = {activation.name for activation in network.activations}
    return layers, activation
