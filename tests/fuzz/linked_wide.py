"""Gives a linked problem bounds of 1e6 to 1e12 that do not bind, and small limits under `implies`.

Only the file has those bounds. The model, by which the answer is judged, is without them.
"""

from dataclasses import replace

import numpy as np

from tests.fuzz.linked_model import Sum

_SHARE = 0.4
#: Ways in which the limited variables take part, with their chances.
_WAYS = {
    "signed": 0.3,  # the lower bound is wide too
    "sloped": 0.3,  # the limits follow a call's input
    "late": 0.25,  # they are switched by the block before
    "linked": 0.3,  # the variable is in one of the problem's own rows
}


def widen(problem, seed):
    """Changes a share of the problems, and writes them again. Returns whether this is one."""
    rng = np.random.default_rng([seed, 4])
    if rng.random() >= _SHARE:
        return False
    ways = {way for way, chance in _WAYS.items() if rng.random() < chance}
    model = problem.model
    _add_limits(model, ways, rng)
    for name, family in model.variables.items():
        column, *_ = family.values()
        wide = float(rng.choice([1, 1, 3.7])) * 10.0 ** int(rng.choice([6, 9, 11, 12]))
        wide = min(max(wide, 1e3 * column.unit), 1e12)
        ends = np.array([column.low, column.high])
        if name == "extra":
            ends = np.array([-np.inf if "signed" in ways else 0.0, np.inf])
        elif name == "made":  # which equals a product or 0
            ends = np.array([-np.inf, np.inf])
        if name == "extra" or rng.random() < 0.5:
            model.declared[name] = np.clip(ends * column.unit, -wide, wide).tolist()
    problem.features -= {"big_m"}
    problem.features |= {"wide bounds", *ways}
    problem.write()
    return True


def _add_limits(model, ways, rng):
    """Beside each call, an `extra` that earns, up to a limit for each value of a binary.

    The planted point holds with every `extra` at 0.
    """
    unit = 10.0 ** int(rng.integers(-5, 1))
    n_rows = len(model.rows)
    switches = []
    for k, (_, arguments, outputs) in enumerate(model.calls[:7]):
        column = next(iter(arguments[0].terms))
        setting = Sum({column: 1 / column.high})
        switches.append(model.binary("switch", k, 1))
        model.hold(setting, "<=", 0.5 + switches[-1])
        model.cost += round(rng.uniform(0, 0.3), 2) * switches[-1]
        switch = switches[max(k - 1, 0) if "late" in ways else k]
        extra = model.variable("extra", k, (-1 if "signed" in ways else 0, 1), 0, unit)
        model.cost -= round(rng.uniform(-0.5, 1.5), 2) * extra
        for when in (switch, 1 - switch):
            limit = round(rng.uniform(0.05, 0.6), 2) + 0.25 * ("sloped" in ways) * setting
            model.hold(extra, "<=", limit, unit, when)
            if "signed" in ways:
                model.hold(extra, ">=", -round(rng.uniform(0, 0.5), 1), unit, when)
        if "linked" in ways:
            _add_to_a_row(model.rows, n_rows, extra, {column, *outputs}, rng)


def _add_to_a_row(rows, n_rows, extra, columns, rng):
    """To one of the first `n_rows` that always holds and has one of the columns, if any."""
    numbers = [k for k in range(n_rows) if not columns.isdisjoint(rows[k].excess.terms)]
    numbers = [k for k in numbers if rows[k].when is None]
    if numbers:
        k = rng.choice(numbers)
        rows[k] = replace(rows[k], excess=rows[k].excess + float(rng.choice([-1, 1])) * extra)
