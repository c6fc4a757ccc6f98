"""The result of tightening, as a bounds file holds it."""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats
from relumip.network.bounds import Bounds, Stats, Status, statistics
from relumip.network.domain import Domain
from relumip.network.ir import layer_slices


@dataclass(frozen=True, eq=False)
class Layer:
    """Bounds on one layer's values before its activation.

    `kind` is `input`, `output`, or the activation's name, such as `relu` or `tanh`.
    """

    name: str
    kind: str
    bounds: Bounds

    @property
    def lower(self) -> Floats:
        return self.bounds.lower

    @property
    def upper(self) -> Floats:
        return self.bounds.upper


@dataclass(frozen=True, eq=False)
class Tightened:
    """Bounds on every node of a network, which hold wherever it is within `domain`.

    `status` is `exact` (the tightest possible), `valid`, `stopped` (valid, but the run met a limit)
    or `infeasible` (no input reaches the output bounds).
    """

    network_name: str
    sha256: str
    layer_names: tuple[str, ...]
    sizes: tuple[int, ...]
    domain: Domain
    bounds: Bounds
    procedure: str
    engine: str
    status: Status
    seconds: float
    #: The name of each hidden layer's activation. If none is given, all are `relu`.
    activations: tuple[str, ...] = ()
    #: The share of each node's range to which a smooth network's bounds were brought. Not saved.
    tolerance: float | None = None

    @property
    def layers(self) -> tuple[Layer, ...]:
        kinds = ["input", *(self.activations or ["relu"] * (len(self.sizes) - 2)), "output"]
        parts = (self.bounds[nodes] for nodes in layer_slices(self.sizes))
        return tuple(map(Layer, self.layer_names, kinds, parts))

    @property
    def stats(self) -> Stats:
        is_relu = np.repeat([layer.kind == "relu" for layer in self.layers], self.sizes)
        return statistics(layer_slices(self.sizes), self.bounds, is_relu)
