"""All the pictures of a result or a sweep, as its page has them."""

from relumip.report.canvas import Picture
from relumip.report.course import course_pictures
from relumip.report.responses import response_pictures
from relumip.report.schedules import schedule_pictures
from relumip.report.sweep import Runs, indexed_tables, settings, stacked
from relumip.report.tradeoff import tradeoff_pictures
from relumip.solving.answer.result import Result


def result_pictures(result: Result) -> list[Picture]:
    schedules = [own for table in indexed_tables(result) for own in schedule_pictures(table)]
    return [*schedules, *response_pictures(result)[0], *course_pictures({"": result})]


def sweep_pictures(runs: Runs) -> list[Picture]:
    n_parameters = len(settings(runs)[0])
    tables = stacked(runs, indexed_tables)
    schedules = [own for table in tables for own in schedule_pictures(table, n_parameters)]
    return [*tradeoff_pictures(runs), *schedules]
