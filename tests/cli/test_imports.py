"""Imports take most of a small run, so it makes none that it has no need of."""

import sys

import pytest

from relumip.examples.catalogue import write_example
from tests.support.commands import spawn

#: The command itself, which lists its modules as it exits.
LISTING = """
import os, pathlib, sys
from relumip.cli.main import main

def leave(code, leave=os._exit):
    pathlib.Path("modules").write_text(" ".join(sys.modules))
    leave(code)

os._exit = leave
main()
"""
NEEDLESS = {
    *("matplotlib", "psutil", "rich", "relumip.batch", "onnx.reference"),
    *("numpy.f2py", "numpy.testing", "scipy.linalg", "scipy.optimize", "scipy.special"),
    *("numba.np.linalg", "numba.np.arraymath", "numba.cpython.randomimpl"),
}


@pytest.mark.parametrize(("example", "needs_kernels"), [("plant", False), ("schedule", True)])
def test_a_small_solve_imports_nothing_needless(work, example, needs_kernels):
    write_example(example, work / "own")
    solved = spawn(sys.executable, "-c", LISTING, "solve", "own/problem.yaml", "--jobs", "1")
    assert solved.code == 0, solved.err
    modules = set((work / "modules").read_text().split())
    assert ("numba" in modules) == needs_kernels
    assert not modules & NEEDLESS


def test_what_is_put_off_is_imported_when_used():
    script = (
        "import gc, sys\nfrom relumip.cli.imports import quick_imports\n"
        "with quick_imports():\n    import numpy, scipy.sparse\n"
        "assert gc.isenabled() and 'numpy.testing' not in sys.modules\n"
        "numpy.testing.assert_equal(1, 1)\n"
        "assert numpy.testing is sys.modules['numpy.testing']\n"
    )
    ended = spawn(sys.executable, "-c", script)
    assert ended.code == 0, ended.err
