"""Which of the sources of a domain applies."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from relumip.domains.intervals import Side, check_not_ends, fitted, given_intervals
from relumip.domains.memory import Samples
from relumip.domains.named import is_named, named_bounds
from relumip.domains.omlt import parse_omlt
from relumip.domains.own import read_own
from relumip.domains.samples import has_samples, read_samples, without_unit
from relumip.domains.vnnlib import read_vnnlib
from relumip.errors import InputError, argument, either
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.run import Run
from relumip.text.decode import folded
from relumip.text.json import read_json


def choose_domain(
    network: Network,
    model: Path | None,
    run: Run,
    *,
    inputs: object = None,
    outputs: object = None,
    file: Path | Samples | None = None,
    columns: Sequence[str] = (),
) -> Domain:
    """Inputs and outputs each come from the first source that has them.

    But given `inputs` replace a file beside the model altogether, its outputs too.
    """
    columns = list(map(str, columns))  # they may be a DataFrame's own
    if columns and not has_samples(file):
        raise InputError(
            f"{argument('columns')} picks columns of a table; give that with {argument('domain')}"
        )
    if file is None and inputs is None and model is not None:
        file = domain_beside(model)
    if has_samples(file):
        known = _known_names(network, names_beside(network, model))
        domain = read_samples(file, network, columns, known, run.warn)
        domain = _in_model_order(replace(domain, samples=None), domain.source, network)
    elif is_named(file):
        domain = _from_intervals(file, network, _known_names(network, names_beside(network, model)))
    elif file is not None:
        domain = read_domain(file, network)
    else:
        ones = np.ones(network.n_inputs)
        domain = Domain(Bounds(-ones, ones), Bounds.unbounded(network.n_outputs), "default")
    if inputs is not None:
        box = _given(inputs, network, "input", domain, model, run)
        domain = replace(domain, inputs=box, source="flags")
    if outputs is not None:
        domain = replace(domain, outputs=_given(outputs, network, "output", domain, model, run))
    if domain.source == "default":
        beside = f", or put them in {model.with_suffix('.domain.yaml')}" if model else ""
        ways = either(
            "--input-bounds LO:HI,... or --domain FILE",
            "input_bounds=[(low, high), ...] or domain=samples",
        )
        run.warn(
            f"no input bounds were given, so every input of {network.name} is taken to be in "
            f"[-1, 1], and the bounds hold only there. Give the real ones with {ways}{beside}"
        )
    return domain


def _given(
    intervals: object, network: Network, side: Side, domain: Domain, model: Path | None, run: Run
) -> Bounds:
    """Their names may be those of the network, of `domain`, or of a file beside the `model`."""
    place = either(f"--{side}-bounds", f"{side}_bounds")
    if not is_named(intervals):
        size = network.n_inputs if side == "input" else network.n_outputs
        check_not_ends(intervals, size, side, place, run)
        return fitted(given_intervals(intervals, place), network, side, place)
    holders = network, domain, _read_beside(network, model) or domain
    known = [(own.input_names if side == "input" else own.output_names) or () for own in holders]
    return named_bounds(intervals, known, network, side, place)[0]


def _from_intervals(intervals: object, network: Network, known: Sequence[Sequence[str]]) -> Domain:
    box, names = named_bounds(intervals, known, network, "input", "the box of inputs")
    return Domain(box, Bounds.unbounded(network.n_outputs), "flags", names)


def domain_title(domain: Domain) -> str:
    """For a message. A bounds file records intervals that were given directly as "flags"."""
    titles = {"flags": "the given domain", "default": "the default domain"}
    return titles.get(domain.source, domain.source)


def declared_domain(
    path: Path | Samples,
    network: Network,
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    model: Path | None,
    run: Run,
) -> Domain:
    """A problem's `domain`. The inputs are named by `inputs`, or by a file beside the `model`."""
    beside = names_beside(network, model)
    named = replace(network, input_names=inputs) if inputs else network
    if is_named(path):
        known = [inputs] if inputs else _known_names(network, beside)
        return _from_intervals(path, network, known)
    if has_samples(path):
        known = [] if inputs else _known_names(network, beside)
        domain = read_samples(path, network, inputs, known, run.warn, targets=outputs)
        return domain if inputs else _in_model_order(domain, domain.source, network)
    domain = _read(path, network)
    if inputs and set(map(folded, inputs)).isdisjoint(map(folded, domain.input_names or ())):
        named = network
    elif not inputs and len(beside) == network.n_inputs and not network.input_names:
        named = replace(network, input_names=beside)
    if not outputs and not network.output_names and (other := _read_beside(network, model)):
        named = replace(named, output_names=other.output_names)
    domain = _in_model_order(domain, path, named)
    return replace(domain, input_names=domain.input_names or beside or None)


