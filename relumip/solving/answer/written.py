"""The MILP as a file for other solvers, with warnings of what they may get wrong in it."""

from relumip.milp.write import sense_notice, write_model
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.solving.options import Options
from relumip.solving.prepare.known import Known
from relumip.solving.search.assemble import assemble, names


def write_milp(problem: Problem, options: Options, run: Run, known: Known) -> None:
    path = options.write
    if path is None:
        return
    assembly = assemble(problem, known)
    write_model(assembly.model, path, *names(problem, assembly), maximize=problem.maximize)
    if notice := sense_notice(path, maximize=problem.maximize):
        run.warn(notice)
