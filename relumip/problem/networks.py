"""The section `networks`."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from pathlib import Path

from relumip.domains.choose import (
    declared_domain,
    domain_beside,
    domain_title,
    read_domain,
)
from relumip.domains.hull import Hull
from relumip.domains.samples import same_names, without_unit
from relumip.errors import InputError, suggestion
from relumip.importer.imported import Category, Imported
from relumip.importer.load import import_model
from relumip.importer.objects.load import check_not_weights
from relumip.network.domain import Domain
from relumip.problem.evaluate import Compiled
from relumip.problem.ranges import Ranges
from relumip.problem.reader import Reader
from relumip.problem.sources import is_table
from relumip.problem.surrogate import Surrogate, Trust
from relumip.problem.syntax import Key, shortened
from relumip.problem.trust import Holder
from relumip.problem.values import Index, Scope, element_name, spelt
from relumip.text.decode import file_beside, folded
from relumip.text.document import Value
from relumip.text.given import Given

_FIELDS = ("file", "cut_at", "inputs", "outputs", "domain", "trust")
_SPELLINGS = {"input": "inputs", "output": "outputs", "model": "file"}

Fields = dict[str, Value]
#: Imports a model that is given as an object, up to the tensor `cut_at`.
ObjectLoader = Callable[[object, str | None], Imported]


@dataclass(frozen=True)
class _File:
    """A path, or the object that is given instead, and the value that it comes from."""

    source: Path | object
    item: Value

    @property
    def path(self) -> Path | None:
        return self.source if isinstance(self.source, Path) else None

    @property
    def key(self) -> Path | int:
        """Equal for one file, or for one object."""
        return self.path or id(self.source)


def entry_fields(value: Value, is_indexed: bool, whole: bool = True) -> Fields:
    """An entry is its fields, or else just its `file`, which may be a mapping by index.

    Fields that are not the `whole` entry need not have a `file`.
    """
    telling = {"file"} if whole else set(_FIELDS)
    names: tuple[str, ...] = _FIELDS
    if isinstance(value, Given):
        _check_not_weights(value)
        value = Given(value.place, value.original, whole_tables=True)
        names = ("model", *_FIELDS)
        telling.add("model")
    keys = {folded(key.content) for key, _ in value.entries("")} if value.is_mapping else set()
    if value.is_mapping and (not is_indexed or keys & telling):
        _check_python_fields(value, names)
        return value.fields("a network", names, _SPELLINGS)
    return {"file": value}


def _check_not_weights(value: Given) -> None:
    """A state_dict is a mapping too, and would be taken for fields or for models by index."""
    if isinstance(value.original, Mapping) and "domain" in value.original:
        return  # an entry, whose domain may have tensors
    try:
        check_not_weights(value.original)
    except InputError as error:
        raise value.error(str(error)) from None


def _check_python_fields(value: Value, names: Sequence[str]) -> None:
    if not isinstance(value, Given):
        return
    entries = {folded(key.content): item for key, item in value.entries("")}
    if shape := entries.get("inputshape"):
        raise shape.error("load the model first, with relumip.load(model, input_shape=...)")
    are_models = all(isinstance(item, Given) and item.is_object for item in entries.values())
    if len(entries) > 1 and are_models and entries.keys().isdisjoint(names):
        raise value.error('for a model for each member of a set S, write its key as "name[S]"')


class Networks:
    def __init__(self, reader: Reader, load_object: ObjectLoader | None) -> None:
        self._reader = reader
        self._load_object = load_object
        self._ranges = Ranges()
        self._models: dict[tuple[Path | int, str | None], Imported] = {}
        self._domains: dict[object, tuple[Imported, Domain | None, Hull | None]] = {}

    def read_network(self, written: Value, value: Value) -> None:
        key = self._reader.declare(written)
        fields = {
            name: item
            for name, item in entry_fields(value, bool(key.indices)).items()
            if not (isinstance(item, Given) and item.original is None)
        }
        if "file" not in fields and isinstance(value, Given):
            raise value.error(f'{key.name} has no model; add one, as in {{"model": pipeline}}')
        if "file" not in fields:
            raise value.error(f"{key.name} has no `file`; add one, as in `file: {key.name}.onnx`")
        family, expanded = self._reader.family(key, "network"), self._reader.expand(key, written)
        if isinstance(fields["file"], Given) and fields["file"].is_list and not key.indices:
            raise fields["file"].error(
                "give one model, with its steps joined, as by make_pipeline; for a model for each "
                f'member of a set S, write its key as "{key.name}[S]"'
            )
        if isinstance(fields["file"], Given):
            _check_not_weights(fields["file"])
        models = self._files(key, expanded, fields["file"], "a network's path")
        domains: Iterator[_File | None] = repeat(None)
        if "domain" in fields:
            domains = self._domain_files(key, expanded, fields["domain"])
        warning = (
            f"{written.place}: {key.name} has no domain, so the solution may lie outside its "
            f"training data; {_line_to_add(written, value)}"
        )
        for (index, _), model, domain in zip(expanded, models, domains, strict=False):
            surrogate = self._surrogate(element_name(key.name, index), fields, model, domain)
            if surrogate.domain is None:
                surrogate = replace(surrogate, warning=warning)
            self._reader.define(key, family, index, surrogate)

    def _domain_files(
        self, key: Key, expanded: Sequence[tuple[Index, Scope]], value: Value
    ) -> Iterator[_File]:
        if not key.indices and isinstance(value, Given) and _is_data(value) and not is_table(value):
            return iter([_File(value.original, value)])
        _check_is_path(key, value)
        return self._files(key, expanded, value, "a domain's path")

    def _files(
        self, key: Key, expanded: Sequence[tuple[Index, Scope]], value: Value, what: str
    ) -> Iterator[_File]:
        def read(item: Value) -> Compiled[_File]:
            if isinstance(item, Given) and (_is_data(item) or isinstance(item.original, Path)):
                return lambda _: _File(item.original, item)
            return partial(self._file, item.text(what), item)

        return (file for _, file in self._reader.each(key, expanded, value, read))

    def _file(self, pattern: str, item: Value, scope: Scope) -> _File:
        def filled(match: re.Match[str]) -> str:
            return spelt(self._reader.member(self._reader.parse(match[1]))(scope))

        # A path that is given in Python starts from the current folder.
        origin = Path() if isinstance(item, Given) else self._reader.path
        return _File(file_beside(origin, re.sub(r"\{([^{}]*)\}", filled, pattern)), item)

    def _surrogate(self, name: str, fields: Fields, model: _File, file: _File | None) -> Surrogate:
        self._reader.run.check()
        source = self._imported(model, fields.get("cut_at"))
        network, trust = source.network, _trust(fields)
        inputs, categories = _inputs(fields, source)
        outputs = _names(fields, "outputs", network.n_outputs, network.output_names, network.name)
        held = id(source), file and file.key, file and inputs, trust, categories
        if held not in self._domains:
            domain = self._domain(source, model, file, inputs, outputs)
            hull = self._hull(domain, fields["trust"]) if trust == "hull" else None
            # Calls are batched by their source, and those of a batch have one domain.
            own = replace(source, categories=categories)
            self._domains[held] = own, domain and replace(domain, samples=None), hull
        source, domain, hull = self._domains[held]
        if domain is not None:
            if inputs and file is None:
                _check_order(fields["inputs"], inputs, domain.input_names or (), domain.source)
            if outputs:
                _check_order(fields["outputs"], outputs, domain.output_names, domain.source)
            if not same_names(domain.input_names or (), network.input_names):
                inputs = inputs or _plain(domain.input_names or ())
            outputs = outputs or _plain(domain.output_names)
        inputs = inputs or network.input_names
        outputs = outputs or network.output_names
        hold = None
        if file is not None and domain is not None:
            hold = Holder(name, inputs, domain, hull, file.item.place, self._ranges)
        return Surrogate(name, source, domain, inputs, outputs, trust, hold, hull)

    def _imported(self, model: _File, cut: Value | None) -> Imported:
        cut_at = cut.text("cut_at") if cut else None
        if (model.key, cut_at) not in self._models:
            try:
                source = self._load(model, cut_at)
            except InputError as error:
                raise model.item.error(str(error)) from None
            self._models[model.key, cut_at] = source
            self._reader.files += source.files
            for warning in source.warnings:
                self._reader.run.warn(warning)
        return self._models[model.key, cut_at]

    def _load(self, model: _File, cut_at: str | None) -> Imported:
        if model.path is not None:
            load = partial(import_model, model.path, cut_at=cut_at)
            return self._reader.run.once((model.path, cut_at), load)  # for all of a sweep
        assert self._load_object is not None
        return self._load_object(model.source, cut_at)

    def _domain(
        self,
        source: Imported,
        model: _File,
        file: _File | None,
        inputs: tuple[str, ...],
        outputs: tuple[str, ...],
    ) -> Domain | None:
        """The one that is declared, or else the one beside the model."""
        network = source.network
        path = model.path or source.path
        try:
            if beside := path and domain_beside(path):
                self._reader.files.append(beside)
            if file is None:
                return read_domain(beside, network) if beside else None
            if file.path is not None:
                self._reader.files.append(file.path)
            return declared_domain(file.source, network, inputs, outputs, path, self._reader.run)
        except InputError as error:
            raise (file or model).item.error(str(error)) from None

    def _hull(self, domain: Domain | None, trust: Value) -> Hull:
        if domain is None or domain.samples is None:
            found = f"{domain_title(domain)} is only a box" if domain else "there is no `domain`"
            if isinstance(trust, Given):
                raise trust.error(
                    f'a hull needs the training samples, but {found}; add "domain": samples'
                )
            raise trust.error(
                f"`trust: hull` needs the training samples, but {found}; "
                "name their table, as in `domain: samples.csv`"
            )
        self._reader.run.step(f"finding the hull of {domain.source}")
        return Hull(domain.samples, self._reader.run)


def _is_data(value: Given) -> bool:
    """Whether it stands in place of a file: a model, samples, or intervals by name."""
    return value.is_object or value.is_list or value.is_mapping


def _check_is_path(key: Key, domain: Value) -> None:
    if isinstance(domain, Given) and domain.content in ("box", "hull"):
        raise domain.error(f'write "trust": "{domain.content}", with "domain": samples')
    if domain.content in ("box", "hull"):
        raise domain.error(
            f"write `trust: {domain.content}`, and name the samples, as in `domain: samples.csv`"
        )
    if not key.indices and is_table(domain):
        raise domain.error("give `domain` just the path, as in `domain: samples.csv`")
    parts = [value for _, value in domain.entries("")] if domain.is_mapping else domain.listed()
    if not key.indices and any(part.is_list or part.is_mapping for part in parts):
        raise domain.error(
            "`domain` is the path of a table of samples or of a domain file; put these "
            f"intervals under `inputs:` in a file such as {key.name}.domain.yaml"
        )


def _trust(fields: Fields) -> Trust:
    text = fields["trust"].text("trust") if "trust" in fields else "box"
    if folded(text) not in ("box", "hull"):
        hint = suggestion(text, ("box", "hull"))
        raise fields["trust"].error(f"`trust` is box or hull, not '{shortened(text)}'.{hint}")
    return "hull" if folded(text) == "hull" else "box"


def _inputs(fields: Fields, source: Imported) -> tuple[tuple[str, ...], tuple[Category, ...]]:
    """The names of the network's inputs, and the categories, which `inputs` may name as well."""
    network, categories = source.network, source.categories
    if (
        not categories
        or "inputs" not in fields
        or len(fields["inputs"].listed()) == network.n_inputs
    ):
        names = _names(fields, "inputs", network.n_inputs, network.input_names, network.name)
        return names, categories
    own = list(network.input_names) or ["?"] * network.n_inputs
    for category in categories:
        own.insert(category.position, category.name)
    names = _names(fields, "inputs", len(own), own, network.name)
    positions = {category.position for category in categories}
    numeric = tuple(name for position, name in enumerate(names) if position not in positions)
    return numeric, tuple(
        replace(category, name=names[category.position]) for category in categories
    )


