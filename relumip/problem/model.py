"""A problem after expansion: columns, linear rows and network calls."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, Mask
from relumip.importer.imported import Imported
from relumip.milp.model import Model
from relumip.network.activation import Activation
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.network.mixtures import Mixtures
from relumip.network.terms import term_of
from relumip.problem.surrogate import Surrogate
from relumip.problem.values import Index, element_name
from relumip.text.document import Value

_NOISE = 1e-9
#: A hull remembers the samples of about this many mixes.
_MIXES = 3


@dataclass(frozen=True, slots=True)
class Label:
    """What the user calls a column, row or call (`choke[3,A]`), and its `file:line`."""

    name: str
    place: str
    #: Whether the row holds a call to its hull, and so is none of the user's named constraints.
    is_hull: bool = False
    #: For a hidden binary of an `or` or a condition: its constraint, and its place in its choice.
    choice: tuple[str, int] | None = None


@dataclass(eq=False)
class Held:
    """A call is held to a hull with too many vertices for a weight on each.

    In the problem, one row with this `label` stands for it, and cuts nothing off. The solver takes
    samples as it needs them, starting with the `recent` ones.
    """

    label: Label
    mixtures: Mixtures
    recent: list[int] = field(default_factory=list)

    def remember(self, samples: list[int]) -> None:
        most = max(len(samples), _MIXES * (len(self.mixtures.box) + 1))
        self.recent[:] = list(dict.fromkeys(samples + self.recent))[:most]


@dataclass(frozen=True, eq=False)
class Call:
    """The columns `outputs` equal `network` at the columns `inputs`, which are all different.

    `source` is None where the network is an `abs`, `min`, `max` or a term. `domain` is that of
    the file beside the network: the input columns are held to it.
    """

    label: Label
    network: Network
    inputs: Indices
    outputs: Indices
    source: Imported | None = None
    domain: Domain | None = None
    #: What the problem file declares, if the call is of a network's file.
    surrogate: Surrogate | None = None
    held: Held | None = None

    @property
    def ends(self) -> Indices:
        return np.concatenate([self.inputs, self.outputs])

    @cached_property
    def term(self) -> Activation | None:
        """The product or the curve, if the call is a term of the problem's own."""
        return term_of(self.network) if self.source is None else None


class Switch(NamedTuple):
    """It is on where the column `binary` has this value."""

    binary: int
    value: int


@dataclass(frozen=True, eq=False)
class Maximum:
    """`column` is the largest entry of `matrix @ x + constants`; with one row, just that value.

    With a `switch`, that value is one column's, and `column` is 0 while the switch is off. The row
    `tie` of the problem holds it while the switch is on, and the next row while it is off.
    """

    column: int
    matrix: sparse.csr_array
    constants: Floats
    switch: Switch | None = None
    tie: int = -1


@dataclass(frozen=True, eq=False)
class Batch:
    """Calls of one network, none of which needs another's outputs.

    `inputs` and `outputs` have a row of column numbers for each call.
    """

    calls: tuple[Call, ...]
    inputs: Indices
    outputs: Indices

    @classmethod
    def of(cls, calls: Sequence[Call]) -> "Batch":
        inputs = np.array([call.inputs for call in calls])
        outputs = np.array([call.outputs for call in calls])
        return cls(tuple(calls), inputs, outputs)


@dataclass(frozen=True, eq=False)
class _Maxima:
    """Maxima with their rows stacked. Those of `columns[k]` begin at row `starts[k]`."""

    columns: Indices
    starts: Indices
    matrix: sparse.csr_array
    constants: Floats
    #: A row for each maximum: its switch, or -1 twice.
    switches: Indices

    @classmethod
    def of(cls, maxima: Sequence[Maximum]) -> "_Maxima":
        return cls(
            columns=np.array([step.column for step in maxima]),
            starts=np.cumsum([0, *(len(step.constants) for step in maxima[:-1])]),
            matrix=sparse.vstack([step.matrix for step in maxima], format="csr"),
            constants=np.concatenate([step.constants for step in maxima]),
            switches=np.array([step.switch or (-1, -1) for step in maxima]),
        )

    def largest(self, pieces: Floats, values: Floats) -> Floats:
        """The maxima of these pieces, or 0 where `values` switch them off.

        Both have a row for each piece or column, and may have a column for each of several points.
        """
        binaries, wanted = self.switches.T
        is_on = (binaries < 0) | (np.rint(values[binaries].T) == wanted)
        return np.where(is_on.T, np.maximum.reduceat(pieces, self.starts), 0.0)


