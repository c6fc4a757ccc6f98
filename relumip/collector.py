"""Keeps Python's garbage collector from searching objects that are there to stay."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For work that makes many lasting objects, as an import or the reading of a problem does.

    Those set off searches of the whole heap, which find nothing and halt all threads.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