def _names(fields: Fields, side: str, size: int, own: Sequence[str], model: str) -> tuple[str, ...]:
    """Those of `inputs` or `outputs`, if they are given. `own` are the model's."""
    if (value := fields.get(side)) is None:
        return ()
    if value.is_mapping or any(item.is_list or item.is_mapping for item in value.listed()):
        raise value.error(
            f"`{side}` lists names in the network's order, as in [a, b]; ranges go in a `domain`"
        )
    names = tuple(item.text(f"a name in `{side}`") for item in value.listed())
    if len(names) != size:
        raise value.error(
            f"`{side}` has {len(names)} name{'s' * (len(names) != 1)}, but {model} has {size} "
            f"{side[: -1 if size == 1 else None]}; list one for each, in brackets, in the "
            "network's order"
        )
    if len(set(names)) < size:
        twice = next(name for i, name in enumerate(names) if name in names[:i])
        raise value.error(f"`{side}` has '{twice}' twice; rename one")
    _check_order(value, names, own, model)
    return names


def _check_order(value: Value, names: Sequence[str], own: Sequence[str], source: str) -> None:
    """The names may be new ones. But one that is known for another position is a mistake."""
    known = [folded(name) for name in own]
    for name, expected in zip(names, known, strict=False):
        if folded(name) != expected and folded(name) in known:
            raise value.error(
                f"'{name}' is in another place in {source}, which has "
                f"{shortened(', '.join(own))}; list the names in the network's order"
            )


def _plain(names: Sequence[str]) -> tuple[str, ...]:
    """Without their units, if they can still be told apart."""
    plain = tuple(map(without_unit, names))
    return plain if len(set(plain)) == len(names) else tuple(names)


def _line_to_add(written: Value, value: Value) -> str:
    if isinstance(value, Given) or isinstance(written, Given):
        return 'give it as {"model": ..., "domain": samples}'
    if not isinstance(path := value.content, str):
        return "add `domain: samples.csv` beside its `file:`"
    path = f"'{path}'" if re.search(r"[{}\[\],#]|: ", path) else path
    return f"write `{written.content}: {{file: {path}, domain: samples.csv}}`"
