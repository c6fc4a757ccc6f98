"""Clauses, and the rows and hidden binaries that hold them.

A row may have one condition: a binary at 0 or at 1. Write [c] for the linear function that is 1
where the condition c is met, and else 0. Without a condition, [c] = 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from relumip.problem.draft import Draft
from relumip.problem.model import Label, Switch
from relumip.problem.values import Linear, Scalar, linear, total


@dataclass(slots=True)
class Relation:
    """`body` is held at zero from below, from above or both."""

    body: Linear
    below: bool
    above: bool


@dataclass(slots=True)
class Either:
    """All the clauses of at least one case hold."""

    cases: Sequence[Sequence["Clause"]]


@dataclass(slots=True)
class Wins:
    """Whether the score at `position` is the one that counts as the largest is as `wanted`."""

    scores: Sequence[Linear]
    position: int
    wanted: bool


@dataclass(slots=True)
class Implied:
    condition: Switch | Wins
    clauses: Sequence["Clause"]


Clause = Relation | Either | Wins | Implied
#: What a test on data gives where it fails. It is shared, and so never changed.
NEVER: list[Clause] = [Relation(Linear({}, 1.0), below=False, above=True)]


def holds(condition: Switch | Wins | bool) -> list[Clause]:
    if isinstance(condition, bool):
        return [] if condition else NEVER
    if isinstance(condition, Wins):
        return [condition]
    return [Relation(linear(total((_met(condition), -1.0))), below=True, above=False)]


class Logic:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        #: For each list of scores, a switch for each. The one that is on marks the largest.
        self._winners: dict[object, list[Switch]] = {}
        #: For scores that have needed no switches so far: the winner, and who asked for it.
        self._claims: dict[object, tuple[int, Label]] = {}

    def hold(self, clauses: Sequence[Clause], condition: Switch | None = None) -> None:
        for clause in clauses:
            if type(clause) is Relation:
                self._draft.add_constraint(clause.body, clause.below, clause.above, condition)
            elif isinstance(clause, Either):
                switches = self._one_of(len(clause.cases), condition, "case", is_case=True)
                for case, switch in zip(clause.cases, switches, strict=True):
                    self.hold(case, switch)
            elif isinstance(clause, Implied):
                self.hold(clause.clauses, self._both(condition, self._switch(clause.condition)))
            elif isinstance(clause, Wins):
                self._hold_winner(clause, condition)

    def _one_of(
        self, count: int, condition: Switch | None, word: str, *, is_case: bool = False
    ) -> list[Switch]:
        """Switches z with sum of z = [condition]. Two without a condition share their binary."""
        if count == 2 and condition is None:
            binary = self._binary(word, 0 if is_case else None)
            return [Switch(binary, 0), Switch(binary, 1)]
        switches = [
            Switch(self._binary(f"{word} {k + 1}", k if is_case else None), 1) for k in range(count)
        ]
        body = total([_met(condition), *map(_met, switches)], [-1.0, *[1.0] * count])
        self._draft.add_rule(linear(body), True, True, None)
        return switches

    def _both(self, first: Switch | None, second: Switch) -> Switch:
        """A switch z that is on where both are: z >= [first] + [second] - 1."""
        if first is None:
            return second
        both = Switch(self._binary("both", 0), 1)
        body = total((_met(both), _met(first), _met(second), 1.0), (1.0, -1.0, -1.0, 1.0))
        self._draft.add_rule(linear(body), True, False, None)
        return both

    def _binary(self, word: str, position: int | None) -> int:
        """With a `position`, it is part of a choice that the constraint leaves to the search."""
        outer = self._draft.label
        choice = None if position is None else (outer.name, position)
        label = Label(f"{outer.name} {word}", outer.place, choice=choice)
        return self._draft.add_hidden_variable(label, 0, 1, True)

    def _hold_winner(self, wins: Wins, condition: Switch | None) -> None:
        """A lone demand that one score win needs no binaries. Else [wins] >= [condition]."""
        key = _key(wins)
        if condition is None and wins.wanted and not (key in self._claims or key in self._winners):
            self._claims[key] = wins.position, self._draft.label
            for lead in _leads(wins.scores, wins.position):
                self._draft.add_constraint(lead, True, False, None)
        else:
            body = total((_met(self._switch(wins)), _met(condition)), (1.0, -1.0))
            self._draft.add_constraint(linear(body), True, False, None)

    def _switch(self, condition: Switch | Wins) -> Switch:
        if isinstance(condition, Switch):
            return condition
        if (key := _key(condition)) not in self._winners:
            self._winners[key] = self._ranked(condition.scores)
            if key in self._claims:
                position, label = self._claims[key]
                present, self._draft.label = self._draft.label, label
                self.hold(holds(self._winners[key][position]))
                self._draft.label = present
        binary, value = self._winners[key][condition.position]
        return Switch(binary, value if condition.wanted else 1 - value)

    def _ranked(self, scores: Sequence[Linear]) -> list[Switch]:
        """Exactly one switch is on, even at a tie, and its score is at least every other."""
        switches = self._one_of(len(scores), None, "argmax")
        for position, switch in enumerate(switches):
            for lead in _leads(scores, position):
                self._draft.add_rule(lead, True, False, switch)
        return switches


def _key(wins: Wins) -> object:
    return tuple(score.key for score in wins.scores)


def _leads(scores: Sequence[Linear], position: int) -> list[Linear]:
    """By how much one score is above each other, except where it is never below."""
    leads = (linear(total((scores[position], other), (1.0, -1.0))) for other in scores)
    return [lead for lead in leads if lead.weights or lead.constant < 0]


def _met(condition: Switch | None) -> Scalar:
    if condition is None:
        return 1.0
    binary, value = condition
    return Linear({binary: 1.0}) if value else Linear({binary: -1.0}, 1.0)
