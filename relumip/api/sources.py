"""Where a problem comes from: a file, a dict, or a model of a modelling tool."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from relumip.api.hosts.host import is_from
from relumip.api.networks import as_imported, load
from relumip.errors import InputError
from relumip.importer.imported import Imported
from relumip.problem.load import load_problem
from relumip.problem.model import Problem
from relumip.problem.parameters import GivenMembers
from relumip.run import Run
from relumip.solving.answer.result import Result
from relumip.solving.fixing import Fix


class Source(Protocol):
    def read(self, run: Run) -> Problem:
        """Raises `Stopped` if the run is over first. Messages call the problem by its `path`."""

    def finish(self, problem: Problem, fixes: Mapping[int, Fix], result: Result) -> Result:
        """The result for the user, from that of what `read` gave, whatever its status."""


@dataclass(frozen=True)
class Written:
    """A problem in our own language. With `own_time_limit`, its `options` may limit the reading."""

    document: Path | Mapping[str, object]
    parameters: Mapping[str, object]
    own_time_limit: bool
    networks: Mapping[str, object] | None = None
    #: Filled by `read`.
    given_members: GivenMembers = field(default_factory=dict)

    def read(self, run: Run) -> Problem:
        return load_problem(
            self.document,
            self.parameters,
            run,
            own_time_limit=self.own_time_limit,
            networks=self.networks,
            load_object=_imported,
            given_members=self.given_members,
        )

    def finish(self, problem: Problem, fixes: Mapping[int, Fix], result: Result) -> Result:
        return result


def _imported(model: Any, cut_at: str | None) -> Imported:
    return as_imported(model if cut_at is None else load(model, cut_at=cut_at))


def source_of(
    problem: object,
    parameters: Mapping[str, object] | None,
    own_time_limit: bool,
    networks: Mapping[str, object] | None,
    fix: object,
) -> Source:
    if isinstance(problem, str | os.PathLike | Mapping):
        document = problem if isinstance(problem, Mapping) else Path(problem)
        return Written(document, {} if parameters is None else parameters, own_time_limit, networks)
    for package in ("gurobipy", "pyscipopt"):
        if is_from(package, problem):
            raise InputError(
                f"solve does not read a {package} model; call the model's own `optimize()`, or "
                "state the problem as a file, a dict or a Pyomo model"
            )
    if not is_from("pyomo", problem):
        raise InputError(
            "problem must be the path of a problem file, a dict of its sections, or a Pyomo model, "
            f"not a {type(problem).__name__}"
        )
    if parameters:
        raise InputError("parameters= is not for a Pyomo model; set its mutable Params instead")
    if networks:
        raise InputError("networks= is not for a Pyomo model; add each to it with `embed`")
    from relumip.api.hosts.pyomo_problem import PyomoSource

    return PyomoSource(problem, fix if isinstance(fix, Mapping) else ())
