"""Puts a solution into a Pyomo model, and has Pyomo itself judge it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression

from relumip.api.hosts.pyomo_embedded import Embedded
from relumip.arrays import Floats
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.solving.prepare.sizes import FEASIBLE
from relumip.text.listing import listing

#: The share of a row's size that it may be off by: the first check's, with room for rounding.
_ALLOWED = 4 * FEASIBLE
_LEAST = 1e-9


def set_values(variables: Iterable[Any], values: Iterable[float | None]) -> None:
    for variable, value in zip(variables, values, strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def fill_networks(embeddings: Sequence[Embedded], run: Run) -> None:
    """Every input has its value already, so the order does not matter."""
    outdated = []
    for embedding in embeddings:
        inputs = _inputs(embedding)
        embedding.fill(inputs.tolist())
        box = embedding.box
        if not box.widened(_ALLOWED * box.size).covers(Bounds.at(inputs)):
            outdated.append(embedding)
    if outdated:
        names = listing([own.block.name for own in outdated], 3)
        run.warn(
            f"the solution is outside the bounds that {names} had when embedded, so the rows "
            "there do not hold. Before you give the model to another solver, replace each such "
            f"block: {outdated[0].renewal}"
        )


def value_of(expression: Any) -> float | None:
    """None where it has none, as with log(0) or a variable without a value."""
    try:
        value = float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def wrong_output(embeddings: Iterable[Embedded], sizes: Mapping[str, float]) -> str:
    """Which output is not the network's at Pyomo's values of the inputs, or an empty text."""
    for embedding in embeddings:
        [expected] = embedding.call.source.network.evaluate(_inputs(embedding)[None])
        for output, value in zip(embedding.outputs, expected.tolist(), strict=True):
            if not abs(output.value - value) <= _LEAST + _ALLOWED * sizes[output.name]:
                return f"{output.name} is {output.value}, but its network gives {value}"
    return ""


def _inputs(embedding: Embedded) -> Floats:
    return np.array([pyo.value(own) for own in embedding.call.inputs], dtype=float)


def broken_constraint(constraints: Iterable[Any], sizes: Mapping[str, float], run: Run) -> str:
    """What the model's values break, or an empty text. `sizes` are those of the rows' terms."""
    for constraint in constraints:
        if (relation := constraint.expr) is None:
            continue
        sides = [side for side in relation.args if not _is_open(side)]
        for left, right in pairwise(map(value_of, sides)):
            if left is None or right is None:
                _warn_of_no_value(constraint, run)
                break
            excess = abs(left - right) if isinstance(relation, EqualityExpression) else left - right
            if excess > _LEAST + _ALLOWED * max(abs(left), sizes.get(constraint.name, 0.0)):
                return f"Pyomo finds that the solution breaks {constraint.name} by {excess:.3g}"
    return ""


def wrong_objective(objectives: Iterable[Any], expected: float, size: float, run: Run) -> str:
    for objective in objectives:
        if (found := value_of(objective)) is None:
            _warn_of_no_value(objective, run)
        elif abs(found - expected) > _LEAST + _ALLOWED * size:
            return f"Pyomo finds that {objective.name} is {found}, and not {expected}"
    return ""


def _warn_of_no_value(component: Any, run: Run) -> None:
    """A root's argument may be just under 0, and the exp in a sigmoid may overflow."""
    run.warn(f"Pyomo cannot evaluate {component.name} at the solution, so only relumip checked it")


def _is_open(side: Any) -> bool:
    if side is None:
        return True
    return not pyo.is_potentially_variable(side) and math.isinf(pyo.value(side))
