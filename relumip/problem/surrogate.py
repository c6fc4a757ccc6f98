"""A network as a problem declares it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from relumip.domains.hull import Hull
from relumip.importer.imported import Imported
from relumip.network.domain import Domain

if TYPE_CHECKING:
    from relumip.problem.draft import Draft
    from relumip.problem.model import Held

Trust = Literal["box", "hull"]


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The inputs have a name each, or none has, and so do the outputs."""

    name: str
    source: Imported
    domain: Domain | None
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    trust: Trust = "box"
    #: Holds a new call, given by its input columns, to where the network is trusted.
    hold: "Callable[[Draft, Sequence[int]], Held | None] | None" = None
    hull: Hull | None = None
    #: What to say with a solution, if there is no domain.
    warning: str = ""

    def input_name(self, position: int) -> str:
        return input_name(self.input_names, position)


def input_name(names: Sequence[str], position: int) -> str:
    """For a message or a report, also where the inputs have no names."""
    return names[position] if names else f"input {position + 1}"
