"""Variables whose values have gaps, held by hidden integers."""

from collections.abc import Sequence

from relumip.problem.draft import Draft
from relumip.problem.model import Label
from relumip.problem.values import Linear, spelt

#: Evenly spaced values that rounding keeps from being exactly v + k * step get a binary each up to
#: this count, so that they are reported as written. More are too many for a block to enumerate.
_FEW_VALUES = 8
_ROUNDING = 1e-14


def add_listed(draft: Draft, label: Label, values: Sequence[float]) -> int:
    """A variable that takes one of these ascending values.

    If they are evenly spaced, x = first + k * step with an integer k. Else x = sum of v z, with a
    binary z for each value v, and sum of z = 1.
    """
    draft.allowed[label.name] = tuple((value, value) for value in values)
    first, last, n_steps = values[0], values[-1], len(values) - 1
    step = (last - first) / n_steps if n_steps else 1.0
    error = max(abs(first + k * step - value) for k, value in enumerate(values))
    if not error and step == 1 and first.is_integer():
        return draft.add_variable(label, first, last, True)
    column = draft.add_variable(label, first, last, False)
    if not n_steps:
        return column
    if not error or (len(values) > _FEW_VALUES and error <= _ROUNDING * max(-first, last)):
        count = draft.add_hidden_variable(_beside(label, "step"), 0, n_steps, True)
        draft.equate(column, Linear({count: step}, first))
        return column
    binaries = {
        draft.add_hidden_variable(_beside(label, f"is {spelt(value)}"), 0, 1, True): value
        for value in values
        if value
    }
    draft.label = label
    draft.add_rule(Linear(dict.fromkeys(binaries, 1.0), -1.0), 0 not in values, True, None)
    draft.equate(column, Linear(binaries))
    return column


def add_semicontinuous(draft: Draft, label: Label, lower: float, upper: float) -> int:
    """A variable that is 0, or within its bounds: lower z <= x <= upper z, with a binary z.

    The end far from 0 is a big-M, which is derived, and so may be open.
    """
    column = draft.add_variable(label, min(lower, 0.0), max(upper, 0.0), False)
    if lower <= 0 <= upper:
        return column
    draft.allowed[label.name] = ((0.0, 0.0), (lower, upper))
    on = draft.add_hidden_variable(_beside(label, "on"), 0, 1, True)
    sign, near = (1.0, lower) if lower > 0 else (-1.0, -upper)
    draft.label = label
    draft.add_rule(Linear({column: sign, on: -near}), True, False, None)
    draft.add_rule(Linear({column: sign}), False, True, (on, 0))
    return column


def _beside(label: Label, word: str) -> Label:
    return Label(f"{label.name} {word}", label.place)
