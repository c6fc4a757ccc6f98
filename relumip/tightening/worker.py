"""A `Triangles` in a process of its own, since the LP solver holds Python's lock.

The process is started as a module and spoken to through pipes, so the caller's script needs no
`__main__` guard. It ends when its input does, and so cannot outlive its parent by more than one LP.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from relumip.arrays import Floats
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.run import Run
from relumip.tightening.triangles import Triangles


class Worker:
    """Its methods raise OSError or EOFError once the process has died."""

    def __init__(self, network: Network, bounds: Bounds) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
        )
        self._reader = ThreadPoolExecutor(1, "relumip-worker")
        self._held: list[tuple[int, float, float]] = []
        self._send((network, bounds))

    def hold(self, node: int, lower: float, upper: float) -> None:
        self._held.append((node, lower, upper))

    def ask(self, node: int, sign: float) -> Future[tuple[float, Floats | None]]:
        """Start on `Triangles.highest`."""
        self._send((self._held, node, sign))
        self._held = []
        output: Any = self._process.stdout
        return self._reader.submit(pickle.load, output)

    def close(self) -> None:
        self._process.kill()
        self._reader.shutdown()
        with contextlib.suppress(OSError), self._process:
            pass

    def _send(self, message: object) -> None:
        pipe: Any = self._process.stdin
        pickle.dump(message, pipe)
        pipe.flush()


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the solver prints must not get among the replies
    triangles = Triangles(*pickle.load(sys.stdin.buffer))
    with contextlib.suppress(EOFError):
        while True:
            held, node, sign = pickle.load(sys.stdin.buffer)
            for change in held:
                triangles.hold(*change)
            pickle.dump(triangles.highest(node, sign, Run()), replies)
            replies.flush()


if __name__ == "__main__":
    _serve()
