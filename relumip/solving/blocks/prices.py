"""Prices on the links, by column generation.

For any prices y on the links A x in [lower, upper], every solution has

    cost @ x  >=  y @ side + sum over the blocks of the least (cost - y A) @ x of that block alone

where a link's side is its lower one for a positive price. The master problem proposes prices, the
oracles answer with new solutions, and the best such bound is kept.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats
from relumip.run import Run
from relumip.scip.lp import proven_bound
from relumip.solving import thresholds
from relumip.solving.blocks.master import Master, Mix
from relumip.solving.blocks.oracles import Enclosed, Meshed, Oracle, Searched, collect_offers
from relumip.solving.blocks.structure import Structure
from relumip.solving.improve.incumbent import Incumbent

#: The master's prices swing widely, so those that are tried stay this near to the best so far.
_SMOOTHING = 0.5
#: The master starts with a vertex from so many leaves of each block.
_FIRST_LEAVES = 8


@dataclass(frozen=True, eq=False)
class Priced:
    """At the `prices` on the master's rows, the columns have the cost `reduced`.

    `floors` has the least that each block with calls costs then, and `bound` follows from those.
    """

    prices: Floats
    reduced: Floats
    floors: Floats
    bound: float


class Pricing:
    """`best` has the best bound so far, and `mix` the master's last solution."""

    def __init__(
        self,
        structure: Structure,
        oracles: list[Oracle],
        incumbent: Incumbent,
        run: Run,
        start: Priced | None = None,
    ) -> None:
        self.oracles = oracles
        self.master = Master(structure, oracles)
        self.best: Priced | None = None
        self.mix: Mix | None = None
        #: Whether every answer has a floor, which needs no search.
        self.is_listed = not any(isinstance(oracle, Searched) for oracle in oracles)
        self.is_enclosed = any(isinstance(oracle, Enclosed) for oracle in oracles)
        #: Whether the master will know every solution of every block.
        self.is_complete = all(isinstance(o, Meshed) and o.is_table for o in oracles)
        self._structure = structure
        self._incumbent = incumbent
        self._run = run
        #: The prices at which the blocks' known solutions gave the most, and that estimate.
        self._centre = np.zeros(self.master.linear.n_rows) if start is None else start.prices
        self._estimate = -math.inf
        self._reduced = structure.model.cost if start is None else start.reduced

    def rounds(self) -> Iterator[None]:
        """Yields before each round of searches, and at the end, for the mix to be made use of."""
        incumbent = self._incumbent
        self._start()
        for number in range(1, thresholds.PRICING_ROUNDS + 1):
            if (mix := self.master.mix(self._run)) is None or incumbent.closed:
                break
            self.mix = mix
            incumbent.report(f"pricing the links, round {number}")
            size = len(self.master)
            if self.is_listed or mix.cost - self._estimate > 0.5 * self._enough():
                self._ask(_SMOOTHING * self._centre + (1 - _SMOOTHING) * mix.prices, None)
                if len(self.master) == size or self.is_listed:
                    self._ask(mix.prices, None)
            is_stuck = len(self.master) == size
            is_near = mix.cost - self._estimate <= 0.5 * self._enough()
            if not self.is_listed and (is_stuck or is_near):
                yield
                self._estimate = -math.inf
                self._ask(self._centre, 0.5 * self._enough() / len(self._structure.calls))
                is_stuck = is_stuck and len(self.master) == size
            if self.is_enclosed and self.best is not None:
                # Better prices gain little beside the leaves' own error.
                gap = mix.cost - self.best.bound
                is_stuck |= mix.cost - self._estimate <= thresholds.PRICING_GAP * gap
            if is_stuck or (self.best and mix.cost - self.best.bound <= self._enough()):
                break
        yield

    def _enough(self) -> float:
        """A difference between the master's cost and the bound that is not worth closing."""
        assert self.mix is not None
        incumbent = self._incumbent
        least = 0.1 * max(incumbent.gap * abs(self.mix.cost), incumbent.floor)
        if self.is_listed:
            return least
        gap = min(incumbent.objective - self.mix.cost, 0.2 * abs(self.mix.cost))
        return max(least, thresholds.PRICING_GAP * gap)

    def _start(self) -> None:
        structure, values = self._structure, self._incumbent.values
        # Where the master is large anyway, all vertices at once cost less than many rounds.
        n_vertices = sum(len(o.vertices) for o in self.oracles if isinstance(o, Meshed))
        takes_all = n_vertices <= self.master.linear.n_columns
        for number, oracle in enumerate(self.oracles):
            if isinstance(oracle, Meshed) and (oracle.is_table or takes_all):
                self.master.add(number, oracle.vertices)
            if isinstance(oracle, Enclosed):
                cost = self._reduced[structure.columns(oracle.blocks[0])]
                self.master.add(number, oracle.offer(cost, _FIRST_LEAVES).points)
            if values is None or not self._incumbent.is_inside:
                continue
            for block in oracle.blocks:
                point = values[structure.origins[structure.columns(block)]]
                self.master.add(number, point[None])
                if isinstance(oracle, Searched):
                    oracle.remember(point)
        self._ask(self._centre, None)

    def _ask(self, prices: Floats, gap: float | None) -> None:
        """Collect the blocks' solutions at these prices; with a `gap`, by searching them."""
        structure, master, run = self._structure, self.master, self._run
        run.check()
        sides = np.where(prices > 0, master.linear.rows.lower, master.linear.rows.upper)
        prices = np.where(np.isfinite(sides), prices, 0.0)
        reduced = structure.model.cost - prices @ master.matrix
        costs = [reduced[structure.columns(oracle.blocks[0])] for oracle in self.oracles]
        offers = collect_offers(self.oracles, costs, gap, run)
        floors = np.zeros(len(structure.calls))
        cheapest = floors.copy()
        for number, (oracle, offer) in enumerate(zip(self.oracles, offers, strict=True)):
            master.add(number, offer.points)
            floors[oracle.blocks] = offer.floor
            cheapest[oracle.blocks] = (offer.points @ costs[number]).min(initial=np.inf)
        rest = proven_bound(master.linear, master.linear.cost, prices) + structure.model.offset
        if rest + cheapest.sum() > self._estimate:
            self._centre, self._estimate = prices, rest + cheapest.sum()
        bound = rest + float(floors.sum()) - 1e-14 * float(np.abs(floors).sum())
        if bound > (self.best.bound if self.best else -math.inf):
            self.best = Priced(prices, reduced, floors, bound)
            take = self._incumbent.take_bound if self.is_listed else self._incumbent.take_searched
            # Leaves that cannot beat the cut-off may have been dropped.
            take(min(bound, self._incumbent.cutoff) if self.is_enclosed else bound)
