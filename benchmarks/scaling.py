"""Time and memory of importing and building, at two sizes a factor of ten apart."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Row, print_machine, print_table
from benchmarks.training import he_initialised, save
from relumip.importer.load import import_model
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.scip.milp import Solver
from relumip.solving.prepare.derive import derive
from relumip.solving.search.assemble import assemble

_CALL = """\
networks: {f: net.onnx}
variables:
  x[1..10]: {lower: -1, upper: 1}
minimize: f(x)
"""
_ROWS = """\
sets: {T: 1..%d}
variables:
  stock[T]: {lower: 0, upper: 9}
  made[T]: {lower: 0, upper: 2}
constraints:
  balance[t in T if t > 1]: stock[t] == stock[t - 1] + made[t] - t %% 3
minimize: sum(stock[t] + (t %% 7) * made[t] for t in T)
"""


def _build(path: Path) -> None:
    """From the files to a model in SCIP."""
    problem = load_problem(path, {}, Run())
    with Solver(assemble(problem, derive(problem, Run())).model):
        pass


def _work(folder: Path, kind: str, size: int) -> Callable[[], object]:
    """Of the neurons, each has about 50 weights at either size."""
    path = folder / "problem.yaml"
    if kind.endswith("rows"):
        path.write_text(_ROWS % size)
    else:
        path.write_text(_CALL)
        save(he_initialised((10, 50, size - 100, 50, 1), 0), folder / "net.onnx")
    if kind.startswith("Import"):
        return partial(import_model, folder / "net.onnx")
    return partial(_build, path)


def _cost(work: Callable[[], object]) -> tuple[float, float]:
    """The least CPU seconds of two runs, and the most megabytes that Python and NumPy held."""
    seconds = []
    for _ in range(2):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 2**20


def _rows(folder: Path) -> Iterator[Row]:
    for kind, size in (
        ("Import, neurons", 1000),
        ("Build, neurons", 1000),
        ("Build, rows", 10_000),
    ):
        (few, small), (many, large) = (_cost(_work(folder, kind, n)) for n in (size, 10 * size))
        sizes = f"{size:,} and {10 * size:,}"
        yield kind, sizes, f"{few:.2f} and {many:.2f}", f"{small:.0f} and {large:.0f}"


if __name__ == "__main__":
    print_machine()
    with TemporaryDirectory() as scratch:
        print_table(("Work", "Sizes", "Seconds", "MB"), _rows(Path(scratch)))
