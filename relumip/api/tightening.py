"""`tighten`."""

import contextlib
import os
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from relumip.api.bounds import Bounds
from relumip.api.common import Listener, PathLike, as_path, check_destinations, limited, running
from relumip.api.networks import ModelLike, imported
from relumip.domains.choose import choose_domain, domain_beside
from relumip.domains.memory import Samples
from relumip.errors import RelumipError
from relumip.files import write_atomically
from relumip.importer.export import to_onnx
from relumip.importer.imported import Imported
from relumip.network import bounds as intervals
from relumip.network.bounds_file import write_bounds
from relumip.network.simplify import without_stable
from relumip.network.tightened import Tightened
from relumip.run import Run
from relumip.tightening.chain import tighten_network
from relumip.tightening.settings import Settings

Intervals = str | float | Sequence[Any] | Mapping[str, Any]


def tighten(
    model: ModelLike,
    *,
    input_bounds: Intervals | None = None,
    output_bounds: Intervals | None = None,
    domain: PathLike | Samples | None = None,
    columns: Sequence[str] = (),
    proc: str = "auto",
    limit: float | None = None,
    time_limit: float | None = None,
    passes: int = 1,
    engine: str = "auto",
    jobs: int | None = None,
    output: PathLike | None = None,
    simplified: PathLike | None = None,
    progress: Listener | None = None,
    stop: threading.Event | None = None,
    _started: float | None = None,
) -> Bounds:
    """Bound every neuron of a model. The arguments are named as the flags of `relumip tighten`.

    Bounds are a list with a (low, high) pair or a number for each input or output, one pair for
    all, or the command's text. By name, they are a dict of pairs, or a Series of lows and one of
    highs. `domain` is a path, or a DataFrame or a 2-D array of samples.
    Nothing is written unless `output` or `simplified` names a file. Setting `stop`, from another
    thread or from `progress`, ends the run with the valid bounds so far.
    """
    with running(progress, stop, _started) as (run, warnings):
        run, settings = limited(run, time_limit, jobs), Settings(proc, limit, passes, engine)
        source = imported(model)
        file = Path(domain) if isinstance(domain, str | os.PathLike) else None
        target, smaller = as_path(output, "output"), as_path(simplified, "simplified")
        check_destinations(
            [target, smaller], [*source.files, file, source.path and domain_beside(source.path)]
        )
        for warning in source.warnings:
            run.warn(warning)
        names = (
            [name for name in columns.split(",") if name] if isinstance(columns, str) else columns
        )
        chosen = choose_domain(
            source.network,
            source.path,
            run,
            inputs=input_bounds,
            outputs=output_bounds,
            file=file or domain,
            columns=names,
        )
        checkpoint = _checkpoint_for(target)
        # An earlier run's finished file is not replaced by this one's unfinished bounds.
        interim = None if target is None or target.exists() else target

        def save_interim(tightened: Tightened) -> None:
            if interim is not None:
                with contextlib.suppress(RelumipError):
                    write_bounds(tightened, interim)

        tightened = tighten_network(
            source.network, chosen, settings, run, checkpoint=checkpoint, on_save=save_interim
        )
        if target is not None:
            write_bounds(tightened, target)
        if smaller is not None:
            _write_simplified(source, tightened, settings, smaller, run)
        return Bounds(tightened, tuple(warnings))


def _checkpoint_for(target: Path | None) -> Path | None:
    if target is None or (target.exists() and not target.is_file()):
        return None
    return target.with_name(f".{target.name[:200]}.resume")


def _write_simplified(
    source: Imported, tightened: Tightened, settings: Settings, path: Path, run: Run
) -> None:
    """It must equal the original on the whole input box, so output bounds cannot be used."""
    network, anything = source.network, intervals.Bounds.unbounded(source.network.n_outputs)
    if not tightened.domain.outputs.covers(anything):
        tightened = tighten_network(
            network, replace(tightened.domain, outputs=anything), settings, run
        )
    smaller = without_stable(network, tightened.bounds)
    write_atomically(path, to_onnx(smaller, source.inputs, source.outputs).SerializeToString())
    run.note(f"{path} keeps {smaller.n_neurons} of the {network.n_neurons} neurons")
