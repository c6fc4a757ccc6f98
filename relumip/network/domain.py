"""The part of a network's graph that is of interest."""

from dataclasses import dataclass, field

from relumip.arrays import Floats
from relumip.network.bounds import Bounds


@dataclass(frozen=True, eq=False)
class Domain:
    """A finite box of inputs, bounds on the outputs that may be open, and where they came from."""

    inputs: Bounds
    outputs: Bounds
    source: str = "flags"
    input_names: tuple[str, ...] | None = None
    output_names: tuple[str, ...] = ()
    #: A row of inputs for each training sample, if the box is theirs.
    samples: Floats | None = field(default=None, repr=False)

    def covers(self, other: "Domain") -> bool:
        """Whether bounds that hold on this domain hold on `other` too."""
        return self.inputs.covers(other.inputs) and self.outputs.covers(other.outputs)
