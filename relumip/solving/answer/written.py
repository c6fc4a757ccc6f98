"""The MILP as a file for other solvers, with warnings of what they may get wrong in it.

The file is exact. But it is in the user's units and has the whole of each range, whereas other
solvers' tolerances are absolute.
"""

from dataclasses import replace

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.model import Model
from relumip.milp.write import sense_notice, write_model
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.solving.options import Options
from relumip.solving.prepare.derive import widest_variable
from relumip.solving.prepare.hulls import with_weights
from relumip.solving.prepare.known import Known
from relumip.solving.prepare.sizes import natural_units, wideness
from relumip.solving.search.assemble import assemble, linear_part, names

#: A binary may be 1e-5 off, so a big-M over this many natural units lets 1% of one through.
_WIDE = 1e3
#: A row may be 1e-6 off. That is 1% of the first size, and near the rounding of the second.
_SMALL, _LARGE = 1e-4, 1e8
_ROUNDING = 1e-13
#: HiGHS drops coefficients up to this size.
_DROPPED = 1e-9
_NAMED = 3


def write_milp(problem: Problem, options: Options, run: Run, known: Known) -> None:
    path = options.write
    if path is None:
        return
    assembly = assemble(problem, known)
    assembly = replace(assembly, model=with_weights(assembly.model, problem))
    write_model(assembly.model, path, *names(problem, assembly), maximize=problem.maximize)
    if notice := sense_notice(path, maximize=problem.maximize):
        run.warn(notice)
    units = _units(problem, known)
    causes = [_wide_ranges(problem, known, units), _odd_units(problem, known, units)]
    for cause in filter(None, causes if any(causes) else [_lost_terms(assembly.model)]):
        run.warn(f"other solvers may get {path} wrong at their default tolerances, as {cause}")


def _units(problem: Problem, known: Known) -> Floats:
    """Natural units near the origin. Outside the networks, the rows' constants set a scale too."""
    columns, linear = known.columns, problem.linear
    origin = columns.nearest_zero
    units = natural_units(problem, linear_part(problem, known), origin)
    entries = linear.matrix.tocoo()
    least = np.full(len(columns), np.inf)
    for sides in (linear.rows.lower, linear.rows.upper):
        with np.errstate(divide="ignore", invalid="ignore"):
            amounts = np.abs(sides[entries.row] / entries.data)
        # A constant as large as the range may be what stands for "no limit".
        telling = (amounts > 0) & (amounts < 0.9 * columns.size[entries.col])
        np.minimum.at(least, entries.col[telling], amounts[telling])
    for batch in problem.batches:
        if batch.calls[0].source is not None:
            least[batch.inputs] = np.inf
    return np.where(np.isfinite(least), np.maximum(units, least), units)


def _wide_ranges(problem: Problem, known: Known, units: Floats) -> str:
    widths = wideness(problem, known.columns, units)
    wide = np.argsort(-widths, kind="stable")[: np.count_nonzero(widths > _WIDE)]
    if not len(wide):
        return ""
    blamed = [widest_variable(problem, known.columns, int(j)) for j in wide[: 10 * _NAMED]]
    return (
        "wide ranges make its big-Ms too large; "
        f"give tighter bounds to {_listing(problem, np.array(blamed))}"
    )


def _odd_units(problem: Problem, known: Known, units: Floats) -> str:
    """Of the user's variables and the networks' outputs in use. Other columns follow from them."""
    columns, linear = known.columns, problem.linear
    visible = np.arange(len(columns)) < problem.n_variables
    for batch in problem.batches:
        visible[batch.outputs] = batch.calls[0].source is not None
    # A column that the rows fix, or a call with fixed inputs, keeps a width from rounding alone.
    free = columns.width > _ROUNDING * np.maximum(1.0, np.nan_to_num(columns.size, posinf=1.0))
    judged = problem.is_used & visible & free & ~linear.integer
    small = np.flatnonzero(judged & (columns.size < _SMALL))
    large = np.flatnonzero(judged & (np.minimum(units, columns.size) > _LARGE))
    advice = [
        f"{_listing(problem, odd)} in a {unit} unit"
        for odd, unit in ((small, "smaller"), (large, "larger"))
        if len(odd)
    ]
    return f"some values are far from 1 in size; measure {', and '.join(advice)}" if advice else ""


def _lost_terms(model: Model) -> str:
    entries = model.matrix.tocoo()
    sizes = np.abs(entries.data)
    tiny = (sizes > 0) & (sizes <= _DROPPED)
    reach = np.nan_to_num(model.columns.size[entries.col[tiny]], posinf=_LARGE)
    if not np.any(sizes[tiny] * reach > _SMALL) and not np.any(sizes >= 1 / _DROPPED):
        return ""
    return (
        f"its coefficients range from {sizes[sizes > 0].min():.0e} to {sizes.max():.0e}; "
        "rescale the constraints or the networks that have the extreme ones"
    )


def _listing(problem: Problem, columns: Indices) -> str:
    """The first column of each declaration, with its place."""
    firsts: dict[tuple[str, str], str] = {}
    for label in (problem.column_labels[column] for column in columns):
        family = label.name.partition("[")[0]
        firsts.setdefault((family, label.place), f"{label.name} ({label.place})")
    listed = list(firsts.values())
    return ", ".join(listed[:_NAMED]) + (" and others" if len(listed) > _NAMED else "")
