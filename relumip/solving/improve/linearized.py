"""A batch of calls as linear rows: by their tangents, or exactly on one linear region each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.milp.big_m import add_network
from relumip.milp.builder import Builder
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

    def add_tangents(self, builder: Builder, point: Floats) -> None:
        """Add y - J x + over - under = f(p) - J p, with the Jacobian J at the point p.

        The slacks `over` and `under` are new columns.
        """
        network, batch = self.network, self.batch
        size = network.n_outputs
        inputs = np.repeat(batch.inputs, size, axis=0)
        values = self.products.trace(point[batch.inputs].T)
        picks = np.arange(size)[:, None] == np.arange(len(inputs)) % size
        slopes = self.products.slopes(np.repeat(values, size, axis=1), 1.0 * picks).T
        constants = values[network.outputs].T.ravel() - (slopes * point[inputs]).sum(axis=1)
        rows = builder.add_rows(Bounds.at(constants))
        units = np.concatenate([self.ranges[:, network.outputs].ravel()] * 2)
        slacks = builder.add_columns(Bounds(0 * units, np.inf * units), units)
        builder.add_entries(rows, batch.outputs.ravel(), 1.0)
        builder.add_entries(rows[:, None], inputs, -slopes)
        builder.add_entries(rows, slacks.reshape(2, -1), [[-1.0], [1.0]])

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
