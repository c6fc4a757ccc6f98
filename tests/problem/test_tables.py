"""Sets, wide tables, workbooks and overrides give each index its own value, or are refused."""

import re
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

import relumip
from relumip.errors import InputError
from relumip.problem.load import load_problem
from relumip.run import Run
from relumip.text.table import read_table

SETS = "Hours: 1..2, Grades: [A, B], Two: 1..2, Three: 1..3"
NEED = {"1,A": 10, "1,B": 11, "2,A": 20, "2,B": 21}


@pytest.fixture
def read(tmp_path):
    """The values of `p`, by their indices in order, as the lower bounds of a variable."""

    def values(key, source, table=None, sets=SETS, before="", **overrides):
        if table is not None:
            (tmp_path / "t.csv").write_text(table.replace(" / ", "\n"), "utf-8")
        loops = re.sub(r" if .*", "", key).split(", ")
        names = [
            loop.split(" in ")[0] if " in " in loop else f"i{k}" for k, loop in enumerate(loops)
        ]
        named = [
            own if " in " in own else f"{n} in {own}" for n, own in zip(names, loops, strict=True)
        ]
        inside = ", ".join(named) + "".join(re.findall(r" if .*", key))
        (tmp_path / "p.yaml").write_text(
            f"sets: {{{sets}}}\nparameters:\n  {before}\n  p[{key}]: {source}\n"
            f"variables:\n  x[{inside}]:\n    lower: p[{', '.join(names)}]\n",
            "utf-8",
        )
        problem = load_problem(tmp_path / "p.yaml", overrides, Run())
        bounds = zip(problem.column_labels, problem.linear.columns.lower, strict=True)
        return {label.name[2:-1]: lower for label, lower in bounds}

    return values


@pytest.fixture
def book(tmp_path):
    def write(rows, merged=(), others=(), replaced=()):
        workbook = openpyxl.Workbook()
        workbook.active.title = "Plan"
        for row in rows:
            workbook.active.append(row)
        for area in merged:
            workbook.active.merge_cells(area)
        for title in others:
            workbook.create_sheet(title).append(["note"])
        workbook.save(tmp_path / "new.xlsx")
        path = tmp_path / "t.xlsx"
        with zipfile.ZipFile(tmp_path / "new.xlsx") as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                text = old.read(name).decode()
                new.writestr(name, re.sub(*replaced, text) if replaced else text)
        return path

    return write


@pytest.mark.parametrize(
    "table",
    [
        "A,B / 10,11 / 20,21",
        "hour,b,note,a / 2,21,x,20 / 1,11,y,10",
        "Plan for May /  / hour;A;B / 1;10,0;11 / 2;20;21 / 3;;",
        ",A,B / 0,10,11 / 1,20,21",
        "10,11 / 20,21",
        "A (old),A,B [t] / 0,10,11 / 0,20,21",
        "grade,2,1 / B,21,11 / A,20,10",
    ],
)
def test_a_wide_table(read, table):
    assert read("Hours, Grades", "{csv: t.csv}", table) == NEED


def test_a_column_named_after_the_last_set_transposes_a_square(read):
    assert read("Two, Hours", "{csv: t.csv}", "two,1,2 / 1,5,6 / 2,7,8")["1,2"] == 6
    assert read("Two, Hours", "{csv: t.csv}", "hour,1,2 / 1,5,6 / 2,7,8")["1,2"] == 7


def test_cells_that_a_condition_leaves_out_may_be_empty(read):
    found = read("i in Grades, j in Grades if i != j", "{csv: t.csv}", ",A,B / A,,1 / B,2,")
    assert found == {"A,B": 1, "B,A": 2}


def test_sets_from_a_long_table_label_its_rows(read):
    sets = "S: {csv: t.csv, column: b}, T: {csv: t.csv, column: a}"
    table = "a,b,v / 2,2,1 / 2,1,2 / 1,2,3 / 1,1,4"
    found = read("S, T", "{csv: t.csv, column: v}", table, sets)
    assert list(found.items()) == [("2,2", 1), ("2,1", 3), ("1,2", 2), ("1,1", 4)]


