"""Provably optimal operating points of trained neural networks.

The names in `__all__` are the whole public interface. They are imported when first used, so that
`relumip --help` answers at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from relumip.api.bounds import Bounds
    from relumip.api.embedding import embed
    from relumip.api.networks import Network, load
    from relumip.api.result import Result
    from relumip.api.solving import solve
    from relumip.api.tightening import tighten
    from relumip.errors import InputError, RelumipError
    from relumip.run import Progress

__all__ = [
    "Bounds",
    "InputError",
    "Network",
    "Progress",
    "RelumipError",
    "Result",
    "embed",
    "load",
    "solve",
    "tighten",
]

_HOMES = {
    "Bounds": "api.bounds",
    "InputError": "errors",
    "Network": "api.networks",
    "Progress": "run",
    "RelumipError": "errors",
    "Result": "api.result",
    "embed": "api.embedding",
    "load": "api.networks",
    "solve": "api.solving",
    "tighten": "api.tightening",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'relumip' has no attribute '{name}'")
    from relumip.collector import collector_paused

    with collector_paused():
        return getattr(importlib.import_module(f"relumip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
