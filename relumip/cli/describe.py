"""What `inspect` says of each kind of file: a JSON document, and a function that prints it."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from relumip.cli.tables import box_text, print_bounds, print_facts, print_result, print_table
from relumip.domains.choose import domain_beside, read_domain
from relumip.importer.load import import_model
from relumip.network.bounds_file import bounds_document, ends_document, parse_bounds
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.solving.answer import result
from relumip.solving.options import merged_options
from relumip.solving.prepare.derive import derive
from relumip.solving.prepare.known import Infeasible
from relumip.text.json import read_json

Description = tuple[dict[str, Any], Callable[[], None]]


def saved(path: Path) -> Description:
    document = read_json(path)
    if isinstance(document, dict) and document.get("format") == result.FORMAT:
        solved = result.parse_result(document, path)
        return solved.to_dict(), partial(print_result, solved)
    tightened = parse_bounds(document, path)
    return bounds_document(tightened), partial(print_bounds, tightened)


def model(path: Path, cut_at: str | None, run: Run) -> Description:
    source, beside = import_model(path, cut_at=cut_at), domain_beside(path)
    network = source.network
    domain = read_domain(beside, network) if beside else None
    for warning in source.warnings:
        run.warn(warning)
    weights = [rows.nnz for rows in network.layer_weights]
    kinds = ["input", *(activation.name for activation in network.activations), "output"]
    layers = list(zip(network.layer_names, kinds, network.sizes, weights, strict=True))
    n_inputs = network.n_inputs + len(source.categories)
    document = {
        "format": "relumip-model",
        "version": 1,
        "network": {"name": network.name, "sha256": network.sha256},
        "n_inputs": n_inputs,
        "n_outputs": network.n_outputs,
        "n_neurons": network.n_neurons,
        "inputs": [{"name": port.name, "shape": port.shape} for port in source.inputs],
        "outputs": [{"name": port.name, "shape": port.shape} for port in source.outputs],
        "layers": [
            {"name": name, "kind": kind, "nodes": size, "weights": count}
            for name, kind, size, count in layers
        ],
        "domain": domain and {"source": domain.source, "input": ends_document(domain.inputs)},
        "checked_by": source.replay.runner,
    }
    if source.categories:
        document["categories"] = [
            {"name": category.name, "input": category.position, "values": category.known}
            for category in source.categories
        ]

    def show() -> None:
        inputs, outputs = (
            ", ".join(f"{p.name} {list(p.shape)}" for p in ports)
            for ports in (source.inputs, source.outputs)
        )
        print_facts(
            [
                ("Network", f"{network.name}, sha256 {network.sha256[:12]}"),
                ("Inputs", f"{n_inputs}: {inputs}"),
                *(("Category", f"{c.name}: {c.listing}") for c in source.categories),
                ("Outputs", f"{network.n_outputs}: {outputs}"),
                ("Neurons", network.n_neurons),
                (
                    "Domain",
                    f"{box_text(domain.inputs, domain.input_names)} ({domain.source})"
                    if domain
                    else "none beside it",
                ),
                ("Checked", f"against {source.replay.runner}"),
            ]
        )
        print_table(
            ["Layer", "Kind", "Nodes", "Weights"], [list(map(str, layer)) for layer in layers]
        )

    return document, show


def problem(path: Path, parameters: Mapping[str, str], run: Run) -> Description:
    loaded = load_problem(path, parameters, run)
    merged_options(loaded.options, path, {})
    try:
        columns = derive(loaded, run).columns
    except Infeasible as proof:
        columns = proof.columns
        run.warn(
            "the problem is infeasible: "
            f"{proof.reason or '`solve` names the constraints that conflict'}"
        )
    sense = (
        "maximize" if loaded.maximize else "minimize" if loaded.linear.cost.any() else "feasible"
    )
    calls = [call for call in loaded.calls if call.source is not None]
    n_integer = int(loaded.linear.integer[: loaded.n_declared].sum())
    document = {
        "format": "relumip-problem",
        "version": 1,
        "sense": sense,
        "n_variables": loaded.n_declared,
        "n_integer": n_integer,
        "n_constraints": loaded.n_constraints,
        "calls": [
            {
                "name": call.label.name,
                "network": call.network.name,
                "n_neurons": call.network.n_neurons,
                "input": ends_document(columns[call.inputs]),
                "output": ends_document(columns[call.outputs]),
            }
            for call in calls
        ],
    }

    def show() -> None:
        variables = f"{loaded.n_declared}, of which {n_integer} integer"
        print_facts(
            [
                ("Problem", path),
                ("Sense", sense),
                ("Variables", variables),
                ("Rows", loaded.n_constraints),
                ("Calls", len(calls)),
            ]
        )
        rows = [
            [
                c.label.name,
                box_text(columns[c.inputs], shown=4),
                box_text(columns[c.outputs], shown=2),
                str(c.network.n_neurons),
            ]
            for c in calls
        ]
        if rows:
            print_table(["Call", "Inputs", "Outputs", "Neurons"], rows, n_names=3)

    return document, show
