"""The problem to first order at a solution: the steps that keep its binding rows, integers fixed.

A ReLU at its kink has two tangents. It passes on a step p of its own, with p >= 0 and p >= dt,
where dt is the step in its value. Each tangent makes one of the two an equation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, Mask
from relumip.network.ir import Network
from relumip.problem.model import Batch, Problem
from relumip.solving.answer.effort import Effort, Exhausted
from relumip.solving.answer.named_rows import rows_that_apply
from relumip.solving.improve.mixing import nearest_mixes
from relumip.solving.prepare.derive import held_columns
from relumip.solving.prepare.hulls import with_weights
from relumip.solving.prepare.sizes import column_sizes, natural_units, row_sizes

#: Calls are taken in groups of about this many numbers.
_CHUNK = 500_000
#: A column's natural unit counts for this much in its size, so that one at 0 has a tolerance.
_UNIT_SHARE = 1e-2
#: A sample with a smaller weight than this has none.
_NO_WEIGHT = 1e-7


@dataclass(frozen=True, eq=False)
class Point:
    """A completed solution, and how far it is from each row's ends."""

    problem: Problem
    values: Floats
    units: Floats
    sizes: Floats
    row_sizes: Floats
    #: Whether the row's condition holds, if it has one.
    applies: Mask
    over_lower: Floats
    under_upper: Floats

    @staticmethod
    def of(problem: Problem, values: Floats) -> "Point":
        linear = problem.linear
        units = natural_units(problem, linear, values)
        sizes = column_sizes(problem, values) + _UNIT_SHARE * units * ~linear.integer
        sums = linear.matrix @ values
        distances = sums - linear.rows.lower, linear.rows.upper - sums
        applies = rows_that_apply(problem, values, np.minimum(*distances))
        return Point(problem, values, units, sizes, row_sizes(problem, sizes), applies, *distances)

    @property
    def slacks(self) -> Floats:
        return np.minimum(self.over_lower, self.under_upper)

    def binding(self, tolerance: float) -> Mask:
        is_equality = self.problem.linear.rows.width == 0
        return self.applies & (is_equality | (self.slacks <= tolerance * self.row_sizes))


@dataclass(frozen=True, eq=False)
class Cone:
    """Minimise `cost @ d`, where `matrix @ d` and d have the signs given for each.

    A row's sign is 1 for >= 0, -1 for <= 0, and 0 for an equation. A column with the sign 0 is
    free, and one that cannot move is empty. Steps are in natural units, and each row is divided by
    its `scale`, which is its largest entry. The first rows are the problem's `rows`. The last
    `n_kinks` rows and columns are those of the kinks, in the same order.
    """

    matrix: sparse.csr_array
    cost: Floats
    row_signs: Floats
    column_signs: Floats
    scale: Floats
    rows: Indices
    n_kinks: int


def cone_at(point: Point, tolerance: float, effort: Effort) -> Cone:
    """Whatever is within `tolerance` of its size from a bound or a kink is on it."""
    problem, linear = point.problem, point.problem.linear
    rows = np.flatnonzero(point.binding(tolerance))
    row_signs = np.where(point.over_lower <= point.under_upper, 1.0, -1.0) * (linear.rows.width > 0)
    held = held_columns(problem)
    at_lower = point.values - held.lower <= tolerance * point.sizes
    at_upper = held.upper - point.values <= tolerance * point.sizes
    moves = ~(linear.integer | (at_lower & at_upper))

    hull_rows, weight_signs = _hulls_at(point, effort)
    first = len(rows) + hull_rows.shape[0], hull_rows.shape[1]
    tangents = _Tangents(point, tolerance, *first)
    for batch in problem.batches:
        for part in _parts(batch):
            network = batch.calls[0].network
            effort.spend(len(part.inputs) * network.n_nodes * (network.n_outputs + 1) / 30)
            tangents.add(network, part)
    own, mixes = linear.matrix[rows].tocoo(), hull_rows.tocoo()
    pieces = [(own.row, own.col, own.data), (len(rows) + mixes.row, mixes.col, mixes.data)]
    pieces += tangents.entries
    row, column, weight = map(np.concatenate, zip(*pieces, strict=True))

    units = np.concatenate([point.units * moves, np.ones(len(weight_signs)), *tangents.kink_units])
    n_kinks = tangents.n_kinks
    n_rows = tangents.first_kink + n_kinks
    weight = np.nan_to_num(weight) * units[column]
    scale = np.zeros(n_rows)
    np.maximum.at(scale, row, np.abs(weight))
    scale[scale == 0] = 1.0
    matrix = sparse.csr_array((weight / scale[row], (row, column)), shape=(n_rows, len(units)))
    matrix.eliminate_zeros()
    equations = np.zeros(tangents.first_kink - len(rows))
    return Cone(
        matrix=matrix,
        cost=np.concatenate([linear.cost, np.zeros(len(weight_signs) + n_kinks)]) * units,
        row_signs=np.concatenate([row_signs[rows], equations, np.ones(n_kinks)]),
        column_signs=np.concatenate([1.0 * at_lower - at_upper, weight_signs, np.ones(n_kinks)]),
        scale=scale,
        rows=rows,
        n_kinks=n_kinks,
    )


