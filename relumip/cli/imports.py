"""Shortens the imports, which take most of a small run.

This changes the state of the whole interpreter, so it is only for the command's own process.
"""

import contextlib
import gc
import importlib
from collections.abc import Iterator
from types import ModuleType
from typing import Any

#: numpy imports these at their first mention. SciPy mentions all of numpy, but uses neither.
_UNUSED = ("f2py", "testing")


class _Deferred(ModuleType):
    """Stands for a submodule in its package, until its first use imports the real one there."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self.__name__), name)


@contextlib.contextmanager
def quick_imports() -> Iterator[None]:
    """What an import makes lasts to the end, so the collector need never search it for cycles."""
    gc.disable()
    try:
        import numpy

        for name in _UNUSED:
            vars(numpy).setdefault(name, _Deferred(f"numpy.{name}"))
        yield
    finally:
        gc.freeze()
        gc.enable()