def domain_beside(model: Path) -> Path | None:
    names = (f"{model.stem}.domain.yaml", f"{model.stem}.domain.yml", f"{model.name}.bounds.json")
    found = (path for path in map(model.with_name, names) if path.is_file())
    return next((path for path in found if not _is_bounds_file(path)), None)


def _is_bounds_file(path: Path) -> bool:
    """A user may have given relumip's own output the name of OMLT's file."""
    return path.suffix == ".json" and isinstance(read_json(path), dict)


def names_beside(network: Network, model: Path | None) -> tuple[str, ...]:
    """What a domain file beside the model calls its inputs."""
    beside = _read_beside(network, model)
    return () if beside is None else beside.input_names or ()


def _read_beside(network: Network, model: Path | None) -> Domain | None:
    with contextlib.suppress(InputError):  # the file that was asked for replaces a faulty one
        if model is not None and (beside := domain_beside(model)):
            return read_domain(beside, network)
    return None


def _known_names(network: Network, beside: Sequence[str]) -> list[Sequence[str]]:
    return [names for names in (network.input_names, beside) if len(names) == network.n_inputs]


def read_domain(path: Path, network: Network) -> Domain:
    """From any file but a table of samples."""
    return _in_model_order(_read(path, network), path, network)


def _in_model_order(domain: Domain, path: Path | str, network: Network) -> Domain:
    """Where the file has the model's own names for inputs or outputs, they are matched by name."""
    inputs, outputs = domain.input_names or (), domain.output_names
    if order := _order(inputs, network, "input", path):
        names = tuple(inputs[i] for i in order)
        samples = None if domain.samples is None else domain.samples[:, order]
        box = domain.inputs[np.array(order)]
        domain = replace(domain, inputs=box, input_names=names, samples=samples)
    if order := _order(outputs, network, "output", path):
        names = tuple(outputs[i] for i in order)
        domain = replace(domain, outputs=domain.outputs[np.array(order)], output_names=names)
    return domain


def _order(names: Sequence[str], network: Network, side: Side, path: Path | str) -> list[int]:
    """Where each of the model's own names is among `names`. It is empty if those are new ones."""
    own_names = network.input_names if side == "input" else network.output_names
    for spelling in (str, without_unit):
        given = [folded(spelling(name)) for name in names]
        own = [folded(spelling(name)) for name in own_names]
        if len(set(own)) == len(given) and set(own) == set(given):
            return [given.index(name) for name in own]
    own = list(map(folded, own_names))
    for place, (name, expected) in enumerate(zip(map(folded, names), own, strict=False)):
        if name != expected and name in own:
            raise InputError(
                f"{path}: has '{own_names[own.index(name)]}' as {side} {place + 1}, but "
                f"those of {network.name} are {', '.join(own_names)}; use these names"
            )
    return []


def _read(path: Path, network: Network) -> Domain:
    suffix = path.suffix.lower()
    if suffix == ".vnnlib":
        return read_vnnlib(path, network)
    if suffix == ".json" and not isinstance(document := read_json(path), dict):
        return parse_omlt(document, path, network)
    if suffix not in (".yaml", ".yml", ".json"):
        raise InputError(
            f"{path}: a domain is read from a .yaml, .json, .vnnlib, .csv, .tsv, .txt or .xlsx file"
        )
    return read_own(path, network)
