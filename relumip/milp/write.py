"""A model as an MPS or LP file that means the same in HiGHS, Gurobi, CBC, GLPK and SCIP."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Mask
from relumip.errors import InputError
from relumip.files import check_writable, write_atomically
from relumip.milp.model import Model

#: CBC drops all names if one has over 100 characters. This leaves room for a prefix and a number.
_LONGEST_NAME = 80
#: Names that some reader takes for a keyword or a number.
_RESERVED = re.compile(
    r"\d|e\d|e$|inf|nan|(min|max)(imi[sz]e|imum)?$|(st|s|subject|such|to|that|free|end|sos[12]?)$"
    r"|(bounds?|bin|binary|binaries|gen|generals?|int|integers?|semis?|lazy|user|objective)$"
    r"|(scenario|pwlobj|cones|gencons|constraints|cuts)$"
    r"|(name|rows|columns|rhs|ranges|endata|marker|objsense|qsection|qcmatrix|csection)$",
    re.IGNORECASE,
)
_MPS_RELATIONS = {"=": "E", ">=": "G", "<=": "L"}
#: The integers that are this near to a bound are within it.
_WHOLE = 1e-9


@dataclass(frozen=True, eq=False)
class _Plain:
    """A model with only what all readers agree on. Row i is `matrix[i] @ x relations[i] sides[i]`.

    - The objective has no constant, which Gurobi takes for a variable in an LP file, and GLPK
      refuses there and negates in an MPS file. A column that is fixed at 1 carries it.
    - A row has one side. An MPS range is a difference, which would round the smaller side away.
    - For GLPK, there is a row, and the bounds of integers are whole and in order.
    """

    maximize: bool
    columns: list[str]
    objective: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    rows: list[str]
    matrix: sparse.csr_array
    relations: list[str]
    sides: list[float]


def check_destination(path: Path) -> None:
    if path.suffix.lower() not in (".mps", ".lp"):
        raise InputError(f"{path}: the MILP is written as MPS or LP; end its name in .mps or .lp")
    check_writable(path)


def sense_notice(path: Path, *, maximize: bool) -> str:
    """What the user must be told on writing this file, or "" if every solver reads it alike."""
    if not maximize or path.suffix.lower() != ".mps":
        return ""
    return (
        f"{path} maximises by OBJSENSE, which CBC ignores and GLPK refuses; for those two, write "
        f"{path.with_suffix('.lp')}"
    )


def write_model(
    model: Model, path: Path, columns: Sequence[str], rows: Sequence[str], *, maximize: bool
) -> None:
    """With `maximize`, the model's cost is the negative of the objective that is written."""
    lines = _mps if path.suffix.lower() == ".mps" else _lp
    write_atomically(path, "\n".join(lines(_plain(model, columns, rows, maximize))) + "\n")


def _plain(model: Model, columns: Sequence[str], rows: Sequence[str], maximize: bool) -> _Plain:
    cost, integer = model.cost, model.integer
    lower = np.where(integer, np.ceil(model.columns.lower - _WHOLE), model.columns.lower)
    upper = np.where(integer, np.floor(model.columns.upper + _WHOLE), model.columns.upper)

    # Each row that is written picks one of these: the model's rows, each column alone, and nothing.
    alone = sparse.eye_array(model.n_columns + 1, model.n_columns)
    bodies = sparse.csr_array(sparse.vstack([model.matrix, alone]))
    written = list(_one_sided(model, rows))
    for j in map(int, np.flatnonzero(lower > upper)):
        written.append((model.n_rows + j, f"{columns[j]}_upper", "<=", upper[j]))
        upper[j] = lower[j]
    written = written or [(bodies.shape[0] - 1, "no_constraint", ">=", 0.0)]
    picks, row_names, relations, sides = map(list, zip(*written, strict=True))
    matrix = bodies[picks]

    if model.offset:
        columns = [*columns, "objective_constant"]
        cost = np.append(cost, model.offset)
        lower, upper = np.append(lower, 1.0), np.append(upper, 1.0)
        integer = np.append(integer, False)
        matrix.resize(len(picks), len(columns))
    names = _portable([*columns, *row_names])
    return _Plain(
        maximize=maximize,
        columns=names[: len(columns)],
        objective=-cost if maximize else cost,
        lower=lower,
        upper=upper,
        integer=integer,
        rows=names[len(columns) :],
        matrix=matrix,
        relations=relations,
        sides=sides,
    )


