"""Each row of a CSV file goes to the right index, or the file is refused."""

import re

import pytest

import relumip
from relumip.text import table as tables


@pytest.fixture
def read(tmp_path):
    def values(key, table, warning=None):
        (tmp_path / "t.csv").write_text(table.replace(" / ", "\n"))
        (tmp_path / "p.yaml").write_text(
            "sets: {Units: [A, B, C], Hours: 1..3, Two: 1..2, Z: 0..2}\nvariables:\n"
            f"  x[{key}]:\n    lower: {{csv: t.csv, column: v}}\nminimize: sum(x)\n"
        )
        result = relumip.solve(tmp_path / "p.yaml")
        assert len(result.warnings) == bool(warning), result.warnings
        assert all(re.search(warning, text) for text in result.warnings), result.warnings
        return list(result.variables.values())

    return values


@pytest.mark.parametrize(
    "key, table",
    [
        ("Units", "name,v / c,30 / a,10 / b,20"),
        ("Units", "note,v / x,10 / y,20 / z,30"),
        ("Hours", "crew,hour,v / 3,1,10 / 1,2,20 / 2,3,30"),
        ("Hours", "v,crew / 10,3 / 20,1 / 30,3"),
        ("Hours", ",when,v / 0,3,30 / 1,1,10 / 2,2,20"),
        ("Hours", ",Unnamed: 0,when,v / 0,0,3,30 / 1,1,1,10 / 2,2,2,20"),
        ("Hours", '"","when","v" / "1",3,30 / "2",1,10 / "3",2,20'),
        ("Hours", ",when,v / 2,1,10 / 0,2,20 / 1,3,30"),
        ("Z", ",when,v / 0,2,30 / 1,0,10 / 2,1,20"),
        ("Hours", "when,v / 3,30 / 1,10 / 2,20"),
        ("Hours", "hour,v / 0,10 / 1,20 / 2,30"),
        ("t in Hours", "v,t / 30,3 / 10,1 / 20,2"),
    ],
)
def test_one_index(read, key, table):
    assert read(key, table) == [10, 20, 30]


@pytest.mark.parametrize(
    "table",
    [
        "a,b,v / 2,1,30 / 1,1,10 / 1,2,20 / 2,2,40",
        "j,i,v / 1,2,30 / 1,1,10 / 2,1,20 / 2,2,40",
        ",a,b,v / 0,2,1,30 / 1,1,1,10 / 2,1,2,20 / 3,2,2,40",
        "v / 10 / 20 / 30 / 40",
        "m,v / Jan,10 / Feb,20 / Jan,30 / Feb,40",
        "at,v / 08:00,10 / 09:00,20 / 08:00,30 / 09:00,40",
    ],
)
def test_two_indices(read, table):
    assert read("i in Two, j in Two", table) == [10, 20, 30, 40]


@pytest.mark.parametrize(
    "key, table, cause",
    [
        ("Units", "name,v / C,30 / A,10 / B2,20", "'name' seems to label the rows, but has no 'B'"),
        ("Hours", "when,v / 3,30 / 1,10 / 1,20", "has no '2'"),
        ("Hours", ",when,v / 0,3,30 / 1,1,10 / 2,1,20", "has no '2'"),
        ("Hours", "id,when,v / 1,3,30 / 2,1,10 / 3,1,20", "has no '2'"),
        ("Hours", "hour,v / 1,10 / 2,20 / 2,30", "has no '3', and has '2' on lines 3 and 4"),
        ("Units", "name,v / A,10 / B,20 / a,30", "has 'A' on lines 2 and 4"),
        ("Two, Two", "a,b,v / 1,1,1 / 1,1,2 / 2,1,3 / 2,2,4", r"x\[1,1\] is on lines 2 and 3"),
        ("Hours", "hour,v / 2,30 / 0,10 / 1,20", "start at 0 and the set at 1; .* add 1 to"),
        ("Z", "z,v / 3,30 / 1,10 / 2,20", "start at 1 and the set at 0; .* subtract 1 from"),
        ("Hours", ",v / 2,30 / 0,10 / 1,20", "the unnamed first column seems .* start at 0"),
        ("Hours", "crew,when,v / 3,1,10 / 1,2,20 / 2,3,30", "both 'crew' and 'when'"),
        ("Two, Two", "a,b,v / 1,1,1 / 1,1,2 / 2,1,3 / 2,2,4", r"no row is labelled for x\[1,2\]"),
    ],
)
def test_doubtful_labels(read, key, table, cause):
    with pytest.raises(relumip.InputError, match=cause):
        read(key, table)


