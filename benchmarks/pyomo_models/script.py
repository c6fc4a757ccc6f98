"""A user's whole script: solve one problem in one form, and print the outcome as JSON.

Its own clock starts when the packages are imported, and covers reading, building and solving.
"""

import json
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import click

#: Solves the problem of this name and file within a time limit.
Solve = Callable[[str, Path, float], dict[str, Any]]


def yaml_form() -> Solve:
    from relumip import solve

    def run(name: str, path: Path, limit: float) -> dict[str, Any]:
        result = solve(path, time_limit=limit, jobs=1)
        return {"status": result.status, "objective": result.objective, "bound": result.bound}

    return run


def pyomo_form() -> Solve:
    import pyomo.environ as pyo

    from benchmarks.pyomo_models.models import MODELS
    from relumip import embed, solve

    def add(model: Any, path: Path, inputs: list[Any], name: str) -> list[Any]:
        return embed(model, path, None, inputs, name=name)

    def run(name: str, path: Path, limit: float) -> dict[str, Any]:
        model = MODELS[name](path.parent, add)
        result = solve(model, time_limit=limit, jobs=1)
        # From the model's own variables, so that a solution that was not loaded shows.
        [objective] = model.component_data_objects(pyo.Objective)
        value = None if result.objective is None else pyo.value(objective)
        return {"status": result.status, "objective": value, "bound": result.bound}

    return run


def omlt_form() -> Solve:
    from benchmarks.peers.omlt import add_network, solve_with_highs
    from benchmarks.peers.statement import plain_model
    from benchmarks.pyomo_models.models import MODELS

    load = cache(plain_model)

    def add(model: Any, path: Path, inputs: list[Any], name: str) -> list[Any]:
        return add_network(model, load(path), inputs, name)

    def run(name: str, path: Path, limit: float) -> dict[str, Any]:
        deadline = time.monotonic() + limit
        model = MODELS[name](path.parent, add)
        proven, value, bound = solve_with_highs(model, lambda: max(0, deadline - time.monotonic()))
        return {"status": "optimal" if proven else "time_limit", "objective": value, "bound": bound}

    return run


FORMS = {"YAML": yaml_form, "Pyomo": pyomo_form, "OMLT": omlt_form}


@click.command(help=__doc__)
@click.argument("form", type=click.Choice(list(FORMS)))
@click.argument("name")
@click.argument("path", type=Path)
@click.option("--time-limit", type=float, required=True)
def main(form: str, name: str, path: Path, time_limit: float) -> None:
    solve = FORMS[form]()
    started = time.monotonic()
    outcome = solve(name, path, time_limit)
    click.echo(json.dumps({**outcome, "own_seconds": time.monotonic() - started}))


if __name__ == "__main__":
    main()
