"""A network as a problem declares it."""

from dataclasses import dataclass

from relumip.importer.imported import Imported
from relumip.network.domain import Domain


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The inputs and outputs have a name each, or none has."""

    name: str
    source: Imported
    domain: Domain | None
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
