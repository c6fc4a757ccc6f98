"""Prices on enclosed blocks, whose leaves are refined between one run of pricing and the next."""

from collections.abc import Callable

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.cells import TooLarge
from relumip.run import Run
from relumip.solving.blocks.focus import Focus
from relumip.solving.blocks.oracles import Enclosed, Oracle
from relumip.solving.blocks.pairs import Pairs
from relumip.solving.blocks.prices import Pricing
from relumip.solving.blocks.structure import Structure
from relumip.solving.improve.incumbent import Incumbent


def price_and_refine(
    structure: Structure,
    oracles: list[Oracle],
    incumbent: Incumbent,
    follow: Callable[[Floats], None],
    run: Run,
) -> Pricing:
    """Until finer leaves gain little. `follow` searches from a guess. Returns the last pricing."""
    enclosed = [oracle for oracle in oracles if isinstance(oracle, Enclosed)]
    firsts = [oracle.blocks[0] for oracle in enclosed]
    pairs, focus, priced = Pairs(structure, enclosed, run), Focus(), None
    while True:
        pricing = Pricing(structure, oracles, incumbent, run, priced)
        for _ in pricing.rounds():
            pass
        if (priced := pricing.best) is None or pricing.mix is None or incumbent.closed:
            return pricing
        costs = [priced.reduced[structure.columns(block)] for block in firsts]
        floors = [oracle.floors(cost) for oracle, cost in zip(enclosed, costs, strict=True)]
        gain, excess = pairs.raised([own - own.min() for own in floors])
        bound = priced.bound + gain * (1 - 1e-12)
        if incumbent.values is not None or gain < np.inf:
            incumbent.take_bound(min(bound, incumbent.cutoff))
        errors = [oracle.errors(cost) for oracle, cost in zip(enclosed, costs, strict=True)]
        best = [own[above.argmin()] for own, above in zip(errors, excess, strict=True)]
        best = np.repeat(best, [len(oracle.blocks) for oracle in enclosed]).tolist()
        if incumbent.cutoff - bound > 2 * sum(best):
            follow(pricing.mix.values)
        spare = incumbent.cutoff - bound
        if pairs and 0 < sum(best) < spare < np.inf:
            # Leaves that only nearly meet leave the rest of the gap, each by its width.
            errors = [np.sqrt(own * np.mean(best)) * spare / sum(best) for own in errors]
            best = [spare / len(best)] * len(best)
        is_useful = focus.begin(sum(best), best) and not focus.is_slight(spare)
        kept = [(above <= spare) & (above < np.inf) for above in excess]
        split = [focus.splits(*own) for own in zip(excess, errors, strict=True)]
        n_next = int(np.concatenate(kept) @ (1 + 4 * np.concatenate(split)))
        if incumbent.closed or gain == np.inf or not (is_useful and focus.affords(n_next)):
            return pricing
        try:
            for oracle, *masks in run.checked(zip(enclosed, kept, split, strict=True)):
                oracle.refine(*masks)
        except TooLarge:
            return pricing
        if not all(oracle.parts for oracle in enclosed):
            if incumbent.values is not None:
                incumbent.take_bound(incumbent.cutoff)
            return pricing
