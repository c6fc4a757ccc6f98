"""A user's whole script: build one Pyomo model, solve it, and print the outcome as JSON."""

import json
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import click
import pyomo.environ as pyo

from benchmarks.pyomo_models.models import MODELS, Embed

Build = Callable[[Embed], pyo.ConcreteModel]


def with_relumip(build: Build, limit: float) -> dict[str, Any]:
    import relumip

    load = cache(relumip.load)

    def embed(model: pyo.ConcreteModel, path: Path, inputs: list[Any], name: str) -> list[Any]:
        return relumip.embed(model, load(path), None, inputs, name=name)

    model = build(embed)
    result = relumip.solve(model, time_limit=limit, jobs=1)
    # From the model's own variables, so that a solution that was not loaded shows.
    [objective] = model.component_data_objects(pyo.Objective)
    value = None if result.objective is None else pyo.value(objective)
    return {"status": result.status, "objective": value, "bound": result.bound}


def with_omlt(build: Build, limit: float) -> dict[str, Any]:
    deadline = time.monotonic() + limit
    from benchmarks.peers.omlt import add_network, solve_with_highs
    from benchmarks.peers.statement import plain_model

    load = cache(plain_model)

    def embed(model: pyo.ConcreteModel, path: Path, inputs: list[Any], name: str) -> list[Any]:
        return add_network(model, load(path), inputs, name)

    model = build(embed)
    proven, value, bound = solve_with_highs(model, lambda: max(0, deadline - time.monotonic()))
    return {"status": "optimal" if proven else "time_limit", "objective": value, "bound": bound}


TOOLS = {"relumip": with_relumip, "omlt": with_omlt}


@click.command(help=__doc__)
@click.argument("tool", type=click.Choice(list(TOOLS)))
@click.argument("name", type=click.Choice(list(MODELS)))
@click.argument("folder", type=Path)
@click.option("--time-limit", default=20.0)
def main(tool: str, name: str, folder: Path, time_limit: float) -> None:
    outcome = TOOLS[tool](lambda embed: MODELS[name](folder, embed), time_limit)
    click.echo(json.dumps(outcome))


if __name__ == "__main__":
    main()
