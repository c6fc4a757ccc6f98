"""How large a problem's quantities are *at a point*.

A declared range is no guide to that, since people write 1e9 for "no limit". So what counts as
feasible, and as optimal near zero, is measured by these sizes, which no bound can raise.
"""

from dataclasses import replace

import numpy as np

from relumip.arrays import Floats
from relumip.matrices import absolute
from relumip.milp.model import Model
from relumip.milp.scaling import choose_scaling
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.problem.model import Batch, Problem

#: A row may be broken by this share of its size, with the networks evaluated exactly.
FEASIBLE = 1e-6
#: The rounding of float64 stays under this share of the sizes of what is added up.
_ROUNDING = 1e-14
#: At the origin of a network without biases there are no terms at all.
_LEAST = 1e-9
_SAMPLES = 8
#: Neurons that are off count for up to so many times the others in the distance to a bend.
_FAR_OFF = 100


def violations(problem: Problem, values: Floats) -> Floats:
    """By how much each row is broken."""
    linear = problem.linear
    sums = linear.matrix @ values
    misses = np.maximum(linear.rows.lower - sums, sums - linear.rows.upper)
    return np.maximum(0.0, misses) * problem.applies(values)


def column_sizes(problem: Problem, values: Floats) -> Floats:
    """Each column's absolute value; for a computed one, with the terms that cancel in it."""
    sizes = np.abs(values)
    for group in problem.groups:
        if not isinstance(group, Batch):
            pieces = absolute(group.matrix) @ sizes + np.abs(group.constants)
            # A piece that is far below the maximum, such as a wide cap, has no part in it.
            counts = np.diff([*group.starts, len(pieces)])
            below = np.repeat(values[group.columns], counts) - group.matrix @ values
            pieces[below - group.constants > 2 * FEASIBLE * pieces] = 0.0
            sizes[group.columns] = group.largest(pieces, values)
        elif group.calls[0].term is not None:
            network = group.calls[0].network
            sizes[group.outputs] += _passed_on(network, values[group.inputs], sizes[group.inputs])
        elif group.calls[0].source is None:
            network = group.calls[0].network
            trace = network.trace(values[group.inputs])
            output = np.zeros(trace.shape)
            output[:, network.outputs] = 1.0
            active = np.abs(network.slopes(trace, output)) + _ROUNDING / FEASIBLE
            sizes[group.outputs] += (active * sizes[group.inputs]).sum(axis=1, keepdims=True)
        else:
            network = group.calls[0].network
            sizes[group.outputs] += cancelling(network, values[group.inputs], sizes[group.inputs])
    return sizes


def row_sizes(problem: Problem, sizes: Floats) -> Floats:
    """The sum of each row's terms.

    Integers are exact, so beside continuous terms they add only their rounding: the 1e9 of a big-M
    row earns it no tolerance.
    """
    weights, integer = absolute(problem.linear.matrix), problem.linear.integer
    whole = weights @ (sizes * integer)
    mixed = weights @ ~integer > 0
    return weights @ (sizes * ~integer) + whole * np.where(mixed, 0.1 * _ROUNDING / FEASIBLE, 1.0)


def broken_shares(problem: Problem, held: Bounds, values: Floats) -> tuple[Floats, Floats]:
    """By what share of its size each row is broken, and each of the columns' bounds `held`."""
    rows = violations(problem, values)
    columns = np.maximum(0.0, np.maximum(held.lower - values, values - held.upper))
    sizes = np.abs(values)
    if np.any(rows > 1e-3 * FEASIBLE * row_sizes(problem, sizes)) or columns.any():
        sizes = column_sizes(problem, values)  # which costs more, and only ever adds
    tiny = np.finfo(float).tiny
    with np.errstate(over="ignore"):
        return rows / (row_sizes(problem, sizes) + tiny), columns / (sizes + tiny)


def natural_units(problem: Problem, model: Model, values: Floats) -> Floats:
    """For each column, a change that matters near this point.

    A network's input matters once it moves the neurons by as much as their own values. The other
    columns take the change that makes up for their neighbours in the rows, or their own value.
    """
    units = np.full(model.n_columns, np.nan)
    for batch in problem.batches:
        if batch.calls[0].source is not None:
            inputs, outputs = _bends(batch.calls[0].network, values[batch.inputs])
            np.fmax.at(units, batch.inputs, inputs)
            np.fmax.at(units, batch.outputs, outputs)
    continuous = replace(model, integer=model.integer & (model.columns.width <= 1), units=units)
    spread = np.maximum(choose_scaling(continuous).units, np.abs(values))
    return np.where(np.isnan(units), spread, np.maximum(units, FEASIBLE * np.abs(values)))


def wideness(problem: Problem, columns: Bounds, units: Floats) -> Floats:
    """Each column's width in its natural units, if a big-M rests on that width; else 0."""
    matters = problem.is_input.copy()
    matters[problem.linear.matrix[problem.conditions >= 0].indices] = True
    return np.where(matters & np.isfinite(columns.width), columns.width / units, 0.0)