def _one_sided(model: Model, names: Sequence[str]) -> Iterator[tuple[int, str, str, float]]:
    """The row, a name, the relation and the number of each finite side."""
    for i, name in enumerate(names):
        low, high = model.rows.lower[i], model.rows.upper[i]
        if low > -np.inf:
            yield i, name, "=" if low == high else ">=", low
        if high < np.inf and low != high:
            yield i, f"{name}_upper" if low > -np.inf else name, "<=", high


def _portable(names: Sequence[str]) -> list[str]:
    """Distinct names of letters, digits and `_(),`, as near to these as can be."""
    taken: dict[str, None] = {}
    for number, name in enumerate(names):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        plain = re.sub(r"[^\w(),]", "_", plain.translate(str.maketrans("[]", "()")))[:_LONGEST_NAME]
        if not plain[:1].isalpha() or _RESERVED.match(plain):
            plain = f"v_{plain}"
        while plain in taken:
            plain = f"{plain}_{number}"
        taken[plain] = None
    return list(taken)


def _mps(model: _Plain) -> Iterator[str]:
    yield "NAME relumip FREE"  # CBC else guesses the format from line to line
    if model.maximize:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", " N objective")
    for name, relation in zip(model.rows, model.relations, strict=True):
        yield f" {_MPS_RELATIONS[relation]} {name}"
    yield "COLUMNS"
    matrix = model.matrix.tocsc()
    for j, name in enumerate(model.columns):
        if model.integer[j]:
            yield "    MARKER 'MARKER' 'INTORG'"
        yield _record(name, "objective", model.objective[j])
        for entry in range(matrix.indptr[j], matrix.indptr[j + 1]):
            yield _record(name, model.rows[matrix.indices[entry]], matrix.data[entry])
        if model.integer[j]:
            yield "    MARKER 'MARKER' 'INTEND'"
    yield "RHS"
    for name, side in zip(model.rows, model.sides, strict=True):
        yield _record("RHS", name, side)
    yield "BOUNDS"
    for name, low, high in zip(model.columns, model.lower, model.upper, strict=True):
        if low == -np.inf and high == np.inf:
            yield f" FR BOUNDS    {name}"
            continue
        yield _record("BOUNDS", name, low, "LO") if low > -np.inf else f" MI BOUNDS    {name}"
        yield _record("BOUNDS", name, high, "UP") if high < np.inf else f" PL BOUNDS    {name}"
    yield "ENDATA"


def _record(first: str, second: str, value: float, kind: str = "") -> str:
    """Short names stand in the columns of the fixed format, which SCIP may take them to be in."""
    return f" {kind:2} {first:8}  {second:8}  {float(value) + 0.0!r}"


def _lp(model: _Plain) -> Iterator[str]:
    columns, matrix = model.columns, model.matrix
    yield from ("Maximize" if model.maximize else "Minimize", " objective:")
    yield from map(_term, model.objective, columns)
    yield "Subject To"
    for i, name in enumerate(model.rows):
        entries = range(matrix.indptr[i], matrix.indptr[i + 1])
        terms = [_term(matrix.data[k], columns[matrix.indices[k]]) for k in entries]
        yield f" {name}:"
        yield from terms or [_term(0.0, columns[0])]
        yield f"  {model.relations[i]} {float(model.sides[i]) + 0.0!r}"
    yield "Bounds"
    for name, low, high in zip(columns, model.lower, model.upper, strict=True):
        yield f" {low + 0.0:+} <= {name} <= {high + 0.0:+}"
    if model.integer.any():
        yield "Generals"
        yield from (f" {columns[j]}" for j in np.flatnonzero(model.integer))
    yield "End"


def _term(weight: float, name: str) -> str:
    return f"  {weight + 0.0:+} {name}"
