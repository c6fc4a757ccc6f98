"""Reads a problem, from a file or a dict, section by section."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from relumip.problem.expressions import Expressions
from relumip.problem.model import Problem
from relumip.problem.networks import Networks, ObjectLoader
from relumip.problem.parameters import GivenMembers, Parameters
from relumip.problem.reader import Reader
from relumip.problem.stopping import options_alone, read_in_time, within_own_limit
from relumip.problem.supplied import with_supplied
from relumip.problem.syntax import as_parsed, parse_key
from relumip.problem.variables import Variables
from relumip.run import Run
from relumip.text.decode import read_text
from relumip.text.document import Value, check_version
from relumip.text.given import Given
from relumip.text.yaml import parse_yaml

_SECTIONS = (
    *("version", "sets", "parameters", "networks", "variables", "expressions"),
    *("constraints", "minimize", "maximize", "options"),
)
_CALLERS = ("variables", "expressions", "constraints", "minimize", "maximize")
_SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}


def load_problem(
    document: Path | Mapping[str, object],
    overrides: Mapping[str, object],
    run: Run,
    *,
    own_time_limit: bool = False,
    networks: Mapping[str, object] | None = None,
    load_object: ObjectLoader | None = None,
    given_members: GivenMembers | None = None,
) -> Problem:
    """Raises `Stopped` when the run is over, or with `own_time_limit` at the problem's limit.

    A dict is called "problem", and the files that it names are in the current folder. Its sets'
    own objects are added to `given_members`, and stay out of the problem, which goes to workers.
    """
    root: Value
    if isinstance(document, Mapping):
        path = Path("problem")
        root = Given("problem", document)
    else:
        path = document
        text = read_in_time(lambda _: read_text(path), run)
        first = within_own_limit(run, options_alone(text, path, run)) if own_time_limit else run
        root = read_in_time(partial(parse_yaml, text, path), first)
    if own_time_limit:
        run = within_own_limit(run, root)
    supplied = {} if networks is None else networks
    members = {} if given_members is None else given_members
    read = partial(_problem, root, path, overrides, supplied, load_object, members)
    return read_in_time(read, run)


def _problem(
    root: Value,
    path: Path,
    overrides: Mapping[str, object],
    supplied: Mapping[str, object],
    load_object: ObjectLoader | None,
    given_members: GivenMembers,
    run: Run,
) -> Problem:
    if path.name.lower().endswith((".domain.yaml", ".domain.yml")):
        raise root.error("this is a domain file, not a problem; `inspect` shows it with its model")
    is_file = not isinstance(root, Given)
    sections = root.fields("a problem file" if is_file else "a problem", _SECTIONS, _SPELLINGS)
    check_version(sections.get("version"), "the problem file", 1)
    if "minimize" in sections and "maximize" in sections:
        raise sections["maximize"].error("the problem has both minimize and maximize; keep one")

    def entries(name: str) -> list[tuple[Value, Value]]:
        return sections[name].entries(f"`{name}`") if name in sections else []

    reader = Reader(path, run)
    if is_file:
        reader.files.append(path)
    data = Parameters(reader, given_members)
    networks = Networks(reader, load_object)
    variables = Variables(reader)
    expressions = Expressions(reader)
    for section, kind in (("variables", "a variable"), ("expressions", "a named expression")):
        names = (as_parsed(parse_key(key).name) for key, _ in entries(section))
        reader.evaluator.upcoming.update(dict.fromkeys(names, kind))
    constraints = _constraints(sections.get("constraints", Value(root.place, None)))
    goal = sections.get("minimize") or sections.get("maximize")
    for key, value in constraints:
        if key.content in ("minimize", "maximize", *_SPELLINGS) and "=" not in str(value.content):
            raise key.error(f"`{key.content}` is a section of its own; remove the indent before it")
    foresee = partial(reader.check_size, entries("variables"), constraints, goal)
    parameters = data.declare_data(entries("sets"), entries("parameters"), overrides)
    # Sizes are checked before the first table, and again when no set can lack a parameter.
    plain = list(takewhile(lambda parameter: not parameter[0].indices, parameters))
    for parameter in plain:
        data.read_parameter(*parameter)
    foresee()
    for parameter in parameters[len(plain) :]:
        data.read_parameter(*parameter)
    data.read_unused_sets()
    foresee()
    callers = [sections[name] for name in _CALLERS if name in sections]
    for key, value in with_supplied(entries("networks"), supplied, callers, run):
        networks.read_network(key, value)
    if not entries("variables"):
        raise root.error("the problem has no variables; declare them under `variables`")
    for key, value in entries("variables"):
        variables.read_variable(key, value)
    for key, value in entries("expressions"):
        expressions.read_expression(key, value)
    for key, value in constraints:
        reader.read_constraint(key, value)
    objective = reader.read_objective(goal)
    options = sections.get("options")
    with reader.at(root.place, ""):
        maximize = "maximize" in sections
        problem = reader.draft.finish(path, objective, maximize, options, reader.files)
        reported = expressions.reported()
    return replace(problem, quantities=tuple(reader.quantities), reported=reported)


def _constraints(section: Value) -> list[tuple[Value, Value]]:
    """Keys and values, from a mapping, or a list of mappings and of constraints without names."""
    found = []
    for number, part in enumerate(section.listed(), 1):
        if section.is_list and not part.is_mapping:
            found.append((Value(part.place, f"constraint {number}"), part))
        else:
            found += part.entries("`constraints`")
    return found
