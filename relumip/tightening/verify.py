"""Looks for an input at which a node is outside its bounds."""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.network.samples import typical_ranges
from relumip.network.tightened import Tightened
from relumip.run import Run
from relumip.tightening.climbers import Climbers, node_slopes
from relumip.tightening.regions import MAX_INPUTS
from relumip.tightening.witnesses import explore

_POINTS = 2048
#: The gradient steps in each round, on a smooth network with few inputs.
_CLIMBS = 4
#: Points meet an output's bounds only to within rounding, so a node may be out by a little more.
_ON_LEVEL = 1e-12
_TOLERANCE = 1e-7
#: On a smooth network, a move by this share of the box must also make up for the miss.
_NEAR = 1e-9


@dataclass(frozen=True, eq=False)
class Violation:
    """At `inputs`, entry `index` of a layer has `value`, outside [`lower`, `upper`]."""

    layer: str
    index: int
    value: float
    lower: float
    upper: float
    inputs: Floats


@dataclass(frozen=True)
class Verdict:
    """`n_points` were within the domain. `violation` is the worst among them."""

    n_points: int
    violation: Violation | None


def verify(network: Network, tightened: Tightened, run: Run, rounds: int = 12) -> Verdict:
    """With the status `infeasible`, any point of the domain is a violation."""
    domain, bounds = tightened.domain, tightened.bounds
    if tightened.status == "infeasible":
        bounds = bounds.intersect(Bounds.at(np.full(network.n_outputs, np.inf)), network.outputs)
    ranges = typical_ranges(network, domain.inputs)
    start = Bounds.join([domain.inputs, Bounds.unbounded(network.n_neurons), domain.outputs])
    allowed = domain.outputs.widened(_ON_LEVEL * ranges[network.outputs])
    n_points = 0
    worst = _TOLERANCE
    violation = None
    is_polished = network.is_smooth and network.n_inputs <= MAX_INPUTS
    climbers = Climbers(network, start, ranges, _ON_LEVEL) if is_polished else None
    every_side = np.ones((2, network.n_nodes), dtype=bool)
    for seed in range(rounds):
        if run.over:
            break
        run.step("searching for a value outside the bounds", fraction=seed / rounds)
        values = explore(network, start, ranges, _POINTS, seed)
        if climbers is not None:
            restored = climbers.offer(values[:, network.inputs])
            climbed = [climbers.climb(every_side) for _ in range(_CLIMBS)]
            values = np.vstack([values, restored, *climbed])
        outputs = values[:, network.outputs]
        values = values[np.all((allowed.lower <= outputs) & (outputs <= allowed.upper), axis=1)]
        if network.is_smooth:
            values = values[_is_near(network, start, values)]
        n_points += len(values)
        excess = np.maximum(bounds.lower - values, values - bounds.upper) / ranges
        if excess.max(initial=0.0) > worst:
            point, node = np.unravel_index(excess.argmax(), excess.shape)
            k = next(k for k, layer in enumerate(network.layers) if node < layer.stop)
            ends = tightened.bounds.lower[node], tightened.bounds.upper[node]
            place = network.layer_names[k], int(node - network.layers[k].start)
            violation = Violation(*place, values[point, node], *ends, values[point, network.inputs])
            worst = excess[point, node]
    return Verdict(n_points, violation)


def _is_near(network: Network, bounds: Bounds, values: Floats) -> Mask:
    """Which traces meet the outputs' bounds, or would after a tiny move of the inputs.

    Where curves saturate, a point can miss a bound by next to nothing and yet be far from any that
    meets it.
    """
    misses = np.maximum(bounds.lower - values, values - bounds.upper)[:, network.outputs]
    is_near = np.ones(len(values), dtype=bool)
    for output in np.flatnonzero((misses > 0).any(axis=0)):
        slopes = node_slopes(network, values, network.outputs.start + int(output))
        is_near &= misses[:, output] <= _NEAR * np.abs(slopes) @ bounds[network.inputs].width
    return is_near
