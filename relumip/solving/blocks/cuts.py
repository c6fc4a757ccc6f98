"""Where a ring may be cut, so that it becomes a chain.

A link that closes a ring is a multiple of a sum `end`, which the chain builds up as its state, plus
a rest in the block that comes first. With a guess s of the end, it needs that block alone:

    multiple * s + rest  in  the link's sides

Between levels, the rest is all that the link has of that block. As running sums, the state holds
the starting level throughout, and the link is split as `(start + sum) - start`.
"""

from collections import defaultdict
from collections.abc import Iterator
from statistics import median_low

from relumip.solving.blocks.graph import Cut, LinkGraph, Sum, difference, multiple

#: So many blocks are tried as the start of running sums.
_STARTS = 3


def ring_cuts(graph: LinkGraph) -> Iterator[Cut]:
    """Candidates. Each leaves the problem as it is, but few leave a chain."""
    yield from _among_running_sums(graph)
    for row in graph.middle_links():
        for block, is_continuous in graph.blocks[row].items():
            if is_continuous and len(graph.terms[block]) > 1:
                yield from _cut(graph, block, [row], {})


def _among_running_sums(graph: LinkGraph) -> Iterator[Cut]:
    """Running sums would be the links of the block that is in most, and the last the longest."""
    rows = max(map(graph.continuous_links, range(len(graph.terms))), key=len)
    rows.sort(key=lambda row: len(graph.blocks[row]))
    if len(rows) < 2:
        return
    usual = rows[(len(rows) - 1) // 2]
    # A closing link may lack the start, and the last sum's own variable.
    last = [row for row in rows if len(graph.blocks[row]) >= len(graph.blocks[rows[-1]]) - 2]
    # The start is where one of the last sums departs from a usual one.
    departures = {row: _departures(graph, row, usual) for row in last}
    blocks = sorted({block for own in departures.values() for block in own})
    for first in sorted(blocks, key=lambda block: -len(graph.terms[block]))[:_STARTS]:
        closing = [row for row in last if first in departures[row]]
        yield from _cut(graph, first, closing, departures[closing[0]][first])
    # Or the last sum has a variable of its own, from which links of two blocks lead back.
    for block in graph.blocks[usual]:
        by_end = defaultdict(list)
        for row in graph.continuous_links(block) if block >= graph.n_called else ():
            others = graph.blocks[row].keys() - {block}
            if len(others) == 1 and others.isdisjoint(graph.blocks[usual]):
                by_end[others.pop()].append(row)
        for closing in by_end.values():
            yield from _cut(graph, block, closing, {})


def _departures(graph: LinkGraph, row: int, usual: int) -> dict[int, Sum]:
    """The blocks of `usual` in which `row` is not the same multiple of it as in most columns.

    Each comes with the sum that it would then have.
    """
    sums = {block: graph.terms[block].get(row, {}) for block in graph.blocks[usual]}
    ratios = [
        own[column] / weight
        for block, own in sums.items()
        for column, weight in graph.terms[block][usual].items()
        if column in own
    ]
    if len(ratios) < 2:
        return {}
    factor = median_low(ratios)
    expected = {block: _times(factor, graph.terms[block][usual]) for block in sums}
    return {block: own for block, own in expected.items() if difference(sums[block], own)}


def _cut(graph: LinkGraph, first: int, rows: list[int], carried: Sum) -> Iterator[Cut]:
    """One whose end is the first row, but with `carried` in the block `first`.

    There is none unless the rows are multiples of each other in all other blocks.
    """
    later = [_without(graph, row, first) for row in rows]
    multiples, rests = {}, {}
    for row, own in zip(rows, later, strict=True):
        if not own or (factor := multiple(own, later[0])) is None:
            return
        multiples[row] = factor
        rests[row] = difference(graph.terms[first].get(row, {}), _times(factor, carried))
    end = {block: graph.terms[block][rows[0]] for block in graph.blocks[rows[0]] if block != first}
    if all(rests.values()):
        yield Cut(first, multiples, rests, {first: carried} | end if carried else end)


def _without(graph: LinkGraph, row: int, left_out: int) -> Sum:
    sums = (graph.terms[block][row] for block in graph.blocks[row] if block != left_out)
    return {column: weight for own in sums for column, weight in own.items()}


def _times(factor: float, own: Sum) -> Sum:
    return {column: factor * weight for column, weight in own.items()}
