"""What prices on the links give to elimination and to the search."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Mask, group_sums
from relumip.network.bounds import Bounds
from relumip.solving import thresholds
from relumip.solving.blocks.elimination import Pruning
from relumip.solving.blocks.oracles import Searched
from relumip.solving.blocks.prices import Priced, Pricing
from relumip.solving.blocks.structure import Structure
from relumip.solving.job import Job

#: Narrowed bounds keep this share of a column's unit as room for SCIP's tolerances.
_ROOM = 1e-5


def priced_sides(prices: Floats, sides: Bounds) -> Floats:
    return prices * np.where(prices > 0, sides.lower, np.where(prices < 0, sides.upper, 0.0))


def fewer_links(structure: Structure) -> Iterator[Mask]:
    """Without the long links; then only equalities and counts; then a single constraint's."""
    short = np.diff(structure.link_matrix.indptr) <= thresholds.SHORT_ROW
    is_equality = structure.model.rows[structure.links].width == 0
    has_integer = abs(structure.link_matrix) @ structure.model.integer > 0
    labels = structure.problem.row_labels
    rows = structure.row_origins[structure.links]
    places = np.array([labels[row].place if row >= 0 else "" for row in rows])
    commonest = Counter(places[short & is_equality].tolist()).most_common(3)
    choices = [short, short & (is_equality | has_integer), short & is_equality]
    choices += [short & (places == place) for place, _ in commonest]
    distinct = {kept.tobytes(): kept for kept in choices if kept.any() and not kept.all()}
    yield from distinct.values()


def pruning_by(
    structure: Structure, priced: Priced, prices: Floats, cutoff: float
) -> Pruning | None:
    """None if a column without bounds leaves some block without a floor."""
    model, n_called = structure.model, len(structure.calls)
    reduced = model.cost - prices @ structure.link_matrix
    ends = np.where(reduced > 0, model.columns.lower, model.columns.upper)
    terms = reduced * np.where(reduced != 0, ends, 0.0)
    floors = group_sums(structure.owners, terms, structure.n_blocks)
    floors[:n_called] = priced.floors
    if not np.isfinite(floors).all():
        return None
    floors -= 1e-12 * np.abs(floors) + 1e-15 * np.abs(floors).sum()
    return Pruning(
        cutoff - model.offset, prices, priced_sides(prices, model.rows[structure.links]), floors
    )


def hand_over(structure: Structure, priced: Priced, pricing: Pricing, job: Job) -> None:
    """Give the search each block's floor as a row, and bounds from what is left of the gap."""
    incumbent = job.incumbent
    size, n_called = incumbent.model.n_columns, len(structure.calls)
    own = np.flatnonzero(structure.owners < n_called)
    entries = (priced.reduced[own], (structure.owners[own], structure.origins[own]))
    weights = sparse.csr_array(entries, shape=(n_called, size))
    weights.eliminate_zeros()
    room = 1e-8 * (abs(weights) @ incumbent.scaling.units)
    floors = Bounds(priced.floors - room, np.full(n_called, np.inf))
    job.tightened = replace(job.tightened, cuts=(weights, floors))
    if incumbent.values is None:
        return
    box, spare = Bounds.unbounded(structure.model.n_columns), incumbent.cutoff - priced.bound
    for oracle in (oracle for oracle in pricing.oracles if not isinstance(oracle, Searched)):
        first = oracle.blocks[0]
        within = oracle.within(
            priced.reduced[structure.columns(first)], priced.floors[first] + spare
        )
        if within is None:
            continue
        for block in oracle.blocks:
            columns = structure.columns(block)
            box.lower[columns], box.upper[columns] = within.lower, within.upper
    narrow(structure, box, job)


def narrow(structure: Structure, box: Bounds, job: Job) -> None:
    """Give the search these bounds on the structure's columns, which rest on the cut-off."""
    own = Bounds.unbounded(job.incumbent.model.n_columns)
    np.maximum.at(own.lower, structure.origins, box.lower)
    np.minimum.at(own.upper, structure.origins, box.upper)
    own = own.widened(_ROOM * job.incumbent.scaling.units)
    job.narrowed = own if job.narrowed is None else job.narrowed.intersect(own)