def _passed_on(term: Network, points: Floats, sizes: Floats) -> Floats:
    """What the sizes of a term's arguments add to its own.

    That is how far it moves when they move by their tolerance, over that tolerance. A root is steep
    without end, so this counts only up to the term's own value, or 1. Rounding counts in full.
    A move that has no finite value, as at a pole, earns nothing.
    """
    with np.errstate(all="ignore"):
        values = np.nan_to_num(term.evaluate(points), posinf=0.0, neginf=0.0)

    @np.errstate(all="ignore")
    def moved(share: float) -> Floats:
        steps = share * np.eye(term.n_inputs)
        moves = [np.abs(term.evaluate(points + step * sizes) - values) for step in steps]
        return np.nan_to_num(np.sum(moves, axis=0), posinf=0.0)

    limited = np.minimum(moved(FEASIBLE) / FEASIBLE, np.maximum(np.abs(values), 1.0))
    return np.maximum(limited, moved(_ROUNDING) / FEASIBLE)


def _last_terms(network: Network, trace: Floats) -> Floats:
    """The sum of |weight * value| in each output, for each row of `trace`."""
    sizes = np.abs(trace).T
    for layer, activation in network.smooth_layers:
        sizes[layer] = np.abs(activation.values(trace.T[layer]))
    # A neuron that is off adds nothing to the output, so it counts for no more than the rest, or 1.
    off = sizes * (network.is_relu[:, None] & (trace.T < 0))
    weights = absolute(network.layer_weights[-1])
    live = weights @ (sizes - off)
    return (live + np.minimum(weights @ off, np.maximum(live, 1.0))).T


def _all_terms(network: Network, trace: Floats, sizes: Floats) -> Floats:
    """What each output would be if nothing cancelled, to first order in the smooth neurons."""
    if not network.is_smooth:
        return network.without_signs.evaluate(sizes)
    terms = np.zeros(trace.T.shape)
    terms[network.inputs] = sizes.T
    smooth = {layer.start: activation for layer, activation in network.smooth_layers}
    for layer, weights in zip(network.layers[1:], network.layer_weights[1:], strict=True):
        terms[layer] = absolute(weights) @ terms + np.abs(network.bias[layer, None])
        if activation := smooth.get(layer.start):
            t = trace.T[layer]
            terms[layer] *= np.abs(activation.slopes(t))
            terms[layer] += np.abs(activation.values(t))
    return terms[network.outputs].T


def rounding_errors(network: Network, points: Floats, sizes: Floats) -> Floats:
    """How far float64 may move each output, at points whose coordinates have these sizes."""
    return _ROUNDING * _all_terms(network, network.trace(points), sizes)


def cancelling(network: Network, points: Floats, sizes: Floats) -> Floats:
    """The terms that cancel in each output, at points whose coordinates have these sizes.

    Far from the origin they grow without end, and the tolerance must not. So they count up to what
    they are at the origin, or up to 1.
    """
    trace = network.trace(points)
    terms = _last_terms(network, trace)
    all_terms = _all_terms(network, trace, np.abs(sizes))
    terms = np.maximum(terms, _ROUNDING / FEASIBLE * all_terms + _LEAST)
    at_origin = _last_terms(network, network.trace(np.zeros((1, network.n_inputs))))
    return np.minimum(terms, np.maximum(np.nan_to_num(at_origin, posinf=1.0), 1.0))


def _bends(network: Network, points: Floats) -> tuple[Floats, Floats]:
    """How far from each point the network bends, in each input and each output; or NaN.

    With g[i] the most that node i can move the outputs, input j has the unit
    sum(g[i] * |t[i]| over the neurons) / g[j]. Rescaling a neuron does not change that. An output
    has the unit by which it varies as the inputs move by theirs.
    """
    gains = np.zeros(network.n_nodes)
    gains[network.outputs] = 1.0
    for layer, back in zip(network.layers[:0:-1], network.layer_transposes[:0:-1], strict=True):
        gains[: layer.start] += absolute(back) @ gains[layer]
    trace = network.trace(points)
    reach = np.abs(trace)
    for layer, activation in network.smooth_layers:
        if activation.name not in ("product", "power", "log"):  # the others bend over a range of 1
            reach[:, layer] = np.maximum(reach[:, layer], 1.0)
    # A neuron that is far off says nothing of the bends near the point.
    off = reach * (network.is_relu & (trace < 0))
    distance = (reach - off)[:, network.neurons] @ gains[network.neurons]
    distance += np.minimum(off @ gains, _FAR_OFF * np.maximum(distance, 1.0))
    # On the only bend, or at the origin of a network without biases, there is no scale.
    distance[distance <= 1e-9 * (np.abs(points) @ gains[network.inputs])] = np.nan
    inputs = distance[:, None] / np.where(gains > 0, gains, np.nan)[network.inputs]
    steps = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, 1, network.n_inputs))
    near = (points + steps * np.nan_to_num(inputs)).reshape(-1, network.n_inputs)
    outputs = np.ptp(network.evaluate(near).reshape(_SAMPLES, len(points), -1), axis=0)
    return inputs, np.where(outputs > 1e-6 * distance[:, None], outputs, np.nan)
