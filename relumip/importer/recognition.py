"""Recognises a formula by its values, as `a f(b x) + c` for an activation f."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from relumip.arrays import Floats
from relumip.importer.formulas import Formula
from relumip.importer.neurons import Neurons
from relumip.importer.operators.smooth import elu
from relumip.importer.tensor import Affine, Refused, add, as_affine, multiply
from relumip.network.activation import Activation

_NAMES = "tanh sigmoid softplus softsign gelu gelu_tanh silu mish hardswish"
_ACTIVATIONS = tuple(map(Activation, _NAMES.split()))
#: The values of b x that give a, c and an ELU's alpha. The tails are free of rounded constants.
_ANCHORS = np.array([0.0, 32.0, -64.0])
_POWERS = 2.0 ** np.arange(-20, 100)
_GRID: Floats = np.unique(np.concatenate([np.linspace(-32, 32, 2049), _POWERS, -_POWERS]))
#: Only beyond this may a formula overflow, as log(1 + exp(x)) does.
_OVERFLOW = 300.0
#: How many roundings of its constants a formula may be off by.
_ROUNDINGS = 4
#: A misfit below this is float64's own rounding.
EXACT = 2.0**-50


@dataclass(frozen=True, eq=False)
class Match:
    """`outer * activation(inner * root) + shift`. It is at most `misfit` from the formula, relative
    to the larger of 1 and the activation's value."""

    root: Formula
    inner: float
    activation: Activation
    outer: float
    shift: float
    misfit: float = np.inf

    def lowered(self, neurons: Neurons, dtype: np.dtype) -> Affine:
        argument = self.root.value if self.inner == 1 else multiply(self.root.value, self.inner)
        result = neurons.activated(as_affine(argument), self.activation, whole=True)
        scaled = result if self.outer == 1 else multiply(result, self.outer)
        shifted = add(scaled, np.array(self.shift)) if self.shift else scaled
        return replace(as_affine(shifted), dtype=dtype)


def recognised(formula: Formula, roundoff: float) -> Match | None:
    """The activation that a formula spells, if its constants were rounded to `roundoff`.

    A formula that was lowered and has one variable operand is no better as one layer.
    """
    if formula.dtype.kind == "b":
        return None
    if len(formula.variables) < 2 and not isinstance(formula.value, Refused):
        return None
    tolerance = _ROUNDINGS * roundoff
    for root in formula.roots:
        steps = formula.steps(root)
        if not isinstance(root.value, Affine) or not any(step.is_curved for step in steps):
            continue
        matches = [match for inner in _scales(steps) for match in _fits(formula, root, inner)]
        close = [match for match in matches if match.misfit <= tolerance]
        for match in sorted(close, key=lambda match: (max(match.misfit, EXACT), match.shift != 0)):
            points = _with_crossings(formula, root, _GRID / match.inner)
            misfit = _misfit(match, points * match.inner, formula.trace(root, points)[formula])
            if misfit <= tolerance:
                return replace(match, misfit=misfit)
    return None


def _scales(steps: list[Formula]) -> list[float]:
    """The candidates for b. A shifted argument needs none, as it is a root of its own."""
    scales = [1.0]
    for step in steps:
        number = next((o for o in step.operands if not isinstance(o, Formula)), 0.0)
        if step.kind in ("Mul", "Div") and 0 < abs(number) < np.inf:
            scales.append(abs(number if step.kind == "Mul" else 1 / number))
    return [sign * scale for scale in dict.fromkeys(scales) for sign in (1, -1)]


def _fits(formula: Formula, root: Formula, inner: float) -> Iterator[Match]:
    """Each activation, stretched and shifted to meet the formula at the anchors."""
    centre, right, left = formula.trace(root, _ANCHORS / inner)[formula]
    if not np.isfinite([centre, right, left]).all() or right == centre:
        return
    values = formula.trace(root, _GRID / inner)[formula]
    alpha = _tidy((centre - left) / (right - centre) * _ANCHORS[1])
    for activation in (*_ACTIVATIONS, elu(alpha)):
        own_centre, own_right, _ = activation.values(_ANCHORS)
        outer = _tidy((right - centre) / (own_right - own_centre))
        shift = centre - outer * own_centre
        shift = 0.0 if abs(shift) < EXACT * abs(outer) else _tidy(shift)
        match = Match(root, inner, activation, outer, shift)
        yield replace(match, misfit=_misfit(match, _GRID, values))


def _tidy(number: float) -> float:
    """Without the last bits' noise, which differs between platforms and would reach the digest."""
    single = float(np.float32(number))
    return single if abs(single - number) <= 1e-13 * abs(number) else float(f"{number:.13g}")


def _misfit(match: Match, arguments: Floats, values: Floats) -> float:
    own = match.activation.values(arguments)
    errors = np.abs((values - match.shift) / match.outer - own) / np.maximum(np.abs(own), 1.0)
    counted = np.isfinite(values) | (np.abs(arguments) < _OVERFLOW)
    return float(np.nan_to_num(errors[counted], nan=np.inf).max())


def _with_crossings(formula: Formula, root: Formula, points: Floats) -> Floats:
    """With the points at which a step changes sign, or two operands change order, and those just
    beside them. That is where a kink, a jump or a narrow bump could hide between the others."""
    points = np.sort(points)
    for _ in range(3):
        values, found = formula.trace(root, points), [points]
        for step in formula.steps(root):
            operands = [values[o] if isinstance(o, Formula) else o for o in step.operands]
            for gap in (values[step], *(a - b for a, b in combinations(operands, 2))):
                gaps = np.broadcast_to(gap, points.shape)
                at = np.flatnonzero((gaps[:-1] != 0) & (gaps[:-1] * gaps[1:] <= 0))
                share = gaps[at] / (gaps[at] - gaps[at + 1])
                width = points[at + 1] - points[at]
                found += [points[at] + (share + beside) * width for beside in (-1e-6, 0.0, 1e-6)]
        points = np.unique(np.concatenate(found))
        points = points[np.isfinite(points)]
    return points
