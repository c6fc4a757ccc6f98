"""The promises about time that tests must not measure: scales, limits, signals and compiling."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

from benchmarks import EXAMPLES
from benchmarks.measure import Row, compile_kernels, print_machine, print_table, relumip, timed
from benchmarks.training import he_initialised, save
from tests.support.units import UNITS, write_in_units

_LIMIT = 4


def _units(folder: Path) -> Iterator[Row]:
    plain = None
    for name in UNITS:
        path, in_plain_units = write_in_units(folder / name, name, (4, 30, 30, 20, 1))
        run = relumip("solve", path, repeats=2)
        plain = plain or run.seconds
        optimum = f"{in_plain_units(run.document['objective']):.7f}"
        yield name, run.document["status"], optimum, run.seconds, run.seconds / plain


def _endless(folder: Path) -> Iterator[tuple[str, list[object]]]:
    for name, sizes in (("few", (6, 150, 150, 150, 1)), ("many", (200, 300, 300, 300, 1))):
        model, problem = folder / f"{name}.onnx", folder / f"{name}.yaml"
        save(he_initialised(sizes, 0), model)
        problem.write_text(
            f"networks: {{f: {model.name}}}\nminimize: f(x)\n"
            f"variables:\n  x[1..{sizes[0]}]: {{lower: -1, upper: 1}}\n"
        )
        tighten = ["tighten", model, "--input-bounds", "-1:1"]
        yield f"tighten, {name} inputs", [*tighten, "--proc", "no-r"]
        yield f"tighten by MILPs, {name} inputs", [*tighten, "--proc", "lr", "--engine", "milp"]
        yield f"solve, {name} inputs", ["solve", problem]
        yield f"solve plain, {name} inputs", ["solve", problem, "--strategy=plain", "--proc=lrr"]


def _stopping(folder: Path) -> Iterator[Row]:
    for name, arguments in _endless(folder):
        overrun = relumip(*arguments, "--time-limit", _LIMIT).seconds - _LIMIT
        command = [sys.executable, "-m", "relumip", *map(str, arguments), "-q"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
            time.sleep(_LIMIT)
            sent = time.monotonic()
            process.send_signal(signal.SIGINT)
        yield name, overrun, time.monotonic() - sent, process.returncode


def _starting(folder: Path) -> Iterator[Row]:
    yield "relumip --help", min(timed("relumip", "--help").seconds for _ in range(3))
    plant = EXAMPLES / "plant"
    yield "solve the plant example", relumip("solve", plant / "problem.yaml", repeats=3).seconds
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "kernels")):
        for name in ("compiling the kernels", "with cached kernels"):
            yield f"tighten, {name}", relumip("tighten", plant / "reactor.onnx").seconds


if __name__ == "__main__":
    compile_kernels()
    print_machine()
    with TemporaryDirectory() as scratch:
        print_table(("Command", "Seconds"), _starting(Path(scratch)))
        print_table(("Scale", "Status", "Optimum", "Seconds", "Ratio"), _units(Path(scratch)))
        headings = ("Run", f"Over a limit of {_LIMIT} s", "Seconds after Ctrl-C", "Exit code")
        print_table(headings, _stopping(Path(scratch)))
