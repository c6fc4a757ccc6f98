"""A warning that reaches the user while one of Pyomo's solvers captures all output.

Its HiGHS interfaces read a model inside `capture_output`, which replaces `sys.stderr`, redirects
the descriptor under it, and drops the text. For its own faults it keeps one way out: while it
lasts, the logger of its module has a handler on the real standard error.
"""

import contextlib
import io
import logging
import sys
import warnings
from typing import Any

_CAPTURE_LOGGER = logging.getLogger("pyomo.common.tee")
#: In a notebook this leads to the cell, whereas the real standard error is the server's.
_FIRST_STDERR = sys.stderr


def warn_past_capture(message: str) -> None:
    """A RuntimeWarning, to which the user's filters apply as to any other."""
    streams = _uncaptured_streams()
    if not streams:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return
    with contextlib.redirect_stderr(io.StringIO()) as shown:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    for stream in streams:
        with contextlib.suppress(OSError, ValueError):  # it may have been closed
            stream.write(shown.getvalue())
            stream.flush()


def _uncaptured_streams() -> list[Any]:
    """Empty unless output is being captured."""
    handlers = _CAPTURE_LOGGER.handlers
    streams = [own.stream for own in handlers if isinstance(own, logging.StreamHandler)]
    if streams and _FIRST_STDERR not in (None, sys.__stderr__, *streams):
        streams.append(_FIRST_STDERR)
    return streams
