"""Gets the kernels ready. Importing this does not import numba, which takes a while."""

from typing import Literal

from relumip.run import Run

#: Tightening by regions and by the cover, branching on inputs with meshes and without, the blocks'
#: curves, and the tableau.
Work = Literal["regions", "cover", "graphs", "smooth graphs", "curves", "neurons"]


def kernels_ready(work: Work, run: Run) -> bool:
    """Load or compile the kernels for this work. False if the run ended first."""
    with run.preparation():
        from relumip.geometry.compiler import prepare
        from relumip.geometry.kernels import CALLS

        return prepare(CALLS[work], run)
