"""Holds the calls of a network to the domain that the problem declares for it.

The box is held by the bounds of a call's input columns, when the problem is solved. The hull is
held by constraints, which are added here, or left to the solver if they would be too large.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from relumip import limits
from relumip.arrays import Floats, Mask
from relumip.domains.choose import domain_title
from relumip.domains.hull import Facets, Hull
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.mixtures import Mixtures
from relumip.problem.draft import Draft
from relumip.problem.model import Held, Label
from relumip.problem.ranges import Ranges
from relumip.problem.surrogate import input_name
from relumip.problem.syntax import Mistake, shortened
from relumip.problem.values import Linear

_ROUNDING = 1e-12
#: Another order of the arguments is sought for up to this many.
_REORDERED = 100
#: With more vertices than this, weights are added as the solver needs them.
_MANY_WEIGHTS = 300
#: With so many calls that are held in that way, it pays to drop needless samples first.
_MANY_CALLS = 8


@dataclass(eq=False)
class Holder:
    """A network's `hold`. `place` is that of its `domain`."""

    name: str
    input_names: tuple[str, ...]
    domain: Domain
    hull: Hull | None
    place: str
    ranges: Ranges
    _n_entries: int = 0
    _helds: list[Held] = field(default_factory=list)

    def __call__(self, draft: Draft, columns: Sequence[int]) -> Held | None:
        own = self.ranges.of(draft, columns)
        if not _meet(own, self.domain.inputs).all():
            raise self._missed(own, _texts(draft, columns))
        if self.hull is None:
            return None
        known = self.ranges.constants
        constants = {i: known[column] for i, column in enumerate(columns) if column in known}
        region = self.hull.region(constants, draft.run)
        call = self._call(_texts(draft, columns))
        if region is None:
            given = ", ".join(
                f"{input_name(self.input_names, i)} = {value:.7g}" for i, value in constants.items()
            )
            raise Mistake(
                f"{call} has {shortened(given)}, which together are outside the hull of the "
                f"samples in {self.domain.source}; change them, or use `trust: box`"
            )
        outer, draft.label = draft.label, Label(f"the domain of {call}", self.place, is_hull=True)
        held = None
        if isinstance(region, Facets):
            self._count(region.matrix.size)
            _add_facets(draft, columns, region)
        elif len(region.samples) <= _MANY_WEIGHTS:
            self._count(region.samples.size)
            _add_weights(draft, columns, region.samples)
        else:
            _add_stand_in(draft, columns, region)
            held = Held(draft.label, region)
            self._helds.append(held)
            if len(self._helds) >= _MANY_CALLS:
                for earlier in self._helds if len(self._helds) == _MANY_CALLS else [held]:
                    earlier.mixtures = self.hull.thinned(earlier.mixtures, draft.run)
        draft.label = outer
        return held

    def _call(self, arguments: Sequence[str]) -> str:
        return f"{self.name}({shortened(', '.join(arguments))})"

    def _count(self, n_entries: int) -> None:
        self._n_entries += n_entries
        if self._n_entries > limits.TERMS:
            raise Mistake(
                f"the hull takes {n_entries:,} numbers for each call, and the calls together "
                f"exceed the limit of {limits.TERMS:,}; use fewer samples, or `trust: box`"
            )

    def _missed(self, own: Bounds, arguments: Sequence[str]) -> Mistake:
        box = self.domain.inputs
        i = int(_meet(own, box).argmin())
        found = arguments[i]
        if found != (reach := _interval(own.lower[i], own.upper[i])):
            found += f", which is {reach},"
        remedy = "change the argument or its bounds, and check its unit"
        if order := _fitting_order(own, box):
            remedy = f"are they swapped? {self._call([arguments[k] for k in order])} would fit"
        title = domain_title(self.domain)
        if not title.startswith("the "):
            title = f"the domain {title}"
        return Mistake(
            f"{self.name} is given {found} as its {_role(self.input_names, i)}, but "
            f"{title} has that {_interval(box.lower[i], box.upper[i])}; {remedy}"
        )


def _add_facets(draft: Draft, columns: Sequence[int], facets: Facets) -> None:
    ends = facets.sides.lower.tolist(), facets.sides.upper.tolist()
    for row, lower, upper in zip(facets.matrix.tolist(), *ends, strict=True):
        weights = {column: weight for column, weight in zip(columns, row, strict=True) if weight}
        draft.add_constraint(Linear(weights, -upper), lower == upper, True, None)
        if -math.inf < lower < upper:
            draft.add_constraint(Linear(weights, -lower), True, False, None)


def _add_weights(draft: Draft, columns: Sequence[int], samples: Floats) -> None:
    """x - origin = w @ (samples - origin), with sum(w) = 1 and w >= 0.

    A row's tolerance follows its terms. With the origin just outside the samples' box, those are
    never all near 0, nor far larger than the box.
    """
    label = Label(f"a sample's weight in {draft.label.name}", draft.label.place)
    weights = [draft.add_hidden_variable(label, 0.0, 1.0, False) for _ in samples]
    draft.add_constraint(Linear(dict.fromkeys(weights, 1.0), -1.0), True, True, None)
    for column, values in zip(columns, samples.T, strict=True):
        width = float(np.ptp(values))
        origin = float(values.min()) - width / 4
        terms = dict(zip(weights, (origin - values).tolist(), strict=True)) if width else {}
        draft.add_constraint(Linear({column: 1.0, **terms}, -origin), True, True, None)


def _add_stand_in(draft: Draft, columns: Sequence[int], mixtures: Mixtures) -> None:
    """A row on all the inputs, which the whole box meets with room to spare."""
    varying = np.array(columns)[mixtures.varies].tolist()
    weights = dict(zip(varying, mixtures.scales.tolist(), strict=True))
    limit = float(mixtures.offsets.sum()) + len(varying)
    draft.add_constraint(Linear(weights, -limit), False, True, None)


def _meet(own: Bounds, box: Bounds) -> Mask:
    room = box.widened(_ROUNDING * box.size)
    return (own.lower <= room.upper) & (own.upper >= room.lower)


def _fitting_order(own: Bounds, box: Bounds) -> list[int]:
    """The arguments in the nearest order in which each meets its input's range, if there is one."""
    from scipy.optimize import linear_sum_assignment

    if (size := len(box)) > _REORDERED:
        return []
    fits = _meet(own, Bounds(box.lower[:, None], box.upper[:, None]))
    inputs, order = linear_sum_assignment(np.where(fits, 1 - np.eye(size), size + 1))
    return order.tolist() if fits[inputs, order].all() else []


def _texts(draft: Draft, columns: Sequence[int]) -> list[str]:
    return [draft.text(Linear({column: 1.0})) for column in columns]


def _role(names: Sequence[str], position: int) -> str:
    return f"input '{names[position]}'" if names else input_name(names, position)


def _interval(low: float, high: float) -> str:
    if low == high:
        return f"{low:.7g}"
    if math.isinf(high - low):
        return f"at least {low:.7g}" if high == math.inf else f"at most {high:.7g}"
    return f"within [{low:.7g}, {high:.7g}]"