@pytest.mark.parametrize(
    "key, table, warning",
    [
        ("Hours", "v,when / 30,3 / 10,1 / 20,2", "'when' holds the numbers of Hours"),
        ("Z", ",v / 2,30 / 0,10 / 1,20", "the unnamed first column holds the numbers of Z"),
        ("Hours", "when,v,crew / 1,10,3 / 2,20,1 / 3,30,2", "'crew' .* 'when' is taken"),
        ("Hours", ",at,v / 1,9:00,10 / 2,8:00,20 / 3,7:00,30", "t.csv:3: .*'at' do not ascend"),
        (
            "Hours",
            "day,at,v / 2024-01-01,23:00,10 / 2024-01-02,01:00,20 / 2024-01-02,00:00,30",
            "t.csv:4: .*'day', 'at' do not ascend",
        ),
        (
            "Hours",
            "day,at,v / 2024-01-01,23:00,10 / 2024-01-02,00:00,20 / 2024-01-02,01:00,30",
            None,
        ),
        ("Hours", "m,v / Mar,10 / Jan,20 / Feb,30", "t.csv:3: 'Jan' follows 'Mar' in .* 'm'"),
        ("Hours", "m,v / Okt.,10 / Dez.,20 / Nov.,30", "'Nov.' follows 'Dez.'"),
        ("Hours", "v,d / 10,monday / 20,Thurs / 30,TUE", "'TUE' follows 'Thurs'"),
        ("Hours", "m,v / November,10 / December,20 / January,30", None),
        ("Hours", "d,v / Fri,10 / Mon,20 / Mon,30", None),
        ("Hours", "year,m,v / 2023,Mar,10 / 2024,Jan,20 / 2024,Feb,30", None),
        ("Hours", "at,d,v / 2024-01-03,Wed,10 / 2024-01-08,Mon,20 / 2024-01-09,Tue,30", None),
        ("Hours", "hour,m,v / 1,Mar,10 / 2,Jan,20 / 3,Feb,30", None),
        ("Hours", "who,v / May,10 / Jan,20 / Bob,30", None),
        ("Units", "time,v / 45,10 / 20,20 / 90,30", None),
        ("Hours", "hour,built,v / 1,2024-03-01,10 / 2,2020-01-01,20 / 3,2022-01-01,30", None),
    ],
)
def test_a_guess_is_a_warning(read, key, table, warning):
    assert read(key, table, warning) == [10, 20, 30]


@pytest.mark.parametrize(
    "times",
    [
        ("2024-01-09", "2024-01-10", "2024-02-01"),
        ("2024-10-27T02:30:00+02:00", "2024-10-27T02:00:00+01:00", "2024-10-27T01:30:00Z"),
        ("30.01.2024 23:00", "30.01.2024 24:00", "01.02.2024 01:00"),
        ("1/9/2024 11:00 AM", "1/9/2024 12:00 PM", "1/9/2024 1:00 PM"),
        ("11/01/2024", "12/01/2024", "01/02/2024"),
        ("45306.5", "45307", "45307.25"),
        ("30 Apr 2024", "1 Aug 2024", "2 Dec 2024"),
        ("8:00 - 9:00", "9:00 - 10:00", "10:00 - 11:00"),
    ],
)
def test_timestamps_must_ascend(read, times):
    table = "time,v / {},10 / {},20 / {},30"
    assert read("Hours", table.format(*times)) == [10, 20, 30]
    assert read("Hours", table.format(*times[::-1]), "do not ascend") == [10, 20, 30]


def test_months_out_of_order_along_one_of_two_indices(read):
    table = "m,v / Feb,10 / Jan,20 / Feb,30 / Jan,40"
    assert read("Two, Two", table, "'Jan' follows 'Feb'") == [10, 20, 30, 40]


def test_a_file_is_read_once_for_all_its_columns(tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("low,high,gain\n1,2,-1\n3,4,1\n")
    (tmp_path / "p.yaml").write_text(
        "sets: {S: 1..2}\nparameters:\n  gain[S]: {csv: t.csv, column: gain}\nvariables:\n"
        "  x[S]: {lower: {csv: t.csv, column: low}, upper: {csv: t.csv, column: high}}\n"
        "maximize: sum(gain[s] * x[s] for s in S)\n"
    )
    paths, read_text = [], tables.read_text
    monkeypatch.setattr(
        tables, "read_text", lambda path, limit: paths.append(path) or read_text(path, limit)
    )
    assert relumip.solve(tmp_path / "p.yaml").objective == pytest.approx(3)
    assert len(paths) == 1