def _hulls_at(point: Point, effort: Effort) -> tuple[sparse.csr_array, Floats]:
    """The rows of the problem's `hulls`, and a sign for each sample's weight."""
    problem, linear = point.problem, point.problem.linear
    if not problem.hulls:
        return linear.matrix[:0], np.empty(0)
    effort.spend(sum(hull.mixtures.samples.size for _, hull in problem.hulls) / 4)
    mixed = nearest_mixes(problem, point.values, effort.run)
    effort.run.check()
    if mixed is None:
        raise Exhausted
    signs = [np.ones(len(hull.mixtures.samples)) for _, hull in problem.hulls]
    for own, samples, weights in zip(signs, mixed.samples, mixed.weights, strict=True):
        own[samples[weights > _NO_WEIGHT]] = 0.0
    return with_weights(linear, problem).matrix[linear.n_rows :], np.concatenate(signs)


def _parts(batch: Batch) -> Iterator[Batch]:
    network = batch.calls[0].network
    size = max(1, _CHUNK // (network.n_nodes * (network.n_outputs + 1)))
    for start in range(0, len(batch.calls), size):
        own = slice(start, start + size)
        yield Batch(batch.calls[own], batch.inputs[own], batch.outputs[own])


class _Tangents:
    """Gathers the rows dy - dt = 0 of outputs and p - dt >= 0 of kinks, with each dt written in
    the steps of the call's inputs and of its earlier kinks."""

    def __init__(self, point: Point, tolerance: float, first_row: int, first_column: int) -> None:
        self._point = point
        self._tolerance = tolerance
        self._next_row = first_row
        self._first_column = first_column
        self.first_kink = first_row + sum(batch.outputs.size for batch in point.problem.batches)
        self.n_kinks = 0
        self.kink_units: list[Floats] = []
        self.entries: list[tuple[Indices, Indices, Floats]] = []

    def add(self, network: Network, batch: Batch) -> None:
        point = self._point
        with np.errstate(all="ignore"):
            trace = network.trace(point.values[batch.inputs])
            rates = network.rates(trace)
        terms = np.abs(trace)
        terms[:, network.inputs] = point.sizes[batch.inputs]
        terms = (network.weight_sizes @ terms.T).T + np.abs(network.bias)
        is_kink = network.is_relu & (np.abs(trace) <= self._tolerance * terms)
        rates[is_kink] = 0.0
        kink_call, kink_node = np.nonzero(is_kink)
        kinks = self.n_kinks + np.arange(len(kink_call))
        kink_column = np.zeros(trace.shape, dtype=np.int64)
        kink_column[is_kink] = self._first_column + kinks

        output_call, output = np.divmod(np.arange(batch.outputs.size), network.n_outputs)
        calls = np.concatenate([output_call, kink_call])
        nodes = np.concatenate([network.outputs.start + output, kink_node])
        rows = np.concatenate([self._next_row + np.arange(len(output)), self.first_kink + kinks])
        own = np.concatenate([batch.outputs.ravel(), kink_column[is_kink]])
        self.entries.append((rows, own, np.ones(len(rows))))

        reach = np.zeros(len(rows))
        size = max(1, _CHUNK // network.n_nodes)
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            pull = _pulls(network, rates[calls[part]], nodes[part])
            inputs, slopes = batch.inputs[calls[part]], pull[:, network.inputs]
            reach[part] = (np.abs(slopes) * point.units[inputs]).max(axis=1)
            self.entries.append(
                (np.repeat(rows[part], network.n_inputs), inputs.ravel(), -slopes.ravel())
            )
            k, node = np.nonzero(is_kink[calls[part]] & (pull != 0))
            self.entries.append((rows[part][k], kink_column[calls[part][k], node], -pull[k, node]))
        reach = reach[len(output) :]
        self.kink_units.append(np.where(reach > 0, reach, 1.0))
        self._next_row += len(output)
        self.n_kinks += len(kinks)


def _pulls(network: Network, rates: Floats, nodes: Indices) -> Floats:
    """Row k is the slope of the value of `nodes[k]` in what each node passes on, at `rates[k]`."""
    pull = np.zeros(rates.shape)
    for layer, back in zip(network.layers[:0:-1], network.layer_transposes[:0:-1], strict=True):
        is_seed = nodes[:, None] == np.arange(layer.start, layer.stop)
        with np.errstate(all="ignore"):
            own = is_seed + pull[:, layer] * rates[:, layer]
        pull[:, : layer.start] += (back @ own.T).T
    return pull
