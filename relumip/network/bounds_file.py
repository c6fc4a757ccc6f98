"""The bounds file. Numbers are written so that they read back to the last bit."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np

from relumip.errors import InputError
from relumip.files import write_atomically
from relumip.network.bounds import Bounds, Status
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.network.tightened import Tightened
from relumip.text.json import Fields, finite, read_json, to_text

FORMAT, VERSION = "relumip-bounds", 1


def bounds_document(tightened: Tightened) -> dict[str, Any]:
    domain = tightened.domain
    names = {"names": list(domain.input_names)} if domain.input_names else {}
    return {
        "format": FORMAT,
        "version": VERSION,
        "network": {"name": tightened.network_name, "sha256": tightened.sha256},
        "domain": {
            "source": domain.source,
            "input": ends_document(domain.inputs) | names,
            "output": ends_document(domain.outputs),
        },
        "procedure": tightened.procedure,
        "engine": tightened.engine,
        "status": tightened.status,
        "seconds": round(tightened.seconds, 6),
        "layers": [
            {"name": layer.name, "kind": layer.kind, **ends_document(layer.bounds)}
            for layer in tightened.layers
        ],
        "stats": asdict(tightened.stats),
    }


def write_bounds(tightened: Tightened, path: Path) -> None:
    write_atomically(path, to_text(bounds_document(tightened)))


def read_bounds(path: Path, network: Network | None = None) -> Tightened:
    """Given a `network`, refuse a file that is another's."""
    tightened = parse_bounds(read_json(path), path)
    if network is not None:
        check_owner(tightened, network, str(path))
    return tightened


def check_owner(tightened: Tightened, network: Network, place: str) -> None:
    if (tightened.sha256, tightened.sizes) != (network.sha256, network.sizes):
        raise InputError(
            f"{place}: holds the bounds of another network ({tightened.network_name}, sha256 "
            f"{tightened.sha256[:12]}), not those of {network.name} ({network.sha256[:12]}); "
            "tighten this network again"
        )


def parse_bounds(document: Any, path: Path) -> Tightened:
    fields = Fields(path, "give a file that `relumip tighten` wrote")
    fields.check_format(document, FORMAT, VERSION)
    take = fields.take
    network, given = take(document, "network", dict), take(document, "domain", dict)
    layers = take(document, "layers", list)
    parts = [_bounds(fields, layer, f"layer {k}") for k, layer in enumerate(layers)]
    inputs = _bounds(fields, take(given, "input", dict), "the domain's input")
    outputs = _bounds(fields, take(given, "output", dict), "the domain's output", open_ends=True)
    if len(parts) < 2 or (len(inputs), len(outputs)) != (len(parts[0]), len(parts[-1])):
        raise fields.error("its layers do not match its domain")
    if (status := take(document, "status", str)) not in get_args(Status):
        raise fields.error(f"there is no status '{status}'")
    names = (
        tuple(map(str, take(given["input"], "names", list))) if "names" in given["input"] else None
    )
    if names is not None and len(names) != len(inputs):
        raise fields.error("its inputs' names do not match its domain")
    return Tightened(
        network_name=take(network, "name", str),
        sha256=take(network, "sha256", str),
        layer_names=tuple(take(layer, "name", str) for layer in layers),
        sizes=tuple(map(len, parts)),
        domain=Domain(inputs, outputs, take(given, "source", str), names),
        bounds=Bounds.join(parts),
        procedure=take(document, "procedure", str),
        engine=take(document, "engine", str),
        status=status,
        seconds=fields.number(document.get("seconds"), "seconds"),
        activations=tuple(str(layer.get("kind", "relu")) for layer in layers[1:-1]),
    )


def ends_document(bounds: Bounds) -> dict[str, Any]:
    return {
        "lower": list(map(finite, bounds.lower.tolist())),
        "upper": list(map(finite, bounds.upper.tolist())),
    }


def _bounds(fields: Fields, holder: Any, what: str, *, open_ends: bool = False) -> Bounds:
    lower, upper = (
        np.array(
            [
                fields.number(x, key, end if open_ends else None)
                for x in fields.take(holder, key, list)
            ]
        )
        for key, end in (("lower", -np.inf), ("upper", np.inf))
    )
    if len(lower) != len(upper) or not len(lower):
        raise fields.error(f"{what} has {len(lower)} lower bounds and {len(upper)} upper ones")
    if np.any(lower > upper):
        raise fields.error(
            f"{what} has a lower bound above its upper, at entry {np.argmax(lower > upper)}"
        )
    return Bounds(lower, upper)
