"""Remembers what `embed` has read and tightened, since a model may call one network many times."""

import hashlib
import os
import pickle
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from relumip.api.bounds import Bounds
from relumip.api.common import running
from relumip.api.networks import ModelLike, Network, imported
from relumip.importer.imported import Imported
from relumip.milp.formulation import Formulation, formulate
from relumip.network import bounds as intervals
from relumip.network import ir
from relumip.network.domain import Domain
from relumip.network.tightened import Tightened
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import Settings

_KEPT = 32
_QUICK = Settings("crown")


@dataclass(frozen=True)
class _Version:
    """A file or an object, which is the same only for as long as its content is."""

    identity: object
    digest: bytes
    given: Any = field(compare=False)


def _version(given: Any) -> _Version | None:
    """None if the content cannot be read. The function that reads it then says why."""
    try:
        if isinstance(given, str | os.PathLike):
            identity: object = os.fspath(given), Path.cwd()
            return _Version(identity, _digest(Path(given)), given)
        return _Version(id(given), hashlib.sha256(pickle.dumps(given)).digest(), given)
    except Exception:  # pickling runs the object's own code, which may raise anything
        return None


def _digest(path: Path) -> bytes:
    if not path.is_file():
        raise FileNotFoundError(path)
    return hashlib.sha256(path.read_bytes()).digest()


def recent_source(network: ModelLike) -> Imported:
    if isinstance(network, Network) or (version := _version(network)) is None:
        return imported(network)
    source, weights = _imported(version)
    if weights != _weights(source):
        _imported.cache_clear()
        source, _ = _imported(version)
    return source


@lru_cache(_KEPT)
def _imported(version: _Version) -> tuple[Imported, list[_Version | None]]:
    source = imported(version.given)
    return source, _weights(source)


def _weights(source: Imported) -> list[_Version | None]:
    """An ONNX file may keep its weights in other files."""
    return [_version(file) for file in source.files[1:]]


def recent_bounds(bounds: Any) -> Tightened:
    if isinstance(bounds, Bounds):
        return bounds._tightened
    version = _version(bounds) if isinstance(bounds, str | os.PathLike) else None
    return Bounds.read(bounds)._tightened if version is None else _read(version)


@lru_cache(_KEPT)
def _read(version: _Version) -> Tightened:
    return Bounds.read(version.given)._tightened


@lru_cache(_KEPT)
def recent_formulation(network: ir.Network, tightened: Tightened) -> Formulation:
    return formulate(network, tightened)


@lru_cache(8 * _KEPT)
def formulation_on(
    network: ir.Network, lower: tuple[float, ...], upper: tuple[float, ...]
) -> Formulation:
    """With bounds that are tightened for this box of inputs."""
    box = intervals.Bounds(np.array(lower), np.array(upper))
    domain = Domain(box, intervals.Bounds.unbounded(network.n_outputs), "the inputs' bounds")
    with running(None, None, None) as (run, _):
        return formulate(network, tighten_network(network, domain, _QUICK, run))
