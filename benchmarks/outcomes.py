"""How a tool's run on a problem ended, and whether the tools' answers can all be true."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite

import click

from benchmarks import ROOT
from benchmarks.catalogue import Problem
from benchmarks.measure import timed

#: A tool that outlasts its limit by this many seconds is killed.
_GRACE = 10
#: Relative: the gap of 1e-6, and as much again for the rows' tolerance and a reference's digits.
_TOLERANCE = 2e-6
#: Relative to 1 + |optimum|. The peers' answers are not checked against the networks.
_PEERS_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Outcome:
    status: str
    seconds: float
    memory_mb: float
    objective: float | None = None
    bound: float | None = None
    #: The whole process's, with its imports.
    all_seconds: float = inf

    @property
    def solved(self) -> bool:
        return self.status == "optimal"

    @property
    def ran_out(self) -> bool:
        return self.status in ("time_limit", "no answer")

    @property
    def interval(self) -> tuple[float, float]:
        """Where it says that the optimum lies."""
        if self.objective is None or self.bound is None:
            return -inf, inf
        return min(self.objective, self.bound), max(self.objective, self.bound)

    def __str__(self) -> str:
        """The seconds to a proof, or else the gap at the limit."""
        if self.solved:
            return f"{self.seconds:.1f}"
        if self.status != "time_limit":
            return self.status
        if self.objective is None:
            return "no solution"
        low, high = self.interval
        gap = 100 * (high - low) / (abs(self.objective) or 1)
        return f"gap {gap:.2g}%" if gap < 99.5 else "gap 100% or more"


def outcome_of(command: Sequence[object], limit: float) -> Outcome:
    """Run a module that prints a result. Its time is the process's, unless it gives its own."""
    run = timed(*command, "--time-limit", limit, seconds=limit + _GRACE, folder=ROOT)
    if result := run.document:
        seconds = result.get("own_seconds", run.seconds)
        values = result["objective"], result["bound"]
        return Outcome(result["status"], seconds, run.memory_mb, *values, run.seconds)
    if run.seconds > limit + _GRACE:
        return Outcome("no answer", run.seconds, run.memory_mb)
    if "size-limited license" in run.stderr:
        return Outcome("licence", run.seconds, run.memory_mb)
    click.echo(run.stderr, err=True)
    return Outcome("failed", run.seconds, run.memory_mb)


def solved_by_relumip(problem: Problem, limit: float, strategy: str = "auto") -> Outcome:
    flags = ("--strategy", strategy, "--jobs", 1, "--json", "-q")
    return outcome_of(["relumip", "solve", *problem.arguments, *flags], limit)


def check(problem: Problem, outcomes: Mapping[str, Outcome], peers: Sequence[str] = ()) -> None:
    """Report each answer that contradicts another, or what is known. Every problem has an optimum.

    `peers` are those of the outcomes that are not relumip's.
    """
    claims = {"the reference": problem.optimum}
    for tool, outcome in outcomes.items():
        if outcome.status in ("infeasible", "unbounded", "check_failed"):
            click.echo(f"WRONG: {problem.name}: {tool} says {outcome.status}", err=True)
        claims[tool] = outcome.interval
    for above, (low, _) in claims.items():
        for below, (_, high) in claims.items():
            slack = _TOLERANCE * abs(high)
            if above in peers or below in peers:
                slack = _PEERS_TOLERANCE * (1 + abs(high))
            if isfinite(high) and low > high + slack:
                clash = f"at least {low} by {above}, but at most {high} by {below}"
                click.echo(f"WRONG: {problem.name}: the optimum is {clash}", err=True)
