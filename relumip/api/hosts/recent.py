"""Remembers what `embed` has read and tightened, since a model may call one network many times."""

import contextlib
import hashlib
import os
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from relumip.api.bounds import Bounds
from relumip.api.common import running
from relumip.api.networks import ModelLike, imported
from relumip.importer.imported import Imported
from relumip.importer.load import is_onnx
from relumip.milp.formulation import Formulation, formulate
from relumip.network import bounds as intervals
from relumip.network import ir
from relumip.network.domain import Domain
from relumip.network.tightened import Tightened
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import Settings

_KEPT = 32


@dataclass(frozen=True)
class _Version:
    """A file or a ModelProto, which is the same only for as long as its content is."""

    identity: object
    digest: bytes
    given: Any = field(compare=False)


def _version(given: Any) -> _Version | None:
    """None if the content cannot be read. The function that reads it then says why."""
    if not isinstance(given, str | os.PathLike):
        return _Version(None, hashlib.sha256(given.SerializeToString()).digest(), given)
    path = Path(given)
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            return _Version((path, Path.cwd()), hashlib.sha256(path.read_bytes()).digest(), given)
    return None


def recent_source(network: ModelLike) -> Imported:
    """Objects other than ONNX models have a cache of their own."""
    if not is_onnx(network) or (version := _version(network)) is None:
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
    network: ir.Network, lower: tuple[float, ...], upper: tuple[float, ...], procedure: str
) -> Formulation:
    """With bounds that are tightened for this box of inputs."""
    box = intervals.Bounds(np.array(lower), np.array(upper))
    domain = Domain(box, intervals.Bounds.unbounded(network.n_outputs), "the inputs' bounds")
    with running(None, None, None) as (run, _):
        return formulate(network, tighten_network(network, domain, Settings(procedure), run))
