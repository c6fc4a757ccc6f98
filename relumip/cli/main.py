"""The `relumip` command: its process, its signals and its exit codes."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from typing import NoReturn

import click

from relumip import __version__
from relumip.cli import bench, example, inspect, plot, solve, tighten, verify
from relumip.cli.imports import quick_imports
from relumip.cli.invocation import BAD_INPUT, FAILED, INTERRUPTED, Invocation, printable
from relumip.errors import InputError, RelumipError, naming_flags
from relumip.run import Stopped

#: A further signal, this many seconds after the first, ends the process without waiting.
_PATIENCE = 2.0


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="relumip")
def cli() -> None:
    """Provably optimal operating points of trained neural networks.

    To begin, try `relumip example plant`, and then `relumip solve plant/problem.yaml`.
    """


for module in (tighten, solve, inspect, verify, bench, plot, example):
    cli.add_command(module.command)


def run(arguments: Sequence[str], invocation: Invocation | None = None) -> int:
    """Run a command, and return its exit code."""
    invocation = invocation or Invocation()
    try:
        with naming_flags():
            code = cli.main(list(arguments), "relumip", standalone_mode=False, obj=invocation)
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (click.Abort, Stopped):
        return INTERRUPTED
    except RelumipError as error:
        click.echo(f"error: {printable(str(error))}", err=True)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except (OSError, MemoryError) as error:
        click.echo(f"error: {printable(str(error) or 'out of memory')}", err=True)
        return FAILED
    except Exception as error:
        details = traceback.format_exc() if invocation.verbose else "run again with -v for details"
        click.echo(f"error: internal fault, {type(error).__name__}: {error}\n{details}", err=True)
        return FAILED
    return INTERRUPTED if invocation.stop.is_set() else code or 0


def main() -> NoReturn:
    invocation = Invocation(importing=quick_imports)
    _watch_signals(invocation.stop)
    # The matrices are small, so the linear algebra's own threads only get in the way of ours.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    _reserve("stdout", 1)
    _reserve("stderr", 2)
    code = run(sys.argv[1:], invocation)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, ValueError, AttributeError):
            stream.flush()
    os._exit(code)  # a solver or a compiler that was left to end by itself is not waited for


def _watch_signals(stop: threading.Event) -> None:
    """Set `stop` at Ctrl-C, Ctrl-Break or SIGTERM, whatever the main thread is doing.

    A handler runs only in the main thread, which on Windows no signal wakes from waiting for
    another thread. But Python also writes each signal to a socket at once, and a thread reads that.
    """
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def watch() -> None:
        with receiver, sender:
            receiver.recv(1)
            first = time.monotonic()
            stop.set()
            while time.monotonic() - first <= _PATIENCE:
                receiver.recv(1)
            os._exit(INTERRUPTED)

    signal.set_wakeup_fd(sender.fileno())
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: None)
    threading.Thread(target=watch, name="relumip-signals", daemon=True).start()


def _reserve(name: str, descriptor: int) -> None:
    """Keep what compiled libraries print from getting among the results and the messages."""
    with contextlib.suppress(OSError, AttributeError):
        stream = getattr(sys, name)
        buffering = 1 if stream.line_buffering else -1
        own = os.fdopen(os.dup(descriptor), "w", buffering, stream.encoding, "backslashreplace")
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        setattr(sys, name, own)
