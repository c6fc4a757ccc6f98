"""The ranges of a table of training samples. Those of the targets are not taken as bounds."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from relumip.domains.intervals import Interval, fitted
from relumip.domains.memory import Samples, held_table
from relumip.domains.named import is_named
from relumip.domains.order import order_doubt
from relumip.errors import InputError, argument
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.text.decode import folded
from relumip.text.table import TABLE_SUFFIXES, Table, read_table
from relumip.text.times import readings

_RUN = re.compile(r"(run|case|trial|experiment|sample|iter|iteration|step)(id|no\.?|nr|number|#)?")
_TIME = re.compile(r"t|time|timestamp|timestep|date|datetime|elapsed(time)?|time(s|sec|ms|min|h)")


def has_samples(source: Path | Samples) -> bool:
    if isinstance(source, Path):
        return source.suffix.lower() in TABLE_SUFFIXES
    return source is not None and not is_named(source)


def read_samples(
    source: Path | Samples,
    network: Network,
    picked: Sequence[str],
    known: Sequence[Sequence[str]],
    warn: Callable[[str], None],
    targets: Sequence[str] | None = None,
) -> Domain:
    """The inputs are the `picked` columns, or those with one of the `known` lists of names.

    `targets` are the names that a problem gives to the outputs, and None outside a problem. There,
    the columns of a file without a header are picked by their numbers.
    """
    if isinstance(source, Path):
        table = read_table(source, picked or next(iter(known), ()))
    else:
        table = held_table(source, network.n_inputs)
    path, in_problem = table.path, targets is not None
    option = "`inputs`" if in_problem else argument("columns")
    remedy = f"name them in order with {option}"
    if not any(table.names) and not isinstance(source, Path):
        remedy = "give just the inputs' columns, in the network's order"
        if picked and not in_problem:  # numbers might count from 0 or from 1
            raise InputError(f"{path}: has no names for {option} to pick; {remedy}")
        picked = ()
    elif not any(table.names) and in_problem:
        picked, remedy = (), f"give the table a header, and {remedy}"
    columns = _picked(table, picked) if picked else _by_name(table, known)
    # What a model was fitted on has just its inputs, and that is no guess unless names disagree.
    if not columns and not isinstance(source, Path) and not (known and any(table.names)):
        columns = list(range(network.n_inputs)) if len(table.names) == network.n_inputs else []
    guessed = not columns
    missing = _missing(table, network.input_names) if guessed else []
    lack = f"has no column for the input '{missing[0]}' of {network.name}" if missing else ""
    if missing and not isinstance(source, Path):
        raise InputError(f"{path}: {lack}; add or rename one. It has: {table.listing()}")
    columns = columns or _by_place(table, network, known, remedy)
    if len(set(columns)) != network.n_inputs or len(columns) != network.n_inputs:
        raise InputError(
            f"{option} names {len(set(columns))} different columns, but {network.name} has "
            f"{network.n_inputs} inputs; name one for each, in the network's order"
        )
    samples = np.column_stack([table.numbers(column) for column in columns])
    if guessed:
        rest = [i for i in range(len(table.names)) if i not in columns]
        start = f"{lack}, so going" if missing else "going"
        warn(
            f"{path}: {start} by their places, the inputs of {network.name} are taken to be the "
            f"columns {table.titles(columns)}{f', and not {table.titles(rest)}' if rest else ''}; "
            f"{remedy}"
        )
    elif picked and targets is not None:
        outputs = _by_name(table, [targets])
        if doubt := order_doubt(table, network, columns, outputs, samples):
            warn(doubt)
    ends = zip(samples.min(axis=0).tolist(), samples.max(axis=0).tolist(), strict=True)
    inputs = fitted([Interval(str(path), *pair) for pair in ends], network, "input", str(path))
    found = tuple(table.names[column] for column in columns)
    if guessed and network.input_names:
        found = network.input_names
    anything = Bounds.unbounded(network.n_outputs)
    return Domain(inputs, anything, path.name, found if all(found) else None, samples=samples)


def _picked(table: Table, names: Sequence[str]) -> list[int]:
    """Without a header, a column goes by its number from 1. A unit may be left out of a name."""
    numbers = [] if any(table.names) else [str(i + 1) for i in range(len(table.names))]
    titles = list(map(_bare, table.names))

    def found(name: str) -> int:
        if name.strip() in numbers:
            return numbers.index(name.strip())
        if folded(name) and titles.count(folded(name)) == 1:
            return titles.index(folded(name))
        return table.find(name)

    return list(map(found, names))


def without_unit(name: str) -> str:
    """A name without a unit in brackets after it."""
    return re.sub(r"(?<=\w)\s*[(\[][^\d()\[\]][^()\[\]]*[)\]]$", "", name)


def _bare(name: str) -> str:
    return folded(without_unit(name))


def _by_name(table: Table, known: Sequence[Sequence[str]]) -> list[int]:
    for names in known:
        if set(map(folded, names)) <= set(map(folded, table.names)):
            return [table.find(name) for name in names]
        titles, sought = list(map(_bare, table.names)), list(map(_bare, names))
        if len(set(sought)) == len(sought) and all(titles.count(name) == 1 for name in sought):
            return [titles.index(name) for name in sought]
    return []


def _missing(table: Table, names: Sequence[str]) -> list[str]:
    """The names without a column, if any of the others has one."""
    titles = set(map(_bare, table.names))
    missing = [name for name in names if _bare(name) not in titles]
    return missing if len(missing) < len(names) else []


def same_names(first: Sequence[str], second: Sequence[str]) -> bool:
    """But for their spelling and their units."""
    return list(map(_bare, first)) == list(map(_bare, second))


def _by_place(
    table: Table, network: Network, known: Sequence[Sequence[str]], remedy: str
) -> list[int]:
    """After any counters, there must be just the inputs, or the inputs and then the outputs."""
    width, sizes = len(table.names), (network.n_inputs, network.n_inputs + network.n_outputs)
    start = table.n_index_columns
    while start < width and _is_counter(table, start):
        start += 1
    # What only may be a counter is no input either, but is passed over only if nothing else fits.
    doubtful = start < width and _may_be_counter(table, start)
    if width - start - doubtful not in sizes or (doubtful and width - start in sizes):
        raise InputError(
            f"{table.path}: cannot tell which of its {width} columns ({table.listing()}) are the "
            f"{network.n_inputs} inputs of {network.name}; {remedy}"
        )
    columns = [start + doubtful + i for i in range(network.n_inputs)]
    titles = set(map(_bare, table.names))
    for names in known:
        for name, column in zip(names, columns, strict=True):
            if _bare(name) in titles and _bare(name) != _bare(table.names[column]):
                raise InputError(
                    f"{table.path}: has the input '{name}', but not all of {', '.join(names)}; "
                    f"use these names, or {remedy}"
                )
    return columns


def _is_counter(table: Table, column: int) -> bool:
    """Whether it numbers the runs, or tells when each was made."""
    name = _bare(table.names[column])
    if readings(table.cells(column)):
        return True
    if not (_RUN.fullmatch(name) or _TIME.fullmatch(name)):
        return False
    values = [table.number(row, column) for row in table.rows]
    numbers = [value for value in values if value is not None]
    whole = all(value.is_integer() for value in numbers)
    return all(a < b for a, b in pairwise(numbers)) or (whole and bool(_RUN.fullmatch(name)))


def _may_be_counter(table: Table, column: int) -> bool:
    """A time out of order may be a duration, and 1, 2, 3 may be a grid. But T is a temperature."""
    name, cells = table.names[column], table.cells(column)
    if _TIME.fullmatch(_bare(name)) and _bare(name) != "t":
        return True
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return False
    return all(int(b) - int(a) == 1 for a, b in pairwise(cells))
