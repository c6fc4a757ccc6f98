"""What the user is told when a run ends before its kernels are ready."""

import threading
from pathlib import Path

import pytest

from relumip.geometry import compiler
from relumip.run import Run


def warnings_of_cut_off(monkeypatch, *, compiles=True, interrupts=False):
    """The run ends at its third look at the clock, in a load that outlasts it."""
    reports, looks, released = [], [], threading.Event()

    def is_over(run):
        looks.append(run)
        if interrupts and len(looks) > 2:
            run.interrupt.set()
        return len(looks) > 2

    monkeypatch.setattr(Run, "over", property(is_over))
    monkeypatch.setattr(compiler, "_cache_misses", lambda: len(looks) * compiles)
    try:
        assert not compiler.prepare(released.wait, Run(listener=reports.append))
    finally:
        released.set()
    return [report.message for report in reports if report.kind == "warning"]


@pytest.mark.parametrize(
    ("folder", "advice"), [(Path("kernels"), "this same run"), (None, "NUMBA_CACHE_DIR")]
)
def test_a_compilation_that_the_limit_cuts_off_gives_advice(monkeypatch, folder, advice):
    monkeypatch.setattr(compiler, "_cache_folder", lambda: folder)
    (warning,) = warnings_of_cut_off(monkeypatch)
    assert advice in warning
    assert "An optimal or exact result holds" in warning


@pytest.mark.parametrize("case", [{"compiles": False}, {"interrupts": True}])
def test_neither_loading_nor_an_interrupt_blames_the_compiler(monkeypatch, case):
    assert warnings_of_cut_off(monkeypatch, **case) == []
