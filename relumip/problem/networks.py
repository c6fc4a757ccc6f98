"""The section `networks`."""

import re
from functools import partial
from pathlib import Path

from relumip.domains.choose import domain_beside, read_domain
from relumip.errors import InputError
from relumip.importer.imported import Imported
from relumip.importer.load import import_model
from relumip.network.domain import Domain
from relumip.problem.evaluate import Compiled
from relumip.problem.reader import Reader
from relumip.problem.surrogate import Surrogate
from relumip.problem.values import (
    Scope,
    element_name,
    spelt,
)
from relumip.text.decode import file_beside, folded
from relumip.text.document import Value


class Networks:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._models: dict[tuple[Path, str | None], tuple[Imported, Domain | None]] = {}

    def read_network(self, written: Value, value: Value) -> None:
        key, cut_at = self._reader.declare(written), None
        if value.is_mapping and (
            not key.indices or any(folded(k.content) == "file" for k, _ in value.entries(""))
        ):
            fields = value.fields("a network", ("file", "cut_at"))
            cut_at = fields["cut_at"].text("cut_at") if "cut_at" in fields else None
            value = fields.get("file", Value(value.place, None))
        family, expanded = self._reader.family(key, "network"), self._reader.expand(key, written)
        for index, model in self._reader.each(key, expanded, value, partial(self._model, cut_at)):
            self._reader.define(
                key, family, index, Surrogate(element_name(key.name, index), *model)
            )

    def _filled(self, scope: Scope, match: re.Match[str]) -> str:
        return spelt(self._reader.member(self._reader.parse(match[1]))(scope))

    def _model(self, cut_at: str | None, item: Value) -> Compiled[tuple[Imported, Domain | None]]:
        pattern = item.text("a network's path")
        return lambda scope: self._imported(
            re.sub(r"\{([^{}]*)\}", partial(self._filled, scope), pattern), cut_at, item
        )

    def _imported(
        self, name: str, cut_at: str | None, item: Value
    ) -> tuple[Imported, Domain | None]:
        self._reader.run.check()
        path = file_beside(self._reader.path, name)
        if (path, cut_at) not in self._models:
            try:
                source, beside = import_model(path, cut_at=cut_at), domain_beside(path)
                self._models[path, cut_at] = (
                    source,
                    read_domain(beside, source.network) if beside else None,
                )
            except InputError as error:
                raise item.error(str(error)) from None
            self._reader.files += [*source.files, *([beside] if beside else [])]
            for warning in source.warnings:
                self._reader.run.warn(warning)
        return self._models[path, cut_at]
