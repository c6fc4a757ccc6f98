"""The stage of a solve that takes the blocks apart: elimination, prices, and neighbourhoods."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.cells import TooLarge
from relumip.solving import thresholds
from relumip.solving.blocks.chain import Chain, find_chain
from relumip.solving.blocks.elimination import Elimination, Forecast, Outcome, Pruning
from relumip.solving.blocks.leaves import TooManyLeaves
from relumip.solving.blocks.moves import Moves
from relumip.solving.blocks.neighbourhoods import improve_by_neighbourhoods
from relumip.solving.blocks.oracles import Enclosed, Meshed, Oracle, make_oracles
from relumip.solving.blocks.pieces import IsSmooth, Pieces
from relumip.solving.blocks.priced import fewer_links, hand_over, narrow, priced_sides, pruning_by
from relumip.solving.blocks.prices import Priced, Pricing
from relumip.solving.blocks.refinement import Refinement, Ways
from relumip.solving.blocks.repricing import price_and_refine
from relumip.solving.blocks.ring import Ring
from relumip.solving.blocks.rounding import TooManyStates, TooWide
from relumip.solving.blocks.shortening import with_shorter_links
from relumip.solving.blocks.structure import Structure
from relumip.solving.improve.incumbent import FEASIBLE
from relumip.solving.job import Job
from relumip.solving.search.graphs import kernels_in_time

#: Under a time limit, neighbourhoods leave the rest of it to the search.
_SHARE_OF_TIME = 0.75
#: A chain with priced links is eliminated at up to so many prices.
_PRICE_STEPS = 40
#: Elimination's way back takes about half as long as its pass, and the check takes time too.
_TIME_TO_SPARE = 2.0


class Blocks:
    """Solutions and bounds go to the job's incumbent."""

    def __init__(self, structure: Structure, job: Job) -> None:
        self._structure = structure
        self._job = job
        self._incumbent = job.incumbent
        self._run = job.run
        self._lengths = np.diff(structure.link_matrix.indptr)

    @cached_property
    def _pieces(self) -> Pieces | None:
        """None if there is no time to compile the kernels, or if they would miss a hull."""
        if self._structure.problem.hulls:
            return None
        return Pieces(self._structure) if kernels_in_time("curves", self._run) else None

    @cached_property
    def _chain(self) -> Chain | None:
        """One that holds all links: as they are, or shortened if that cuts it more finely."""
        chain = find_chain(self._structure, self._lengths > 0, self._run)
        if chain is not None and chain.most_called == 1:
            return chain
        if (shorter := with_shorter_links(self._structure, self._run)) is None:
            return chain
        other = find_chain(shorter, np.diff(shorter.link_matrix.indptr) > 0, self._run)
        return min(chain, other, key=lambda own: math.inf if own is None else own.most_called)

    def eliminate(self) -> None:
        """Solve a chain exactly. A long budget waits for prices, without which its curves grow."""
        self._incumbent.report("putting the blocks in order")
        chain = self._chain
        if chain is None or len(chain.stages) == 1:
            self._run.note("the links form no chain with just one continuous state")
            return
        if len(self._lengths) == 1 and len(self._structure.calls) > thresholds.UNPRUNED_BLOCKS:
            return
        if np.diff(self._structure.row_starts).max() > thresholds.PATIENT_ROWS:
            self._job.heuristic.hurry(self._run)
        self._run.note(f"the links form {_described(chain)}, so elimination is tried")
        self._incumbent.report("eliminating along the chain")
        with self._unless_too_large():
            self._solve(chain)

    def price(self) -> None:
        if not self._is_worth_pricing():
            return
        structure, incumbent, run = self._structure, self._incumbent, self._run
        is_smooth = any(call.network.is_smooth for call in structure.problem.calls)
        pieces = None if is_smooth and not self._can_enclose() else self._pieces
        if (oracles := make_oracles(structure, pieces, run)) is None:
            return
        n_meshed = sum(isinstance(oracle, Meshed) for oracle in oracles)
        n_enclosed = sum(isinstance(oracle, Enclosed) for oracle in oracles)
        enclosed = f" and {n_enclosed} to be enclosed" if n_enclosed else ""
        run.note(
            f"the links are priced; distinct blocks: {len(oracles)}, "
            f"of which {n_meshed} are small enough to list their linear pieces{enclosed}"
        )
        if n_enclosed:
            pricing = price_and_refine(structure, oracles, incumbent, self._follow, run)
        else:
            pricing = Pricing(structure, oracles, incumbent, run)
            for _ in pricing.rounds():
                self._solutions_from(pricing)
        if (priced := pricing.best) is None or incumbent.closed:
            return
        incumbent.report("pricing the links")
        if pricing.is_listed:
            with self._unless_too_large():
                self._eliminate_at(priced, pricing)
        if not incumbent.closed:
            hand_over(structure, priced, pricing, self._job)

    def improve(self) -> None:
        if self._incumbent.is_inside and self._is_worth_pricing():
            run = self._run.within(_SHARE_OF_TIME * self._run.remaining)
            improve_by_neighbourhoods(self._structure, self._job, run)

    def _is_worth_pricing(self) -> bool:
        structure, incumbent = self._structure, self._incumbent
        if incumbent.closed or incumbent.bound == math.inf:
            return False
        if self._job.options.nodes is not None:  # a side question, which gets little work
            return False
        n_hard = sum(
            self._job.tightened.n_free(call) > thresholds.MESHED_COLUMNS
            for call in structure.problem.calls[: thresholds.PRICED_BLOCKS]
        )
        return len(structure.calls) >= thresholds.PRICED_BLOCKS or n_hard >= thresholds.FEW_BLOCKS

    def _can_enclose(self) -> bool:
        return kernels_in_time("graphs", self._run)

    def _solve(
        self, chain: Chain, pruning: Pruning | None = None, oracles: Sequence[Oracle] = ()
    ) -> None:
        """Exactly if that can be, and else on leaves, which start from those of the oracles."""
        model = self._structure.model
        try:
            if chain.ring is not None:
                self._go_around(chain)
            elif (outcome := self._eliminated(chain, model.cost, pruning)) is not None:
                self._take(outcome, model.offset)
        except IsSmooth:
            self._refine_along(chain, (model.cost, model.offset), pruning, oracles)

    def _eliminated(
        self, chain: Chain, cost: Floats, pruning: Pruning | None = None
    ) -> Outcome | None:
        def watch(forecast: Forecast) -> None:
            if chain is self._chain:  # else it is one of many passes
                self._run.step("eliminating along the chain", fraction=forecast.done)
            self._foresee(forecast)

        if self._moves is None:
            return None
        return Elimination(chain, self._moves, self._run, watch).solve(cost, pruning)

    def _refine_along(
        self,
        chain: Chain,
        objective: tuple[Floats, float],
        pruning: Pruning | None,
        oracles: Sequence[Oracle],
    ) -> None:
        if self._moves is None or not self._can_enclose():
            return
        incumbent = self._incumbent
        self._run.note("smooth blocks are enclosed, and the enclosures refined")
        starts = {b: o.parts for o in oracles if isinstance(o, Enclosed) for b in o.blocks}
        ways = Ways(self._moves.on(chain.structure), starts)
        refinement = Refinement(chain, ways, objective, incumbent, self._run)
        for outcome in refinement.outcomes(pruning):
            if outcome.values is not None:
                self._follow(outcome.values)
            incumbent.take_bound(outcome.bound)
            if incumbent.closed:
                return
        if incumbent.values is not None:
            narrow(self._structure, refinement.bounds(), self._job)

    def _follow(self, guess: Floats) -> None:
        """Search from a point on leaves, which is no solution."""
        local, values = self._job.heuristic.local, self._structure.original(guess)
        if local.walk(values) is None:
            local.descend(values, 0.05)
        self._incumbent.measure()

    def _go_around(self, chain: Chain) -> None:
        if self._pieces is None or self._moves is None:
            return
        ring = Ring(chain, self._pieces, self._moves, self._incumbent, self._run, self._foresee)
        for outcome in ring.outcomes():
            self._take(outcome, self._structure.model.offset)
            if self._incumbent.closed:
                break

    @contextmanager
    def _unless_too_large(self) -> Iterator[None]:
        try:
            yield
        except TooLarge as error:
            self._run.note(f"elimination is given up, as {_cause(error)}")

    def _foresee(self, forecast: Forecast) -> None:
        """Elimination has a solution only at its end. If that is far off, find one first."""
        is_late = _TIME_TO_SPARE * forecast.seconds > self._run.remaining
        if is_late or forecast.moves > thresholds.PATIENT_MOVES:
            self._job.heuristic.hurry(self._run)

    @cached_property
    def _moves(self) -> Moves | None:
        return None if self._pieces is None else Moves(self._pieces)

    def _take(self, outcome: Outcome, offset: float) -> None:
        incumbent = self._incumbent
        if outcome.values is not None:
            values = self._structure.original(outcome.values)
            # The cells are rounded outward, which leaves a trace on values that are at a bound.
            tidy = incumbent.completed(values, 1e-8)
            if not (incumbent.offer(tidy) or incumbent.offer(values, FEASIBLE)):
                self._job.heuristic.local.descend(values, 0.2)
        incumbent.measure()
        incumbent.take_bound(outcome.bound + offset)

    def _solutions_from(self, pricing: Pricing) -> None:
        """The mix is close to a solution, and a choice among the known solutions is one."""
        incumbent, local = self._incumbent, self._job.heuristic.local
        if pricing.mix is None or incumbent.closed:
            return
        values = self._structure.original(pricing.mix.values)
        if incumbent.offer(values):
            local.walk(values, max_steps=3)
        elif not pricing.is_complete:
            steps = thresholds.INTEGER_STEPS * bool(pricing.master.linear.integer.any())
            local.descend(values, 0.1, steps)
        # A choice among the meshes' vertices seldom meets the links; it serves to set integers.
        model, n_called = self._structure.model, len(self._structure.calls)
        has_integers = model.integer[: self._structure.column_starts[n_called]].any()
        is_small = len(pricing.master) + pricing.master.linear.integer.sum() <= thresholds.CHOICES
        is_useful = pricing.is_complete or (is_small and (has_integers or not pricing.is_listed))
        if incumbent.closed or not is_useful:
            return
        incumbent.report("choosing among the blocks' solutions")
        chosen, bound = pricing.master.choose(incumbent, self._run, is_complete=pricing.is_complete)
        if chosen is not None:
            values = self._structure.original(chosen)
            incumbent.offer(values, FEASIBLE)
            local.walk(values, max_steps=10)
        if pricing.is_complete:
            incumbent.take_searched(bound)

    def _eliminate_at(self, priced: Priced, pricing: Pricing) -> None:
        """Prices prune a chain that holds all links, and stand in for those that one cannot."""
        structure, incumbent = self._structure, self._incumbent
        prices = priced.prices[len(priced.prices) - len(self._lengths) :]
        if self._chain is not None:
            is_priced = self._chain.structure is structure
            if is_priced and self._chain.ring is None and incumbent.values is not None:
                self._run.note(f"the links form {_described(self._chain)}, pruned by the prices")
                pruning = pruning_by(structure, priced, prices, incumbent.cutoff)
                self._solve(self._chain, pruning, pricing.oracles)
            return
        chains = (find_chain(structure, kept, self._run) for kept in fewer_links(structure))
        if (chain := next((c for c in chains if c and c.has_state and not c.ring), None)) is None:
            return
        n_priced = int((~chain.kept).sum())
        self._run.note(f"with prices on {n_priced} links, the others form {_described(chain)}")
        prices = np.where(chain.kept, 0.0, prices)
        try:
            self._ascend(chain, prices)
        except IsSmooth:
            self._refine_along(chain, _priced(structure, prices), None, pricing.oracles)

    def _ascend(self, chain: Chain, prices: Floats) -> None:
        """Raise the prices of the links that the chain's optimum breaks (Polyak's steps)."""
        structure, incumbent = self._structure, self._incumbent
        matrix, sides = structure.link_matrix, structure.model.rows[structure.links]
        scale = np.maximum(
            abs(matrix) @ np.nan_to_num(structure.model.columns.width, posinf=0), 1e-300
        )
        best, length, direction = -math.inf, 1.0, np.zeros(len(prices))
        for number in range(min(_PRICE_STEPS, 1 + thresholds.REPEATED_STAGES // len(chain.stages))):
            incumbent.report(f"eliminating at new prices, pass {number + 1}")
            cost, offset = _priced(structure, prices)
            outcome = self._eliminated(chain, cost)
            if outcome is None or outcome.values is None:
                return
            bound = outcome.bound + offset
            if bound > best:
                best = bound
                self._take(outcome, offset)
            else:
                length /= 2
            sums = matrix @ outcome.values
            aim = np.where(prices > 0, sides.lower, np.clip(sums, sides.lower, sides.upper))
            slope = np.where(chain.kept, 0.0, np.where(prices < 0, sides.upper, aim) - sums) / scale
            direction = slope + 0.5 * direction
            if incumbent.closed or incumbent.values is None or not direction.any():
                return
            step = 0.5 * length * (incumbent.objective - bound) / (direction @ direction)
            prices = prices + step * direction / scale
            prices[np.isinf(np.where(prices > 0, sides.lower, sides.upper))] = 0.0


def _priced(structure: Structure, prices: Floats) -> tuple[Floats, float]:
    """The cost and the offset, with these prices in place of their links."""
    model = structure.model
    paid = float(priced_sides(prices, model.rows[structure.links]).sum())
    return model.cost - prices @ structure.link_matrix, model.offset + paid


def _described(chain: Chain) -> str:
    states = ["a continuous state"] * chain.has_state
    states += [f"sums of integers ({chain.n_counts} at a time)"] * (chain.n_counts > 0)
    kind = "a chain" if chain.ring is None else "a ring"
    return f"{kind} with {' and '.join(states) or 'no state'}"


def _cause(error: TooLarge) -> str:
    if isinstance(error, TooManyLeaves):
        return "the smooth blocks need too many leaves"
    if isinstance(error, TooWide):
        return "the state's range is too wide beside one period's change; narrow its bounds"
    if isinstance(error, TooManyStates):
        return "there are too many states to tell apart"
    return "a period has too many free variables, neurons or values of its integers"