@dataclass(frozen=True, eq=False)
class _Grouping:
    definitions: tuple[Call | Maximum, ...] = ()

    @cached_property
    def groups(self) -> tuple[Batch | _Maxima, ...]:
        """The definitions in groups, each of which needs only the groups before it.

        A column's depth is (the calls in the longest chain that leads to it, the maxima in a chain
        since then). Calls wait for all maxima of their stage, which keeps their batches whole.
        """
        depths: dict[int, tuple[int, int]] = {}
        calls: dict[tuple[int, ...], list[Call]] = defaultdict(list)
        maxima: dict[tuple[int, int], list[Maximum]] = defaultdict(list)
        for step in self.definitions:
            needed = (step.inputs if isinstance(step, Call) else step.matrix.indices).tolist()
            stage, level = max([depths.get(column, (0, 0)) for column in needed], default=(0, 0))
            if isinstance(step, Call):
                calls[stage + 1, id(step.network), id(step.source), id(step.domain)].append(step)
                depths.update(dict.fromkeys(step.outputs.tolist(), (stage + 1, 0)))
            else:
                maxima[stage, level + 1].append(step)
                depths[step.column] = stage, level + 1
        placed: list[tuple[tuple[int, int], Batch | _Maxima]] = [
            *(((key[0], 0), Batch.of(steps)) for key, steps in calls.items()),
            *((depth, _Maxima.of(steps)) for depth, steps in maxima.items()),
        ]
        return tuple(group for _, group in sorted(placed, key=lambda pair: pair[0]))

    def fill(self, values: Floats, evaluate: Callable[[Call, Floats], Floats]) -> None:
        """Set the columns that are defined here."""
        for group in self.groups:
            if isinstance(group, Batch):
                values[group.outputs] = evaluate(group.calls[0], values[group.inputs])
            else:
                pieces = group.matrix @ values[: group.matrix.shape[1]] + group.constants
                values[group.columns] = group.largest(pieces, values)


@dataclass(frozen=True, eq=False)
class _Listed:
    """Variables with listed values, which hidden integers define. Each integer has an entry.

    At 1 it adds its weight to the variable's constant. One that is alone counts steps.
    """

    variables: Indices
    hidden: Indices
    weights: Floats
    constants: Floats
    is_alone: Mask

    @classmethod
    def of(cls, steps: Sequence[Maximum]) -> "_Listed":
        stacked = _Maxima.of(steps)
        counts = np.diff(stacked.matrix.indptr)
        return cls(
            variables=np.repeat(stacked.columns, counts),
            hidden=stacked.matrix.indices,
            weights=stacked.matrix.data,
            constants=np.repeat(stacked.constants, counts),
            is_alone=np.repeat(counts == 1, counts),
        )

    def follow(self, values: Floats) -> None:
        """Where a variable has exactly one of its values, as in a start, its integers say so."""
        given = values[self.variables]
        counts = np.rint((given - self.constants) / self.weights)
        is_exact = self.weights * counts + self.constants == given
        is_exact &= self.is_alone | (counts == 1)
        is_set = np.isin(self.variables, self.variables[is_exact])
        values[self.hidden[is_set]] = np.where(is_exact, counts + 0.0, 0.0)[is_set]


@dataclass(frozen=True, eq=False)
class Quantity:
    """A variable or a named expression, as it is declared. Without sets, its one index is ()."""

    name: str
    kind: Literal["variable", "expression"]
    sets: tuple[str, ...]
    unit: str | None
    description: str | None
    indices: tuple[Index, ...]

    @property
    def element_names(self) -> list[str]:
        return [element_name(self.name, index) for index in self.indices]


@dataclass(frozen=True, eq=False)
class Reported:
    """The elements of the named expressions, in order, are `matrix @ x + constants`.

    x is the problem's columns, and then those that only a report needs, from `definitions`.
    """

    matrix: sparse.csr_array
    constants: Floats
    definitions: tuple[Call | Maximum, ...]

    def values(self, point: Floats) -> Floats:
        values = np.zeros(self.matrix.shape[1])
        values[: len(point)] = point
        with np.errstate(all="ignore"):  # nothing holds these terms to their domains
            _Grouping(self.definitions).fill(values, evaluated)
            return np.asarray(self.matrix @ values + self.constants + 0.0)


def evaluated(call: Call, inputs: Floats) -> Floats:
    """NaN where a term is not defined. Just under 0, a root's argument is taken as 0."""
    term = call.term
    if term is None or term.name not in ("log", "power"):
        return call.network.evaluate(inputs)
    if term.name == "log":
        return np.asarray(np.log(inputs))
    is_noise = (inputs < 0) & (inputs > -_NOISE) & (not float(term.parameter).is_integer())
    return np.asarray(np.where(is_noise, 0.0, inputs) ** term.parameter)


