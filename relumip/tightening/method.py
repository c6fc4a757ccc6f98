"""What the tightening methods have in common.

A method takes a network and bounds on all its nodes, and returns bounds no looser. The bounds that
it is given are constraints: the result contains the value of every node at every input at which
all nodes are within them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from relumip.network.bounds import Bounds, Status

#: What a method needs besides its bounds to carry on where it was. Only that method reads it.
State = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Outcome:
    """The result of a method. With the status `infeasible`, the bounds are the last non-empty ones.

    `exact` means that every bound is attained by a point that meets all the given bounds. With a
    `tolerance`, each is within that share of its node's range of the procedure's best.
    """

    bounds: Bounds
    status: Status
    engine: str
    tolerance: float | None = None


@dataclass(frozen=True)
class Journal:
    """How a long method saves as it goes, and finds where an earlier run was cut short.

    A method calls `offer` whenever it has valid bounds and could be resumed. The state comes as a
    function, since most offers are not taken up.
    """

    resume: State = field(default_factory=dict)
    offer: Callable[[Bounds, Callable[[], State]], None] = lambda bounds, state: None
