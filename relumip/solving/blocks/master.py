"""The master problem: a mix of each block's known solutions that meets the links.

    least  sum(w[k] * cost of solution k) + the cost of the blocks without calls
    with   the links and those blocks' rows,   sum(w[k] of an oracle) = the number of its blocks

A link may be broken at a high price, so that there always is a mix. The duals are the next prices.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.errors import SolverError
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.milp.scaling import choose_scaling
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.scip.cold import minimize_once
from relumip.scip.milp import CAREFUL_PRESOLVING, Solver
from relumip.solving import thresholds
from relumip.solving.blocks.oracles import Oracle
from relumip.solving.blocks.structure import Structure, part_of
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.search.tree import TOLERANCES

#: Breaking a link by its unit costs this many times the objective's largest term.
_PENALTY = 1e3


@dataclass(frozen=True, eq=False)
class Mix:
    """`prices` are on the rows of `Master.linear`, and `values` are the structure's columns."""

    cost: float
    prices: Floats
    values: Floats


class Master:
    """`linear` has the blocks without calls, with their rows and the links."""

    def __init__(self, structure: Structure, oracles: list[Oracle]) -> None:
        self._structure = structure
        self._oracles = oracles
        model, n_called = structure.model, len(structure.calls)
        self.rows = slice(int(structure.row_starts[n_called]), model.n_rows)
        self._columns = slice(int(structure.column_starts[n_called]), model.n_columns)
        self.linear = part_of(model, self.rows, self._columns)
        self.matrix = model.matrix[self.rows]
        scaling = choose_scaling(model)
        self.linear = replace(self.linear, units=scaling.units[self._columns])
        self._link_units = scaling.row_units[structure.links]
        self._penalty = _PENALTY * (float(np.abs(model.cost * scaling.units).max()) or 1.0)
        self._owners: list[int] = []
        self._points: list[Floats] = []
        self._seen: set[tuple[int, bytes]] = set()

    def __len__(self) -> int:
        return len(self._points)

    def add(self, oracle: int, points: Floats) -> None:
        for point in points:
            if (key := (oracle, point.tobytes())) not in self._seen:
                self._seen.add(key)
                self._owners.append(oracle)
                self._points.append(point)

    def mix(self, run: Run) -> Mix | None:
        if not self._points:
            return None
        model = self._model(whole=False)
        minimum = minimize_once(model, run)
        if minimum.point is None or minimum.prices is None:
            return None
        return Mix(
            cost=float(model.cost @ minimum.point) + model.offset,
            prices=minimum.prices[: self.linear.n_rows],
            values=self._values(minimum.point),
        )

    def choose(
        self, incumbent: Incumbent, run: Run, *, is_complete: bool
    ) -> tuple[Floats | None, float]:
        """One known solution for each block, if that beats the incumbent; and a bound on those.

        If the known solutions are all that there are, the search goes on to its end.
        """
        try:
            with Solver(self._model(whole=True), run) as solver:
                solver.tune("fast", "default", "fast")
                solver.set_parameters(TOLERANCES | CAREFUL_PRESOLVING if is_complete else {})
                solver.set_gap(0.5 * incumbent.gap if is_complete else 1e-4, 0.1 * incumbent.floor)
                solver.set_cutoff(incumbent.cutoff)
                answer = solver.solve(run, None if is_complete else thresholds.CHOICE_NODES)
        except SolverError:
            return None, -np.inf
        return None if answer.values is None else self._values(answer.values), answer.bound

    def _model(self, *, whole: bool) -> Model:
        structure, owners = self._structure, np.array(self._owners)
        firsts = structure.column_starts[[oracle.blocks[0] for oracle in self._oracles]][owners]
        starts = np.cumsum([0, *map(len, self._points)])
        columns = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], np.diff(starts))
        shape = (structure.model.n_columns, len(self))
        points = sparse.csc_array((np.concatenate(self._points), columns, starts), shape)
        counts = np.array([len(oracle.blocks) for oracle in self._oracles], dtype=float)

        builder = Builder(replace(self.linear, integer=self.linear.integer & whole))
        weights = builder.add_columns(Bounds(np.zeros(len(self)), counts[owners]), 1.0, whole)
        builder.add_block(np.arange(self.linear.n_rows), weights, self.matrix @ points)
        builder.add_entries(builder.add_rows(Bounds.at(counts))[owners], weights, 1.0)
        units = np.tile(self._link_units, 0 if whole else 2)
        slacks = builder.add_columns(Bounds(0 * units, np.inf * units), units)
        if not whole:
            links = np.arange(self.linear.n_rows - len(self._link_units), self.linear.n_rows)
            builder.add_entries(links, slacks.reshape(2, -1), [[1.0], [-1.0]])
        model = builder.model()
        model.cost[weights] = structure.model.cost @ points
        model.cost[slacks] = self._penalty / units
        return model

    def _values(self, solution: Floats) -> Floats:
        """Deal the weights out to an oracle's blocks, 1 to each, the heaviest first.

        A block takes the mean of its solutions, and the integers of the heaviest.
        """
        structure = self._structure
        values = np.zeros(structure.model.n_columns)
        values[self._columns] = solution[: self.linear.n_columns]
        weights = solution[self.linear.n_columns :][: len(self)]
        dealt = np.zeros(len(self._oracles))
        heaviest = np.zeros(len(structure.calls))
        integers = values.copy()
        for k in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-9)].tolist():
            owner = self._owners[k]
            blocks = self._oracles[owner].blocks
            start = dealt[owner]
            stop = start + weights[k]
            for place in range(int(start), min(len(blocks), int(np.ceil(stop)))):
                share = min(stop, place + 1) - max(start, place)
                columns = structure.columns(blocks[place])
                values[columns] += share * self._points[k]
                if share > heaviest[blocks[place]]:
                    heaviest[blocks[place]] = share
                    integers[columns] = self._points[k]
            dealt[owner] = stop
        return np.where(structure.model.integer, integers, values)