@pytest.mark.parametrize(
    "members, source, table, expected",
    [
        ("{csv: t.csv}", "", "v / 5 / 6", {"1": 5, "2": 6}),
        ("{csv: t.csv, rows: 1}", ", rows: 1", "n,v / a,5 / Total,5", {"1": 5}),
        ("{csv: t.csv, column: n}", "", "n;v / 0,5;5 / 0,25;6", {"0.5": 5, "0.25": 6}),
        ("{csv: t.csv, column: n}", "", "n,v / 2024-10-11,5", {"2024-10-11": 5}),
        ("['8:00']", "", "at,v / 07:00:00,4 / 08:00:00,5", {"8:00": 5}),
        ("[2024-02-01]", "", "at,v / 2.1.2024,4 / 1.2.2024,5", {"2024-02-01": 5}),
        ("[C, A]", "", "n,v / A,5 / B, / C,7", {"C": 7, "A": 5}),
        ("2..3", "", "n,v / 1,5 / 2,6 / 3,7", {"2": 6, "3": 7}),
        ("2..2", "", 'v,s / "1,5",1 / 1.500,2', {"2": 1500}),
    ],
)
def test_members_and_their_rows(read, members, source, table, expected):
    assert read("S", f"{{csv: t.csv, column: v{source}}}", table, f"S: {members}") == expected


@pytest.mark.parametrize(
    "members, warning",
    [("2024-03-01\n2024-03-02", "does not hold the members of S"), ("Âîìè\nb", "garbled")],
)
def test_a_doubt_about_a_set_is_a_warning(tmp_path, members, warning):
    (tmp_path / "s.csv").write_text(f"day\n{members}\n", "cp1252")
    (tmp_path / "t.csv").write_text("day,v\n2024-04-01,1\n2024-04-02,2\n")
    (tmp_path / "p.yaml").write_text(
        "sets: {S: {csv: s.csv, column: day}}\n"
        "variables:\n  x[S]: {lower: {csv: t.csv, column: v}}\nminimize: sum(x)\n"
    )
    assert any(warning in text for text in relumip.solve(tmp_path / "p.yaml").warnings)


def test_names_in_a_path(read, tmp_path):
    (tmp_path / "2024-10-11_A.csv").write_text("v\n10\n20\n")
    (tmp_path / "2024-10-11_B.csv").write_text("hour,v\n2,21\n1,11\n")
    source = '{csv: "{day}_{g}.csv", column: v}'
    assert read("Hours, g in Grades", source, before="day: x", day="2024-10-11") == NEED


@pytest.mark.parametrize(
    "key, source, table, cause",
    [
        ("Hours", "{file: t.csv, column: v}", "", "{csv: t.csv, column: v}"),
        ("Hours", "{csv:t.csv}", "", "a space after each colon"),
        ("Grades", "{csv: t.csv}", "A,B / 1,2 / 3,4", r"as in p\[Hours, Grades\]"),
        ("Hours", "t.csv", "", "{csv: t.csv, column: NAME}"),
        ("Hours", "{csv: t.csv}", "A,B / 1,2 / 3,4", r"write p\[Hours, Grades\]"),
        ("Hours", "{csv: t.csv}", "u,v / 5,6 / 7,8", "say which column.* has: u, v"),
        ("Hours, Grades", "{csv: t.csv}", "A,C / 1,2 / 3,4", "no column for 'B' of Grades"),
        ("Hours, Grades", "{csv: t.csv, column: A}", "A,B / 1,2 / 3,4", "remove `column`"),
        ("Hours, Grades", "{csv: t.csv}", "A,B,B / 1,2,3 / 3,4,5", "2 columns 'B'"),
        ("Hours, Grades", "{csv: t.csv}", "A,B / 1, / 3,", "t.csv:2: column 'B' is empty"),
        ("Two, Three", "{csv: t.csv}", "1,2 / 5,6 / 7,8 / 9,9", "transposed"),
        ("Hours", "{csv: t.csv, column: v}", "v / 1 / 2 / 3", "`rows: 2`"),
        ("Hours", "{csv: t.csv, column: v}", ",v / 0,1 / 1,2 / 2,3", "`rows: 2`"),
        ("Hours", "{csv: t.csv, column: v}", "hour,v / 1,1 / 2,2 / 1,3", "'1' is on lines 2 and 4"),
        ("Grades", "{csv: t.csv, column: v}", "n,v / A,1 / C,2 / D,3", "none is labelled 'B'"),
        ("Hours", "{csv: t.csv, column: v, rows: 2}", "v / 1", "only 1 rows"),
        ("Hours", "{csv: t.csv, column: v, sheet: a}", "v / 1", "has no sheets"),
        ("Hours", '{csv: "{dy}.csv", column: v}', "", "'dy' is not declared"),
    ],
)
def test_refused_values(read, key, source, table, cause):
    with pytest.raises(InputError, match=cause):
        read(key, source, table)


