"""A tightened network as scaled columns and rows of plain numbers, for someone else's model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from relumip.arrays import Floats
from relumip.importer.imported import Imported
from relumip.milp.big_m import Embedding, add_network, node_units
from relumip.milp.builder import Builder
from relumip.milp.scaling import Scaling, choose_scaling
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.network.samples import typical_ranges
from relumip.network.tightened import Tightened

#: Solvers read this as infinite.
_OPEN = 1e20
#: A curve's row is measured in its result's unit, but one under this would magnify the rounding.
_LEAST_UNIT = 1e-3
#: The bounds of a constant output are this share of it apart, at most.
_ROUNDING = 1e-11
#: Solvers let a row be off by this much.
_FEASIBLE = 1e-6

#: For the name of each activation, a function of a host's expression and of the parameter.
Formulas = Mapping[str, Callable[[Any, float], Any]]


class Column(NamedTuple):
    lower: float
    upper: float
    is_binary: bool


class Row(NamedTuple):
    """An open side is None."""

    lower: float | None
    upper: float | None
    columns: list[int]
    weights: list[float]


@dataclass(frozen=True, eq=False)
class Formulation:
    """The first columns are the network's inputs, and the next its outputs.

    All are scaled, so the host's units do not matter inside. A host makes a variable for each
    column, and adds the `rows`, the `ties` to its own variables, and the `curves`.
    """

    tightened: Tightened
    embedding: Embedding
    scaling: Scaling
    columns: list[Column]
    rows: list[Row]

    def __deepcopy__(self, memo: object) -> "Formulation":
        """It never changes, so the copies of a host can share it."""
        return self

    @property
    def network(self) -> Network:
        return self.embedding.network

    @property
    def inputs(self) -> Bounds:
        return self.tightened.bounds[self.network.inputs]

    @property
    def outputs(self) -> Bounds:
        return self.tightened.bounds[self.network.outputs]

    def moving_units(self) -> tuple[dict[int, float], dict[int, float]]:
        """The units of the inputs, and of the outputs, that are not fixed, by their positions."""
        units = self.scaling.units
        inputs = units[: len(self.inputs)]
        outputs = units[len(self.inputs) :][: len(self.outputs)]
        is_free = self.inputs.width > 0
        is_moving = is_free.any() & (self.outputs.width > _ROUNDING * self.outputs.size)
        return (
            {k: inputs[k] for k in np.flatnonzero(is_free).tolist()},
            {k: outputs[k] for k in np.flatnonzero(is_moving).tolist()},
        )

    def ties(self, variables: Sequence[Any], ends: Sequence[Any]) -> Iterator[Any]:
        """Expressions that are 0 where the columns equal `ends`, the host's inputs and outputs.

        The smaller weight is 1, so that no solver drops it or lets the row slip by a whole unit.
        """
        for column, end in enumerate(ends):
            weight = 1 / min(float(self.scaling.units[column]), 1.0)
            yield weight * (self._unscaled(variables, column) - end)

    def curves(self, variables: Sequence[Any], formulas: Formulas) -> Iterator[Any]:
        """Expressions that are 0 where the smooth neurons hold."""
        for layer in self.embedding.curves:
            name, parameter = layer.activation.name, layer.activation.parameter
            for columns, result in zip(layer.arguments, layer.results, strict=True):
                arguments = [self._unscaled(variables, column) for column in columns]
                if name == "product":
                    value = arguments[0] * arguments[1]
                else:
                    value = formulas[name](arguments[0], parameter)
                weight = 1 / max(float(self.scaling.units[result]), _LEAST_UNIT)
                yield weight * (value - self._unscaled(variables, result))

    def values(self, inputs: Sequence[float]) -> Floats:
        """The value of each column at these inputs."""
        network = self.network
        values = np.zeros(len(self.columns))
        values[: network.n_inputs] = inputs
        values[self.embedding.positive[network.outputs]] = network.evaluate(inputs)
        self.embedding.fill(values)
        return self.scaling.scaled(values)

    def _unscaled(self, variables: Sequence[Any], column: int) -> Any:
        unit, shift = float(self.scaling.units[column]), float(self.scaling.shift[column])
        return unit * variables[column] + shift


@dataclass(frozen=True, eq=False)
class Call:
    """One use of a network in a host. `inputs` are the host's expressions, or numbers.

    `domain` is that of the bounds that were given, or None if they follow from the inputs' own.
    """

    name: str
    source: Imported
    formulation: Formulation
    inputs: list[Any]
    domain: Domain | None


def open_ended(bound: float) -> float:
    return bound if abs(bound) < _OPEN else math.copysign(math.inf, bound)


def formulate(network: Network, tightened: Tightened) -> Formulation:
    nodes = tightened.bounds
    units = node_units(nodes, typical_ranges(network, nodes[network.inputs]))
    builder = Builder()
    inputs = builder.add_columns(nodes[network.inputs], units[network.inputs])
    outputs = builder.add_columns(nodes[network.outputs], units[network.outputs])
    embedding = add_network(builder, network, nodes, units, (inputs, outputs))
    model = builder.model()
    scaling = choose_scaling(model)

    box = scaling.columns(model)
    columns = list(map(Column, box.lower.tolist(), box.upper.tolist(), model.integer.tolist()))
    sides, matrix = scaling.rows(model), scaling.matrix(model)
    indices, weights = matrix.indices.tolist(), matrix.data.tolist()
    spans = (slice(*ends) for ends in pairwise(matrix.indptr.tolist()))
    rows = []
    for lower, upper, span in zip(sides.lower, sides.upper, spans, strict=True):
        if _side(lower) is None and _side(upper) is None:
            continue
        if span.stop > span.start:
            rows.append(Row(_side(lower), _side(upper), indices[span], weights[span]))
        elif lower > _FEASIBLE or upper < -_FEASIBLE:
            # All that the row draws on is fixed, and breaks it. Not every host takes an empty row.
            rows.append(Row(_side(lower), _side(upper), [0], [0.0]))
    return Formulation(tightened, embedding, scaling, columns, rows)


def _side(end: float) -> float | None:
    return float(end) if abs(end) < _OPEN else None