@dataclass(frozen=True, eq=False)
class Problem:
    """The model `linear`, with network calls among its columns and conditions on its rows.

    The first `n_variables` columns are the solver's free choices: the user's `n_declared`
    variables, and then hidden ones, such as the binary of an `or`. The first `n_constraints` rows
    are the user's constraints. The other columns follow from the variables by `definitions`, in
    that order; the other rows tie them down. A row with `conditions[row] >= 0` need only hold
    where that binary column equals `condition_values[row]`.

    `linear` always minimises: for `maximize` its cost and offset are the user's, negated.
    """

    path: Path
    linear: Model
    maximize: bool
    n_declared: int
    n_variables: int
    n_constraints: int
    column_labels: tuple[Label, ...]
    row_labels: tuple[Label, ...]
    conditions: Indices
    condition_values: Indices
    definitions: tuple[Call | Maximum, ...]
    options: Value | None
    files: tuple[Path, ...]
    #: The variables and then the named expressions, in the file's order.
    quantities: tuple[Quantity, ...] = ()
    #: The intervals that a variable with gaps in its range may lie in, by its name.
    allowed: Mapping[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    reported: Reported | None = None
    #: A field, so that copies made by `replace` share it while they share their definitions.
    _grouping: _Grouping = field(default=_Grouping(), repr=False)

    def __post_init__(self) -> None:
        if self._grouping.definitions is not self.definitions:
            object.__setattr__(self, "_grouping", _Grouping(self.definitions))

    @cached_property
    def calls(self) -> tuple[Call, ...]:
        """The calls, each after those that its inputs are defined by."""
        return tuple(step for step in self.definitions if isinstance(step, Call))

    @cached_property
    def hulls(self) -> tuple[tuple[Call, Held], ...]:
        """The hulls that the rows only stand for. One is dropped by opening its row's ends."""
        pairs = [(call, call.held) for call in self.calls if call.held is not None]
        rows = np.flatnonzero(np.isfinite(self.linear.rows.upper)).tolist() if pairs else []
        labels = {self.row_labels[row] for row in rows}
        return tuple((call, held) for call, held in pairs if held.label in labels)

    @property
    def groups(self) -> tuple[Batch | _Maxima, ...]:
        """The definitions in groups, each of which needs only the groups before it."""
        return self._grouping.groups

    @cached_property
    def batches(self) -> tuple[Batch, ...]:
        """The calls in batches, each after those that its inputs are defined by."""
        return tuple(group for group in self.groups if isinstance(group, Batch))

    @cached_property
    def is_input(self) -> Mask:
        """The columns that some call reads."""
        is_input = np.zeros(self.linear.n_columns, dtype=bool)
        for batch in self.batches:
            is_input[batch.inputs] = True
        return is_input

    @property
    def is_used(self) -> Mask:
        """The columns that the cost, a row or a call reads."""
        is_used: Mask = self.is_input | (self.linear.cost != 0)
        is_used[self.linear.matrix.indices] = True
        return is_used

    def applies(self, values: Floats) -> Mask:
        """The rows that must hold at a point: those whose condition is met, or that have none."""
        is_met: Mask = values[self.conditions] == self.condition_values
        return is_met | (self.conditions < 0)

    @cached_property
    def _listed(self) -> _Listed | None:
        maxima = (step for step in self.definitions if isinstance(step, Maximum))
        steps = [step for step in maxima if step.column < self.n_declared]
        return _Listed.of(steps) if steps else None

    def complete(self, variables: Floats, evaluate: Callable[[Call, Floats], Floats]) -> Floats:
        """All columns from the variables, the hidden ones included.

        `evaluate` gets a batch's first call and a row of inputs for each of its calls, and gives a
        row of outputs for each.
        """
        values = np.zeros(self.linear.n_columns)
        values[: self.n_variables] = variables
        if self._listed is not None:
            self._listed.follow(values)
        self._grouping.fill(values, evaluate)
        return values

    def expression_values(self, values: Floats) -> dict[str, float | None]:
        """Each element of the named expressions at a completed point; None where it has none."""
        if self.reported is None:
            return {}
        expressions = [own for own in self.quantities if own.kind == "expression"]
        names = [name for own in expressions for name in own.element_names]
        found = zip(names, self.reported.values(values).tolist(), strict=True)
        return {name: value if math.isfinite(value) else None for name, value in found}
