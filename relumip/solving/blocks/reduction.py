"""Takes a piece down to the columns that are free, for each value of its integers."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Mask, roundoff
from relumip.geometry.cells import TooLarge
from relumip.network.activation import PRODUCT
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.problem.model import Call
from relumip.solving import thresholds
from relumip.solving.blocks.piece import Formula, Piece
from relumip.solving.blocks.sides import no_remainders, subtracted
from relumip.solving.prepare.propagate import activities

#: Numbers that differ by less than this share of their size differ only by rounding.
EQUAL = 1e-12
#: A row without free columns may be broken by this share of its terms.
_MET = 1e-9
#: A few roundings change a number by less than this share of it.
_ROUNDED = 1e-15
#: A range is cut only if that makes it so many times narrower.
_VAST = 1e3


def assignments(piece: Piece) -> Iterator[Piece]:
    """The piece with its integers fixed, in every way that its rows of integers allow."""
    box, whole = piece.columns, piece.integer
    if not whole.any():
        yield piece
        return
    pure = np.count_nonzero(piece.matrix[:, ~whole], axis=1) == 0
    weights = piece.matrix[pure][:, whole].T
    rounding = roundoff(2 * len(weights)) * np.nan_to_num(box.size[whole], posinf=0.0)
    sides = piece.rows[pure].widened((_MET + rounding) @ np.abs(weights))
    values = _whole_points(box[whole], weights, sides)
    if len(values) > thresholds.ASSIGNMENTS:
        raise TooLarge
    for value in values:
        yield replace(piece, columns=box.intersect(Bounds.at(value), whole))


def _whole_points(box: Bounds, weights: Floats, sides: Bounds) -> Floats:
    """The whole x in the box with `x @ weights` within the sides, in ascending order.

    Columns are added one at a time, and a start is dropped once no rest can complete it. So a
    choice of one among n binaries takes n points, and not 2 ** n.
    """
    most = 16 * thresholds.ASSIGNMENTS
    if not box.width.max() < most:
        raise TooLarge
    ends = np.stack([box.lower[:, None] * weights, box.upper[:, None] * weights])
    lowest, highest = ends.min(axis=0), ends.max(axis=0)
    points, sums = np.empty((1, 0)), np.zeros((1, len(sides)))
    for k, (low, high) in enumerate(zip(box.lower, box.upper, strict=True)):
        if len(points) * (high - low + 1) > most:
            raise TooLarge
        own = np.arange(low, high + 1)
        starts, added = np.repeat(np.arange(len(points)), len(own)), np.tile(own, len(points))
        sums = sums[starts] + added[:, None] * weights[k]
        can_reach = sums + highest[k + 1 :].sum(axis=0) >= sides.lower
        can_stay = sums + lowest[k + 1 :].sum(axis=0) <= sides.upper
        kept = (can_reach & can_stay).all(axis=1)
        points = np.column_stack([points[starts[kept]], added[kept]])
        sums = sums[kept]
    return points


def halves(piece: Piece) -> Iterator[Piece]:
    """Split at the input that moves the rows most. Each half keeps the rows that can bind in it."""
    box = piece.columns
    widths = np.where(piece.is_input & ~piece.is_output & np.isfinite(box.width), box.width, 0.0)
    moves = np.abs(piece.matrix) * widths
    shares = moves / np.maximum(moves.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    if not shares.any():
        raise TooLarge
    column = int(shares.sum(axis=0).argmax())
    for end in ("upper", "lower"):
        half = Bounds.join([box])
        getattr(half, end)[column] = box.lower[column] + box.width[column] / 2
        reach = activities(sparse.csr_array(piece.matrix), half)
        binds = (reach.lower < piece.rows.lower) | (reach.upper > piece.rows.upper)
        rows, remainders = piece.rows[binds], piece.remainders[binds]
        matrix = piece.matrix[binds]
        yield replace(piece, matrix=matrix, rows=rows, remainders=remainders, columns=half)


def evaluated(piece: Piece) -> Piece | None:
    """Without the calls and formulas that read only fixed columns, or the results of such.

    None if a result is out of bounds.
    """
    box = Bounds.join([piece.columns])
    waiting: list[Call | Formula] = [*piece.formulas, *piece.calls]
    n_before = math.inf
    while len(waiting) < n_before:
        n_before = len(waiting)
        steps, waiting = waiting, []
        for step in steps:
            reads = step.inputs if isinstance(step, Call) else step.reads
            if (box.lower[reads] != box.upper[reads]).any():
                waiting.append(step)
            elif not (_fix_outputs(step, box) if isinstance(step, Call) else _fix(step, box)):
                return None
    calls = tuple(step for step in waiting if isinstance(step, Call))
    return replace(piece, columns=box, calls=calls, formulas=())


def _fix_outputs(call: Call, box: Bounds) -> bool:
    """False if the box does not hold them."""
    outputs = call.network.evaluate(box.lower[call.inputs])
    if not box[call.outputs].widened(_MET * np.abs(outputs)).covers(Bounds.at(outputs)):
        return False
    box.lower[call.outputs] = box.upper[call.outputs] = outputs
    return True


def _fix(formula: Formula, box: Bounds) -> bool:
    """False if the box does not hold its value."""
    given, column = box.lower[formula.reads], formula.column
    value = float((formula.slopes @ given + formula.constants).max())
    if formula.switch is not None and given[-1] != formula.switch:
        value = 0.0
    size = (np.abs(formula.slopes) @ np.abs(given) + np.abs(formula.constants)).max()
    inside = min(max(value, box.lower[column]), box.upper[column])
    box.lower[column] = box.upper[column] = inside
    return bool(abs(inside - value) <= _MET * size)


def unbent(call: Call, box: Bounds) -> Call:
    """A call of products becomes affine if the box fixes a factor of each."""
    if call.network.activations != (PRODUCT,):
        return call
    own = box[call.inputs]
    fixed = tuple(
        low if low == high else None for low, high in zip(own.lower, own.upper, strict=True)
    )
    return replace(call, network=_with_fixed_factors(call.network, fixed))


@lru_cache(maxsize=256)
def _with_fixed_factors(network: Network, fixed: tuple[float | None, ...]) -> Network:
    weights = network.weights.toarray()
    factors, bias = weights[network.neurons, network.inputs], network.bias[network.neurons]
    moves = factors[:, [value is None for value in fixed]].any(axis=1)
    if (moves[::2] & moves[1::2]).any():
        return network
    values = factors @ [value or 0.0 for value in fixed] + bias
    other = np.arange(0, len(moves), 2) + moves[1::2]
    # Each of a pair of neurons passes on half the product, and the outputs weigh both equally.
    scaled = weights[network.outputs, network.neurons][:, other] * values[other ^ 1]
    slopes = weights[network.outputs, network.inputs] + scaled @ factors[other]
    layer = "output", slopes, network.bias[network.outputs] + scaled @ bias[other]
    return Network.from_layers(network.name, network.n_inputs, [layer])


def simplified(piece: Piece) -> Piece | None:
    """With fixed columns out of the rows, and rows that are bounds or parallel merged away.

    None if no solution is left.
    """
    matrix, sides, box = piece.matrix.copy(), piece.rows, Bounds.join([piece.columns])
    sizes = np.abs(matrix) @ np.nan_to_num(box.size, posinf=0.0)
    remainders = piece.remainders
    noise = _noise(piece)
    while len(matrix):
        fixed = (box.width == 0) & ~piece.is_output
        terms = matrix[:, fixed] * box.lower[fixed]
        sides, remainders = subtracted(sides, remainders, terms.nonzero()[0], terms[terms != 0])
        matrix[:, fixed] = 0.0
        lengths = np.count_nonzero(matrix, axis=1)
        if np.any((lengths == 0) & (np.maximum(sides.lower, -sides.upper) > _MET * sizes)):
            return None
        for row in np.flatnonzero(lengths == 1):
            column = int(np.abs(matrix[row]).argmax())
            weight = matrix[row, column]
            low, high = sorted((sides.lower[row] / weight, sides.upper[row] / weight))
            size, blur = sizes[row] / abs(weight), noise[row] / abs(weight)
            own = _met((box.lower[column], box.upper[column]), (low, high), size, blur)
            if own is None:
                return None
            box.lower[column], box.upper[column] = own
        kept = lengths > 1
        matrix = matrix[kept]
        sides, remainders = sides[kept], remainders[kept]
        sizes, noise = sizes[kept], noise[kept]
        if not (lengths == 1).any():
            break
    merged = _without_parallels(matrix, sides, sizes, noise)
    if merged is None:
        return None
    matrix, sides = merged
    remainders = no_remainders(len(sides))
    simple = replace(piece, matrix=matrix, rows=sides, remainders=remainders, columns=box)
    return _narrowed(_capped(simple))


def _noise(piece: Piece) -> Floats:
    """What each row's side may have lost when it was written, as in `0.3 + M * (1 - on)`.

    A side with a remainder has lost nothing.
    """
    ends = np.nan_to_num(np.abs([piece.rows.lower, piece.rows.upper]), posinf=0.0)
    return np.where(piece.remainders.size == 0, _ROUNDED * ends.max(axis=0), 0.0)


def _met(
    own: tuple[float, float], other: tuple[float, float], size: float, noise: float
) -> tuple[float, float] | None:
    """Where two intervals meet. Ends that differ only by rounding become one.

    Joining ends that cross adds a point, so that may follow the `size` of the row's terms. Joining
    others drops points, so they must agree to their own last digits, or nearly and within `noise`.
    """
    start, stop = max(own[0], other[0]), min(own[1], other[1])
    least = min(abs(start), abs(stop))
    if stop - start > min(EQUAL * least, _ROUNDED * least + noise) or math.isinf(least):
        return start, stop
    if start - stop > _MET * (1e-3 * size + least):
        return None
    return (min(start, own[1]),) * 2


def _without_parallels(
    matrix: Floats, sides: Bounds, sizes: Floats, noise: Floats
) -> tuple[Floats, Bounds] | None:
    """Two inequalities may so turn out to be one equality."""
    if not len(matrix):
        return matrix, sides
    scales = matrix[np.arange(len(matrix)), (matrix != 0).argmax(axis=1)]
    weights = matrix / scales[:, None]
    lower, upper = np.sort([sides.lower / scales, sides.upper / scales], axis=0)
    is_kept = np.ones(len(matrix), dtype=bool)
    firsts: list[int] = []
    for row in np.flatnonzero(_may_repeat(weights)).tolist():
        apart = np.abs(weights[firsts] - weights[row])
        is_parallel = (apart <= 1e-3 * EQUAL * np.abs(weights[row])).all(axis=1)
        if not is_parallel.any():
            firsts.append(row)
            continue
        k = firsts[int(is_parallel.argmax())]
        size, blur = sizes[row] / abs(scales[row]), noise[row] / abs(scales[row])
        both = _met((lower[k], upper[k]), (lower[row], upper[row]), size, blur)
        if both is None:
            return None
        lower[k], upper[k] = both
        is_kept[row] = False
    return weights[is_kept], Bounds(lower[is_kept], upper[is_kept])


def _may_repeat(rows: Floats) -> Mask:
    """Equal rows have equal weighted sums, so they are neighbours once those are sorted."""
    mix = np.sqrt(np.arange(2.0, rows.shape[1] + 2))
    sums, sizes = rows @ mix, np.abs(rows) @ mix
    order = np.argsort(sums)
    is_near = np.diff(sums[order]) <= EQUAL * np.maximum(sizes[order[1:]], sizes[order[:-1]])
    found = np.zeros(len(rows), dtype=bool)
    found[order[1:][is_near]] = True
    found[order[:-1][is_near]] = True
    return found


def _capped(piece: Piece) -> Piece:
    """A column that nothing gains from raising need not go beyond what its rows can ask of it."""
    box = piece.columns
    for column in np.flatnonzero((piece.dislikes != 0) & (box.width > 0)):
        sign = piece.dislikes[column]
        needed = box.lower[column] if sign > 0 else -box.upper[column]
        for row in np.flatnonzero(piece.matrix[:, column]):
            scale = sign * piece.matrix[row, column]
            side = min(piece.rows.lower[row] / scale, piece.rows.upper[row] / scale)
            if side > -np.inf:  # the row is: sign * x + others @ weights >= side
                others = np.flatnonzero(piece.matrix[row])
                others = others[others != column]
                weights = piece.matrix[row, others] / scale
                terms = weights * np.where(weights > 0, box.lower[others], box.upper[others])
                needed = max(needed, side - terms.sum() + EQUAL * np.abs(terms).sum())
        if np.isfinite(needed) and sign > 0:
            box.upper[column] = min(box.upper[column], needed)
        elif np.isfinite(needed):
            box.lower[column] = max(box.lower[column], -needed)
    return piece


def _narrowed(piece: Piece) -> Piece:
    """A mesh is rounded by its box, so cut bounds that are far beyond what the rows allow.

    The new bounds are a whole width beyond the rows', so that rounding cuts off nothing.
    """
    box = piece.columns
    terms = np.abs(piece.matrix) * np.nan_to_num(box.width, posinf=0.0)
    is_vast = terms > _VAST * np.where(terms > 0, terms, np.inf).min(axis=1, keepdims=True)
    for column in np.flatnonzero(is_vast.any(axis=0) & ~piece.is_output):
        rows = np.flatnonzero(piece.matrix[:, column])
        others = piece.matrix[rows]
        weights = others[:, column].copy()
        others[:, column] = 0.0
        sums, sides = activities(sparse.csr_array(others), box), piece.rows[rows]
        ends = np.sort(np.array([sides.lower - sums.upper, sides.upper - sums.lower]) / weights, 0)
        low = max(box.lower[column], ends[0].max())
        high = min(box.upper[column], ends[1].min())
        room = abs(high - low) + _MET * max(abs(low), abs(high))
        if room > 0 and _VAST * room < box.width[column]:
            low, high = np.clip([low - room, high + room], box.lower[column], box.upper[column])
            box.lower[column], box.upper[column] = sorted((low, high))
    return piece


def solved_equalities(piece: Piece) -> tuple[Floats, Mask]:
    """Each column as weights on the free columns and the outputs, then a constant.

    Also returns which columns are free. A row that was solved is left without sides.
    """
    box, size = piece.columns, len(piece.columns)
    free = (box.width > 0) & ~piece.is_output
    forms = np.zeros((size, size + 1))
    forms[np.arange(size), np.arange(size)] = free | piece.is_output
    forms[:, -1] = np.where(free | piece.is_output, 0.0, box.lower)
    # What is left of constants that cancel is real, unless it is no more than their rounding.
    cancelled = np.append(np.full(size, EQUAL), roundoff(2 * size))
    for row in np.flatnonzero(piece.rows.width == 0):
        equation = piece.matrix[row] @ forms
        equation[np.abs(equation) <= cancelled * (np.abs(piece.matrix[row]) @ np.abs(forms))] = 0.0
        equation[-1] -= piece.rows.lower[row]
        candidates = np.flatnonzero(free & (equation[:-1] != 0))
        reach = np.abs(equation[candidates]) * box.width[candidates]
        for column in candidates[np.lexsort((-reach, piece.is_input[candidates]))]:
            solved = forms - np.outer(forms[:, column], equation / equation[column])
            solved[:, column] = 0.0
            if _feeds_forward(piece.calls, solved):
                forms = solved
                free[column] = False
                piece.rows.lower[row], piece.rows.upper[row] = -np.inf, np.inf
                break
    return forms, free


def _feeds_forward(calls: tuple[Call, ...], forms: Floats) -> bool:
    """Whether each call's inputs rest only on the outputs of earlier calls."""
    return not any(
        forms[np.ix_(call.inputs, later.outputs)].any()
        for k, call in enumerate(calls)
        for later in calls[k:]
    )