@pytest.mark.parametrize(
    "members, table, cause",
    [
        ("t.csv", "", "write `S: {csv: t.csv, column: NAME}`"),
        ("{file: t.csv, column: n}", "", "write `S: {csv: t.csv, column: n}`"),
        ("{csv: t.csv, column: n}", "n,v / h,EUR / 1,5 / 2,6", "t.csv:2: 'h, EUR'"),
        ("{csv: t.csv, column: n}", "n,v / 1,5 / ,6", "t.csv:3: column 'n' is empty"),
        ("{csv: t.csv, column: n}", "n / 1.1 / 1.10", "both the number 1.1"),
        ("{csv: t.csv}", "n,v / 1,5 / 2,6 / Source: us", "t.csv:4: 'Source: us'"),
        ("{csv: t.csv}", "v / 5 / #N/A / 6", "t.csv:3: .*#N/A"),
        ("{csv: t.csv, column: n}", "n,v / A,5 / Total,5 / B,6", "t.csv:3: 'Total'"),
        ("{csv: t.csv}", "unit,1,2 / A,5,6", "a header or a row"),
    ],
)
def test_refused_sets(read, members, table, cause):
    with pytest.raises(InputError, match=cause):
        read("S", "1", table, f"S: {members}")


def test_a_sheet_with_a_title_and_a_header_of_two_tiers(read, book):
    rows = [["Plan"], [], [None, "hour", None, "Need"], [None, None, None, "A", "B"]]
    rows += [[None, 1, None, 10, "11,0"], [], [None, "2", None, 20, 21]]
    book(rows, merged=["A1:E1", "B3:B4", "D3:E3"], others=["Read me", "Costs"])
    sets = "Hours: {csv: t.xlsx, sheet: plan, column: hour}, Grades: [A, B]"
    assert read("Hours, Grades", "{csv: t.xlsx, sheet: Plan}", sets=sets) == NEED
    with pytest.raises(InputError, match="has the sheets Plan, Costs"):
        read("Hours, Grades", "{csv: t.xlsx}")


def test_a_merged_label_counts_for_each_of_its_rows(read, book):
    rows = [["hour", "g", "v"], [2, "A", 20], [None, "B", 21], [1, "A", 10], [None, "B", 11]]
    book(rows, merged=["A2:A3", "A4:A5"])
    assert read("Hours, Grades", "{csv: t.xlsx, column: v}") == NEED


def test_dates_and_numbers_in_a_sheet(book):
    rows = [["day", "at", "time", "v"], [date(2024, 1, 2), datetime(2024, 1, 2), time(8), 1.234]]
    rows += [[date(2024, 1, 3), datetime(2024, 1, 2, 0, 59, 59, 990_000), time(9, 0, 5), "2,5"]]
    table = read_table(book(rows))
    assert [cells[:3] for _, cells in table.rows] == [
        ["2024-01-02", "2024-01-02 00:00", "08:00"],
        ["2024-01-03", "2024-01-02 01:00", "09:00:05"],
    ]
    assert table.numbers(3) == [1.234, 2.5]


def test_a_formula_gives_its_saved_value(book):
    path = book([["v"], [1], ["=A2*3"]], replaced=("<v ?/>|<v></v>", "<v>3</v>"))
    assert read_table(path).numbers(0) == [1, 3]


@pytest.mark.parametrize(
    "cell, saved, cause",
    [
        ("=A2*3", "", "never calculated"),
        ("=A2*3", "0", "never calculated"),
        ("=SUM(A2:A2)", "1", "summary of the rows above"),
        ("#DIV/0!", "", "the error #DIV/0!"),
        ("1.234", "", "convert it to a number"),
    ],
)
def test_a_cell_without_a_clear_value(book, cell, saved, cause):
    path = book([["v"], [1], [cell]], replaced=("<v ?/>|<v></v>", f"<v>{saved}</v>"))
    with pytest.raises(InputError, match=f"t.xlsx:Plan!A3: .*{cause}"):
        read_table(path).numbers(0)


@pytest.mark.parametrize("name, cause", [("t.xls", "save it as .xlsx"), ("t.xlsx", "password")])
def test_a_spreadsheet_that_is_not_read(tmp_path, name, cause):
    (tmp_path / name).write_bytes(b"\xd0\xcf\x11\xe0\x00\x01")
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / name)


@pytest.mark.parametrize("name", ["c[2,B]", "c[2, 'B']", 'c[ 2.0 , "B" ]'])
def test_later_parameters_follow_an_element_that_is_set(read, name):
    before = "c[Hours, Grades]: [[10, 11], [20, 0]]"
    assert read("t in Hours, g in Grades", "c[t, g]", before=before, **{name: 21}) == NEED


@pytest.mark.parametrize(
    "overrides, cause",
    [
        ({"p[1,C]": 1}, "'C' is not in Grades"),
        ({"p[1]": 1}, "one member of each"),
        ({"p": 1}, "or one as"),
        ({"p[1,A]": 1, "p[1, A]": 2}, "set twice"),
    ],
)
def test_refused_overrides(read, overrides, cause):
    with pytest.raises(InputError, match=cause):
        read("Hours, Grades", "1", **overrides)
