"""Keeps what SCIP and SoPlex print under numerical trouble from the user.

They write to the process's standard error whatever their verbosity is. relumip says itself what
such trouble means for the answer. So while it runs, that stream goes through a pipe, and all lines
but theirs are passed on.
"""

import contextlib
import os
import re
import threading
from collections.abc import Iterator

_STANDARD_ERROR = 2
#: SoPlex's warnings, its numbered messages such as EMAISM02, and SCIP's errors.
_SOLVERS = re.compile(rb"Cannot set \w+ tolerance|[EWX][A-Z]{5}\d\d |\[\w+\.c(pp)?:\d+\] ERROR")

_lock = threading.Lock()
_users: list[None] = []
_restore = contextlib.ExitStack()


@contextlib.contextmanager
def without_solver_noise() -> Iterator[None]:
    """Runs in several threads share one pipe."""
    with _lock:
        if not _users:
            with contextlib.suppress(OSError):  # a process may have no standard error
                _restore.enter_context(_filtered())
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _restore.close()


@contextlib.contextmanager
def _filtered() -> Iterator[None]:
    real = os.dup(_STANDARD_ERROR)
    source, sink = os.pipe()
    thread = threading.Thread(target=_pass_on, args=(source, os.dup(real)), daemon=True)
    thread.start()
    os.dup2(sink, _STANDARD_ERROR)
    os.close(sink)
    try:
        yield
    finally:
        os.dup2(real, _STANDARD_ERROR)
        os.close(real)
        thread.join(0.2)  # a process that was started meanwhile may hold the pipe open


def _pass_on(source: int, real: int) -> None:
    """Text goes on at once, as a progress line has no end. A solver's line comes in pieces."""
    dropping = False
    with open(source, "rb", buffering=0) as pipe, open(real, "wb", buffering=0) as stream:
        while chunk := pipe.read(1 << 16):
            for piece in chunk.splitlines(keepends=True):
                dropping = dropping or _SOLVERS.match(piece) is not None
                if not dropping:
                    with contextlib.suppress(OSError):
                        stream.write(piece)
                dropping = dropping and not piece.endswith(b"\n")
