"""What an expression can stand for."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import islice, repeat
from typing import Any

from relumip import limits
from relumip.errors import suggestion
from relumip.problem.syntax import Mistake, shortened
from relumip.text.numbers import plain_number

#: A set's member. Whole numbers are `int`s or `float`s, which compare and hash alike.
Member = float | str
Index = tuple[Member, ...]
#: The member that each index name stands for.
Scope = Mapping[str, Member]


class Text(str):
    """A parameter that is no expression, with the reason, in case it was meant as one."""

    reason = ""
    #: Whether it is clearly a number that could not be read, such as 5% or 2*b before b.
    is_meant_as_number = False
    #: Whether the parameter has numbers too, so that a word such as `off` is a name among them.
    is_among_numbers = False


@dataclass(slots=True)
class Linear:
    """A constant plus a weight on each of some columns. It is shared, and so never changed."""

    weights: dict[int, float]
    constant: float = 0.0

    def times(self, factor: float) -> "Linear":
        weights = {column: factor * weight for column, weight in self.weights.items()}
        return Linear(weights if factor else {}, factor * self.constant)

    @property
    def key(self) -> tuple[object, ...]:
        entries = self.weights.items()
        return self.constant, *(sorted(entries) if len(entries) > 1 else entries)

    @property
    def column(self) -> int | None:
        """The column that this is, if it is just one."""
        if self.constant or len(self.weights) != 1:
            return None
        [(column, weight)] = self.weights.items()
        return column if weight == 1.0 else None


Scalar = float | Linear
_ONES = repeat(1.0)
#: What writing decimals in binary, and adding them, leaves of a sum of 0, as a share of its terms.
_LEFT_OVER = math.ulp(1.0)
#: The same for weights, which are often products of several numbers.
WEIGHT_LEFT_OVER = 4 * _LEFT_OVER


def total(terms: Iterable[Scalar], signs: Iterable[float] = _ONES) -> Scalar:
    """The sum of each term times its sign. It is a number if no weight is left.

    Constants or weights that cancel, as in 0.1 + 0.2 - 0.3, give 0. A row is judged by the size of
    its terms, so no point could make up for the rounding: 1e-16 x = 0 would hold x at 0.
    """
    weights: dict[int, float] = {}
    repeated: dict[int, list[float]] = {}
    constants: list[float] = []
    for term, sign in zip(terms, signs):  # noqa: B905
        if isinstance(term, Linear):
            addend = sign * term.constant
            for column, weight in term.weights.items():
                if column not in weights:
                    weights[column] = sign * weight
                elif column in repeated:
                    repeated[column].append(sign * weight)
                else:
                    repeated[column] = [weights[column], sign * weight]
        else:
            addend = sign * term
        if addend:
            constants.append(addend)
    for column in repeated:
        weights[column] = summed(repeated[column], WEIGHT_LEFT_OVER)
    if 0.0 in weights.values():
        weights = {column: weight for column, weight in weights.items() if weight}
    constant = summed(constants) if len(constants) > 1 else constants[0] if constants else 0.0
    return Linear(weights, constant) if weights else constant


def summed(addends: Iterable[float], left_over: float = _LEFT_OVER) -> float:
    """Keeps what each addition rounds off, so that a long sum is as exact as a short one.

    Where the sum so far is within the share `left_over` of its terms, it starts again from 0.
    A difference of 1 or more always stays.
    """
    found = size = lost = 0.0
    for addend in addends:
        before = found
        found += addend
        size += abs(addend)
        if size < math.inf:  # Knuth's two-sum
            taken = found - before
            lost += (before - (found - taken)) + (addend - taken)
        if abs(found + lost) <= left_over * size < 1.0:
            found = size = lost = 0.0
    return found + lost


def linear(value: Scalar) -> Linear:
    result = value if isinstance(value, Linear) else Linear({}, value)
    if not (math.isfinite(result.constant) and all(map(math.isfinite, result.weights.values()))):
        raise Mistake("a number here is infinite, or too large; use finite numbers")
    return result


@dataclass(frozen=True)
class Members:
    """A set, in its order. A range is never written out."""

    listed: Sequence[Member] | range

    def __len__(self) -> int:
        return len(self.listed)

    def __iter__(self) -> Iterator[Member]:
        return map(float, self.listed) if isinstance(self.listed, range) else iter(self.listed)

    def __contains__(self, item: Member) -> bool:
        if isinstance(self.listed, range):
            return not isinstance(item, str) and item % 1 == 0 and int(item) in self.listed
        return item in self._unordered

    @cached_property
    def ends(self) -> tuple[Member, Member]:
        """The least and the greatest number, or the first and the last of members with names."""
        if isinstance(self.listed, range):
            return float(self.listed[0]), float(self.listed[-1])
        numbers = [float(item) for item in self.listed if not isinstance(item, str)]
        if len(numbers) < len(self.listed):
            return self.listed[0], self.listed[-1]
        return min(numbers), max(numbers)

    @cached_property
    def _unordered(self) -> frozenset[Member]:
        return frozenset(self.listed)


def span(start: int, stop: int) -> Members:
    if stop - start > limits.ROWS:
        raise Mistake(f"this set has more members than the limit of {limits.ROWS:,}")
    return Members(range(start, stop))


@dataclass(slots=True)
class Outputs:
    """The outputs of a call. They have a name each, or none has."""

    network: str
    values: Sequence[Scalar]
    names: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Family:
    """An indexed parameter, variable, expression or network, or a row of one.

    An expression's elements are functions without arguments, which give its values.
    """

    name: str
    kind: str
    n_indices: int
    elements: dict[Index, Any] = field(default_factory=dict)
    #: Whether the sets allow an index to begin so, whatever the key's condition leaves out.
    may_begin: Callable[[Index], bool] = lambda _: False
    #: The family that this is a row of.
    whole: "Family | None" = None
    _members: set[Member] = field(default_factory=set)
    #: By the number of indices given: how many elements are sorted into rows, and those rows.
    _rows: dict[int, tuple[int, dict[Index, "Family"]]] = field(default_factory=dict)

    def row(self, head: Index) -> "Family":
        """The elements whose indices begin with `head`, by the rest of their indices."""
        depth = len(head)
        if depth >= self.n_indices:
            raise self.absence(head)
        n_sorted, rows = self._rows.get(depth, (0, {}))
        if n_sorted < len(self.elements):
            for index, item in islice(self.elements.items(), n_sorted, None):
                if index[:depth] not in rows:
                    rows[index[:depth]] = self._empty_row(index[:depth])
                rows[index[:depth]].elements[index[depth:]] = item
            self._rows[depth] = len(self.elements), rows
        if head in rows:
            return rows[head]
        if self.may_begin(head):
            return self._empty_row(head)
        raise self.absence(head)

    def _empty_row(self, head: Index) -> "Family":
        name, n_left = element_name(self.name, head), self.n_indices - len(head)
        return Family(name, self.kind, n_left, {}, lambda rest: self.may_begin(head + rest), self)

    def has_member(self, item: Member) -> bool:
        """Whether it is part of any index."""
        if item not in self._members:
            self._members.update(*self.elements)
        return item in self._members

    def absence(self, index: Index) -> Mistake:
        """Why there is no such element."""
        if len(index) > self.n_indices:
            count = f"{self.n_indices} {'index' if self.n_indices == 1 else 'indices'}"
            return Mistake(
                f"{self.name} takes {count}, but {element_name(self.name, index)} gives "
                f"{len(index)}"
            )
        if any(isinstance(member, str) for member in index):
            given = Counter(index)
            meant = next((own for own in self.elements if Counter(own) == given), None)
            if meant and not self.may_begin(index):
                return Mistake(
                    f"{element_name(self.name, index)} has its indices in the wrong order; "
                    f"they are declared as in {element_name(self.name, meant)}"
                )
        for position, member in enumerate(index):
            members = list(dict.fromkeys(spelt(own[position]) for own in self.elements))
            if all(own[position] != member for own in self.elements):
                hint = suggestion(member, members) if isinstance(member, str) else ""
                return Mistake(
                    f"{element_name(self.name, index)} is outside its set, which has "
                    f"{shortened(', '.join(members))}."
                    + (hint or " Leave such indices out with `if`.")
                )
        return Mistake(
            f"{element_name(self.name, index)} is left out by the condition on {self.name}"
        )


@lru_cache(1 << 14)
def spelt(member: Member) -> str:
    if isinstance(member, str):
        return member
    return str(int(member)) if abs(member) < 1e15 and member == int(member) else repr(member)


def element_name(name: str, index: Index) -> str:
    return f"{name}[{','.join(map(spelt, index))}]" if index else name


def member(text: str) -> Member:
    number = plain_number(text)
    return text.strip() if number is None else number
