"""The differential campaign: `python -m tests.fuzz`."""

import sys
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from tests.fuzz.cases import check_merged, check_shared, check_solve, check_tighten, check_wide
from tests.fuzz.linked import check_linked
from tests.fuzz.pyomo_models import check_pyomo
from tests.fuzz.readers import check_readers
from tests.fuzz.smooth import check_smooth, check_smooth_bound, check_smooth_tighten
from tests.fuzz.unproven import Unproven

CHECKS = {
    "solve": check_solve,
    "wide": check_wide,
    "merged": check_merged,
    "shared": check_shared,
    "linked": check_linked,
    "tighten": check_tighten,
    "smooth": check_smooth,
    "smooth-raw": partial(check_smooth, raw=True),
    "smooth-bound": check_smooth_bound,
    "smooth-tighten": check_smooth_tighten,
    "pyomo": check_pyomo,
    "readers": check_readers,
}


def fault(case):
    """Whether the case is wrong and not just unproven, and what to say of it; or None."""
    kind, seed = case
    with TemporaryDirectory() as folder:
        try:
            CHECKS[kind](seed, Path(folder))
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            where = (
                [frame for frame in frames if "site-packages" not in frame.filename] or frames
            )[-1]
            text = f"{kind} {seed}: {error!r} at {Path(where.filename).name}:{where.lineno}"
            return not isinstance(error, Unproven), text
    return None


@click.command(help="Run CASES seeds of each of KINDS, by default of all.")
@click.argument("kinds", nargs=-1, type=click.Choice(list(CHECKS)))
@click.option("--cases", default=2500)
@click.option("--first", default=0, help="The first seed.")
@click.option("--jobs", type=int)
def main(kinds, cases, first, jobs):
    work = [(kind, seed) for seed in range(first, first + cases) for kind in kinds or CHECKS]
    n_faults = n_unproven = 0
    with ProcessPoolExecutor(jobs) as pool:
        # In the order of their ending, so that a slow case hides no other.
        ended = as_completed([pool.submit(fault, case) for case in work])
        for is_wrong, text in filter(None, (future.result() for future in ended)):
            n_faults += is_wrong
            n_unproven += not is_wrong
            click.echo(text)
    click.echo(f"{len(work)} cases, {n_faults} disagreements, {n_unproven} left unproven")
    sys.exit(n_faults > 0)


if __name__ == "__main__":
    main()
