"""The bounds that `tighten` returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relumip.api.common import PathLike, as_path
from relumip.errors import InputError
from relumip.network.bounds import Stats
from relumip.network.bounds_file import bounds_document, read_bounds, write_bounds
from relumip.network.tightened import Layer, Tightened
from relumip.text.html import html_facts, html_table


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """Bounds on every node of a network, which hold wherever it is within its domain."""

    _tightened: Tightened
    warnings: tuple[str, ...] = ()

    @staticmethod
    def read(path: PathLike) -> "Bounds":
        if (file := as_path(path, "bounds")) is None:
            raise InputError("bounds must come from `tighten`, or be the path of a bounds file")
        return Bounds(read_bounds(file))

    @property
    def status(self) -> str:
        """`exact`, `valid`, `stopped` or `infeasible`."""
        return self._tightened.status

    @property
    def layers(self) -> tuple[Layer, ...]:
        """From the inputs to the outputs, each with a `name`, a `kind`, `lower` and `upper`."""
        return self._tightened.layers

    @property
    def stats(self) -> Stats:
        """`mad`, `mad_by_layer`, and the numbers of `dead`, `active` and `unstable` neurons."""
        return self._tightened.stats

    def to_dict(self) -> dict[str, Any]:
        """The bounds file's content."""
        return bounds_document(self._tightened)

    def save(self, path: PathLike) -> None:
        write_bounds(self._tightened, Path(path))

    def __repr__(self) -> str:
        width = "" if self.status == "infeasible" else f", mean width {self.stats.mad:.6g}"
        return f"<Bounds on {self._tightened.network_name}: {self.status}{width}>"

    def _repr_html_(self) -> str:
        facts = [("Network", self._tightened.network_name), ("Status", self.status)]
        heading = html_facts([*facts, *(("Warning", warning) for warning in self.warnings)])
        if self.status == "infeasible":
            return heading
        rows = [
            (own.name, own.kind, len(own.bounds), float(own.bounds.width.mean()))
            for own in self.layers
        ]
        return heading + html_table(["Layer", "Kind", "Nodes", "Mean width"], rows)
