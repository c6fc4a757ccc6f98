"""A batch of calls as linear rows: by their tangents, or exactly on one linear region each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.milp.big_m import add_network
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.problem.model import Batch, Problem
from relumip.solving.improve.products import Products
from relumip.solving.prepare.known import Known

#: Up to this many nodes times inputs, a region is written in the inputs alone.
_DENSE = 300_000
#: Calls are taken in groups of about this many numbers, between which a run may stop.
_CHUNK = 1_000_000
_ON_A_BORDER = 1e-8
#: A tangent is steep if it rises by so many times the output's range.
_STEEP = 1e3
#: Second derivatives are differences over this share of the widths, for up to so many inputs.
_NUDGE = 1e-7
_CURVED_INPUTS = 1000
#: One that is larger comes from an infinite slope.
_SHARPEST = 1e100


@dataclass(frozen=True, eq=False)
class Calls:
    """The arrays have a row for each call of the batch, and a column for each node."""

    batch: Batch
    known: Known

    @staticmethod
    def of(problem: Problem, known: Known) -> list["Calls"]:
        groups = []
        for batch in problem.batches:
            network = batch.calls[0].network
            size = max(1, _CHUNK // (network.n_nodes * (network.n_inputs + 1)))
            for start in range(0, len(batch.calls), size):
                own = slice(start, start + size)
                part = Batch(batch.calls[own], batch.inputs[own], batch.outputs[own])
                groups.append(Calls(part, known))
        return groups

    @property
    def network(self) -> Network:
        return self.batch.calls[0].network

    @cached_property
    def ranges(self) -> Floats:
        return np.array([self.known.ranges[call] for call in self.batch.calls])

    @cached_property
    def output_units(self) -> Floats:
        return self.ranges[:, self.network.outputs].ravel()

    @cached_property
    def nodes(self) -> Bounds:
        bounds = [self.known.nodes[call] for call in self.batch.calls]
        return Bounds(np.array([b.lower for b in bounds]), np.array([b.upper for b in bounds]))

    @cached_property
    def products(self) -> Products:
        return Products(self.network)

    def pattern(self, point: Floats) -> Mask:
        """Which neurons are active."""
        return self.products.trace(point[self.batch.inputs].T).T > 0

    def on_border(self, point: Floats) -> Mask:
        """Which neurons are about to switch."""
        return np.abs(self.network.trace(point[self.batch.inputs])) < _ON_A_BORDER * self.ranges

    def residuals(self, point: Floats) -> Floats:
        """y - f(x), for each output of each call."""
        outputs = self.products.trace(point[self.batch.inputs].T)[self.network.outputs]
        return (point[self.batch.outputs] - outputs.T).ravel()

    def add_tangents(self, builder: Builder, point: Floats, box: Bounds) -> Indices:
        """Add y - J x = f(p) - J p, with the Jacobian J at the point p. Returns those rows.

        A tangent such as a root's at 0 says nothing of the `box`. It takes the middle's slopes.
        """
        network, batch = self.network, self.batch
        inputs = np.repeat(batch.inputs, network.n_outputs, axis=0)
        values = self.products.trace(point[batch.inputs].T)
        slopes = self._jacobians(values)
        if network.is_smooth:
            rise = (np.abs(slopes) * box.width[inputs]).sum(axis=1)
            is_steep = ~(rise < _STEEP * self.output_units)
            if is_steep.any():
                middle = (box.lower[batch.inputs] + box.upper[batch.inputs]) / 2
                slopes[is_steep] = self._jacobians(self.products.trace(middle.T))[is_steep]
            slopes[box.width[inputs] == 0] = 0.0
        constants = values[network.outputs].T.ravel() - (slopes * point[inputs]).sum(axis=1)
        rows = builder.add_rows(Bounds.at(constants))
        builder.add_entries(rows, batch.outputs.ravel(), 1.0)
        builder.add_entries(rows[:, None], inputs, -slopes)
        return rows

    def steep_inputs(self, box: Bounds) -> Indices:
        """The inputs in which a tangent at the box's lower corner is steep."""
        inputs = np.repeat(self.batch.inputs, self.network.n_outputs, axis=0)
        slopes = self._jacobians(self.products.trace(box.lower[self.batch.inputs].T))
        return inputs[np.abs(slopes) * box.width[inputs] > _STEEP * self.output_units[:, None]]

    def curvature(
        self, point: Floats, weights: Floats, box: Bounds
    ) -> tuple[Indices, Indices, Floats]:
        """The rows, columns and entries of the Hessian of `weights` times the outputs.

        It comes from the slopes at points that are nudged towards the middle of the `box`.
        """
        inputs, size = self.batch.inputs, self.network.n_inputs
        if size > _CURVED_INPUTS:
            return inputs[:0, 0], inputs[:0, 0], np.empty(0)
        at, widths = point[inputs], box.width[inputs]
        nudges = _NUDGE * np.where(at - box.lower[inputs] < widths / 2, widths, -widths)
        points = at[:, None] + np.eye(size + 1, size) * nudges[:, None]
        values = self.products.trace(points.reshape(-1, size).T)
        pulls = np.repeat(weights.reshape(len(inputs), -1), size + 1, axis=0)
        slopes = self.products.slopes(values, pulls.T).T.reshape(points.shape)
        with np.errstate(all="ignore"):
            halves = (slopes[:, :-1] - slopes[:, -1:]) / (2 * nudges[:, :, None])
            entries = halves + halves.transpose(0, 2, 1)
        entries[~(np.abs(entries) < _SHARPEST)] = 0.0
        return np.repeat(inputs, size), np.tile(inputs, size).ravel(), entries.ravel()

    def _jacobians(self, values: Floats) -> Floats:
        """A row of slopes for each output of each call, at the traces `values`."""
        size = self.network.n_outputs
        picks = np.arange(size)[:, None] == np.arange(size * values.shape[1]) % size
        return self.products.slopes(np.repeat(values, size, axis=1), 1.0 * picks).T

    def add_region(self, builder: Builder, on: Mask, columns: Bounds) -> None:
        """Add t >= 0 for the neurons `on`, t <= 0 for the others, and the outputs that follow."""
        network, batch = self.network, self.batch
        signs = Bounds(np.where(on, 0.0, -np.inf), np.where(on, np.inf, 0.0))
        if network.n_nodes * network.n_inputs > _DENSE:
            self._add_sparse_region(builder, signs)
            return
        signs.lower[:, network.outputs] = signs.upper[:, network.outputs] = 0.0
        needed = (self.nodes.lower < signs.lower) | (self.nodes.upper > signs.upper)
        needed[:, network.inputs] = False
        needed[:, network.outputs] = True
        call, node = np.nonzero(needed)
        is_output = node >= network.outputs.start
        forms = self.products.affine_forms(on.T)[node, call]
        slopes, constants = forms[:, :-1], forms[:, -1]
        inputs, ranges = batch.inputs[call], self.ranges[needed]
        # A neuron that is flat at zero here would otherwise be held to its rounding errors.
        flat = (np.abs(slopes) * columns.width[inputs]).sum(axis=1) < 1e-12 * ranges
        sides = signs[needed].widened(np.where(flat & ~is_output, 1e-10 * ranges, 0.0))
        rows = builder.add_rows(Bounds(sides.lower - constants, sides.upper - constants))
        builder.add_entries(rows[:, None], inputs, slopes)
        builder.add_entries(rows[is_output], batch.outputs.ravel(), -1.0)

    def _add_sparse_region(self, builder: Builder, signs: Bounds) -> None:
        network = self.network
        for k, call in enumerate(self.batch.calls):
            size = 2 * self.known.nodes[call].size + self.ranges[k]
            own = Bounds(signs.lower[k, network.neurons], signs.upper[k, network.neurons])
            held = Bounds(-size, size).intersect(own, network.neurons)
            add_network(builder, network, held, self.ranges[k], (call.inputs, call.outputs))


def with_tangents(
    model: Model, groups: Iterable[Calls], point: Floats, box: Bounds, price: float
) -> Model:
    """Minimise cost + price * slack in the box, where each call is its tangent plus slack.

    The last columns are the slacks: how far each output is over its tangent, and then under it.
    """
    builder = Builder(replace(model, columns=box))
    added = [(calls.add_tangents(builder, point, box), calls.output_units) for calls in groups]
    for sign in (-1.0, 1.0):
        for rows, units in added:
            slacks = builder.add_columns(Bounds(0 * units, np.inf * units), units)
            builder.add_entries(rows, slacks, sign)
    relaxed = builder.model()
    relaxed.cost[len(box) :] = price / relaxed.units[len(box) :]
    return relaxed
