"""A whole problem as one network, and the bounds on its nodes that can be proven.

Node i has a value t in [lower, upper], and passes on a = max(0, t) if it is a neuron, else a = t.
The first `n_free` nodes are free. Each other one is `t = bias + weights @ a` of earlier nodes: a
neuron, a call's output or a constraint's row. The last is the objective.

Only this file narrows a bound or rules a part out, other than by splitting it. It takes nothing
from the simplex method but prices, and is right whatever they are.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relumip.arrays import Floats, Mask
from relumip.geometry.compiler import helper, whole

#: A new bound must take this share off a width. Less would cost more pivots than it saves.
_WORTHWHILE = 0.02
#: More than a few operations can round by, as a share of their terms.
_ROUNDING = 1e-14


class Circuit(NamedTuple):
    """`starts`, `sources` and `weights` are sparse rows.

    `errors[i]` bounds the rounding of any sum over the nodes, for each unit of row i in it.
    """

    n_free: int
    starts: NDArray[np.uint32]
    sources: NDArray[np.uint32]
    weights: Floats
    bias: Floats
    errors: Floats
    is_neuron: Mask
    is_integer: Mask


class Proof(NamedTuple):
    """A sum of one term for each node: `on_value * t + on_activation * a`."""

    on_value: Floats
    on_activation: Floats


@helper
def narrow(circuit: Circuit, box: Floats, node: int, lower: float, upper: float) -> None:
    """`box` has a row (lower, upper) for each node."""
    if circuit.is_integer[node]:
        lower = np.ceil(lower)
        upper = np.floor(upper)
    step = _WORTHWHILE * (box[node, 1] - box[node, 0])
    if lower > box[node, 0] + step or lower >= 0 > box[node, 0]:
        box[node, 0] = lower
    if upper < box[node, 1] - step or upper <= 0 < box[node, 1]:
        box[node, 1] = upper


@helper
def propagate(circuit: Circuit, box: Floats) -> bool:
    """Interval arithmetic on each row, backwards and then forwards. False if nothing is left."""
    n_rows = len(box) - circuit.n_free
    for step in range(1 - n_rows, n_rows):
        node = circuit.n_free + abs(step)
        least = most = circuit.bias[node]
        widest = 0.0
        for entry in range(circuit.starts[node], circuit.starts[node + 1]):
            source = circuit.sources[entry]
            floor = 0.0 if circuit.is_neuron[source] else -np.inf
            first = circuit.weights[entry] * max(box[source, 0], floor)
            second = circuit.weights[entry] * max(box[source, 1], floor)
            least += min(first, second)
            most += max(first, second)
            widest = max(widest, abs(first - second))
        least -= circuit.errors[node]
        most += circuit.errors[node]
        rise = box[node, 1] - least
        fall = most - box[node, 0]
        if min(rise, fall) < 0 or box[node, 0] > box[node, 1]:
            return False
        if min(rise, fall) < widest:
            _narrow_sources(circuit, box, node, rise, fall)
        narrow(circuit, box, node, least, most)
    for node in range(len(box)):  # noqa: SIM110
        if box[node, 0] > box[node, 1]:
            return False
    return True


@helper
def _narrow_sources(circuit: Circuit, box: Floats, node: int, rise: float, fall: float) -> None:
    """No term of the row can be more than `rise` over its least, or `fall` under its most."""
    for entry in range(circuit.starts[node], circuit.starts[node + 1]):
        source = whole(circuit.sources[entry])
        weight = circuit.weights[entry]
        floor = 0.0 if circuit.is_neuron[source] else -np.inf
        upper = max(box[source, 0], floor) + (rise if weight > 0 else fall) / abs(weight)
        lower = max(box[source, 1], floor) - (fall if weight > 0 else rise) / abs(weight)
        if lower <= floor:
            lower = -np.inf
        if lower > box[source, 0] or upper < box[source, 1]:
            narrow(circuit, box, source, lower, upper)


@helper
def prove(circuit: Circuit, box: Floats, proof: Proof, is_open: Mask, weight: float) -> float:
    """A lower bound on `weight` times the objective. With 0, a positive one shows the box empty.

    Adding `y * (bias + weights @ a - t)` for each row changes nothing, whatever its price y. The
    sum then has one term for each node, which is least at an end of its interval or at 0.

    `proof.on_value` comes in as the LP's wish for each term's weight on t. Where the LP took a
    node for affine (not `is_open`), that includes the weight on a. The terms are left in `proof`.
    """
    on_value, on_activation = proof
    for node in range(len(box)):
        on_activation[node] = 0.0
    total = 0.0
    for node in range(len(box) - 1, -1, -1):
        cost = weight if node == len(box) - 1 else 0.0
        pull = on_activation[node]
        price = 0.0
        if node >= circuit.n_free:
            is_dead = circuit.is_neuron[node] and box[node, 1] <= 0
            price = cost - on_value[node] + (0.0 if is_open[node] or is_dead else pull)
        if price != 0:
            for entry in range(circuit.starts[node], circuit.starts[node + 1]):
                on_activation[circuit.sources[entry]] += price * circuit.weights[entry]
        on_value[node] = cost - price
        total += price * circuit.bias[node] - (abs(price) + abs(cost)) * circuit.errors[node]
        below = cost - price + (0.0 if circuit.is_neuron[node] else pull)
        total += _least(below, cost - price + pull, box[node, 0], box[node, 1])
    return total if np.isfinite(total) else -np.inf


@helper
def _least(below: float, above: float, lower: float, upper: float) -> float:
    """The least of a term with these slopes below and above 0."""
    least = min(lower * (below if lower < 0 else above), upper * (below if upper < 0 else above))
    return min(least, 0.0) if lower < 0 < upper else least


@helper
def narrow_by_gap(circuit: Circuit, box: Floats, proof: Proof, gap: float) -> None:
    """Under the cut-off, no term of the objective's proof is more than `gap` over its least.

    An end where it is more moves in, to where the term's piece at that end has come down to that.
    """
    for node in range(len(box) - 1):
        lower = box[node, 0]
        upper = box[node, 1]
        above = proof.on_value[node] + proof.on_activation[node]
        below = proof.on_value[node] if circuit.is_neuron[node] else above
        most = _least(below, above, lower, upper) + gap
        most += _ROUNDING * (gap + (abs(below) + abs(above)) * max(-lower, upper))
        first = below if lower < 0 else above
        last = above if upper > 0 else below
        if first < 0 and first * lower > most:
            lower = min(most / first, 0.0) if lower < 0 else most / first
        if last > 0 and last * upper > most:
            upper = max(most / last, 0.0) if upper > 0 else most / last
        if lower > box[node, 0] or upper < box[node, 1]:
            narrow(circuit, box, node, lower, upper)
