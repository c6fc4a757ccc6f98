"""Each format is read back by another library than the one that wrote it, where there is one."""

import json
import math
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import openpyxl
import pandas
import pytest

from relumip import Result
from relumip.problem.values import element_name
from relumip.report.digests import family_tables
from relumip.report.files import write_result, write_sweep
from relumip.report.sweep import indexed_tables, side_by_side, stacked
from relumip.solving.answer.result import Check, Moment

NO_SOLUTION = Result(status="infeasible", seconds={}, reason="no room", conflict=("a", "b"))
ODD = [
    "=1+1",
    "+A1",
    "-x",
    " @SUM(A1)",
    "#N/A",
    "<b>&amp;</svg>",
    r"$\no{$",
    "水 Ж",
    "a\0\x1b\ud800",
]


def made(members=(1, 2, 3), set_name="Hours", text="rpm", scale=1.0):
    """A pump's schedule. `text` stands wherever a user may write anything."""

    def column(name):
        return {"name": name, "kind": "variable", "unit": text, "description": text}

    variables = {"size": scale / 3}
    for k, member in enumerate(members):
        variables[element_name("speed", [member])] = scale * math.sin(k + 4)
        variables[element_name("on", [member])] = k % 2
    call = {"name": text, "network": text, "inputs": [1.0], "outputs": [2.0], "at_edge": [text]}
    network = {"name": text, "inputs": [text], "outputs": [text], "trust": "box", "call": text}
    network["data"] = {"lower": [0.0], "upper": [1.0]}
    network["responses"] = [{"input": 0, "x": [0.0, 1.0], "y": [[0.0, 2.0]]}]
    indexed = {"sets": [set_name], "members": [[member] for member in members]}
    return Result(
        status="optimal",
        objective=0.1 + 0.2 * scale,
        bound=0.3,
        gap=0.0,
        variables=variables,
        check=Check(1e-7, 0.0),
        seconds={"total": 1.0},
        warnings=(text,),
        calls=(call,),
        history=(Moment(0.1, None, 0.0), Moment(0.2, 0.3, 0.3)),
        sense="minimize",
        constraints={
            "tight": {"slack": 0.0, "binding": True, "price": 0.21},
            "loose": {"slack": 1.0, "binding": False, "price": 0.0},
        },
        layout=(
            {"sets": [], "members": [[]], "columns": [column("size")]},
            indexed | {"columns": [column("speed"), column("on")]},
        ),
        networks=(network,),
    )


RUNS = [({"cap": 1}, NO_SOLUTION), ({"cap": 2}, made()), ({"cap": 4}, made(scale=2.0))]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, _):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_csv_has_a_row_for_each_period_at_full_precision(tmp_path):
    write_result(made(), tmp_path / "r.CSV")
    table = pandas.read_csv(tmp_path / "r.CSV", converters={"speed": float, "objective": float})
    assert table.to_dict("list") == {
        "Hours": [1, 2, 3],
        "speed": [math.sin(4), math.sin(5), math.sin(6)],
        "on": [0, 1, 0],
        "size": [1 / 3] * 3,
        "status": ["optimal"] * 3,
        "objective": [0.1 + 0.2] * 3,
    }


def test_a_workbook_has_a_sheet_for_each_table(tmp_path):
    write_result(made(), tmp_path / "r.xlsx")
    sheets = pandas.read_excel(tmp_path / "r.xlsx", sheet_name=None, index_col=0)
    assert list(sheets) == ["Summary", "Values", "Hours", "rpm", "Constraints", "Descriptions"]
    assert sheets["Summary"]["Value"]["Objective"] == pytest.approx(0.3, rel=1e-15)
    assert sheets["Hours"]["speed (rpm)"][2] == pytest.approx(math.sin(5), rel=1e-15)
    assert sheets["Constraints"]["Price"]["tight"] == 0.21
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["Hours"].freeze_panes == "B2"


@pytest.mark.parametrize("name", ["summary", "History", "'a/b[c]:?*\\'", "x" * 40, "😀" * 20, "''"])
def test_sheet_names_are_valid_and_distinct(tmp_path, name):
    write_result(made(set_name=name, text=name), tmp_path / "r.xlsx")
    names = openpyxl.load_workbook(tmp_path / "r.xlsx").sheetnames
    assert len({own.lower() for own in names} - {"history"}) == 6
    for own in names:
        assert 0 < len(own.encode("utf-16-le")) <= 62
        assert not re.search(r"[\\/?*:\[\]]|^'|'$", own)


def test_text_is_no_formula(tmp_path):
    result = made(ODD, "=Set", "=A1")
    write_result(result, tmp_path / "r.csv")
    write_result(result, tmp_path / "r.xlsx")
    table = pandas.read_csv(tmp_path / "r.csv", keep_default_na=False)
    assert list(table["'=Set"]) == [*(f"'{text}" for text in ODD[:4]), *ODD[4:-1], "a???"]
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert [cell.value for cell in book["=Set"]["A"]] == ["=Set", *ODD[:-1], "a???"]
    kinds = {cell.data_type for sheet in book for row in sheet.rows for cell in row}
    assert kinds == {"s", "n", "b"}


def test_text_is_no_markup_whatever_matplotlib_is_set_to(tmp_path):
    text = "<u>$\\x$水\0"
    with matplotlib.rc_context({"text.usetex": True}):
        write_result(made(ODD, text, text), tmp_path / "r.html", text)
    page = Page(tmp_path / "r.html")
    assert "u" not in page.tags and "\0" not in page.source
    assert set(ODD[4:-1]) <= set(page.texts)
    pictures = [
        ElementTree.fromstring(own) for own in re.findall("<svg.*?</svg>", page.source, re.S)
    ]
    assert len(pictures) == 3
    assert all("<u>$\\x$水?" in "".join(picture.itertext()) for picture in pictures[:2])


def test_a_year_s_page_is_light_and_loads_nothing(tmp_path):
    write_result(made(range(1, 8761)), tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert len(page.source) < 700_000
    assert not re.search(r"""(src|href)=["'](?!#|data:)|url\((?!#)|<script""", page.source)
    assert {"8760", "tight", "0.21", "Inputs at the edge of the data", "bound"} <= set(page.texts)
    assert "loose" not in page.texts


def test_no_solution_is_said_in_every_format(tmp_path):
    for suffix in ("csv", "xlsx", "html", "txt"):
        write_result(NO_SOLUTION, tmp_path / f"r.{suffix}")
    assert list(pandas.read_csv(tmp_path / "r.csv")["status"]) == ["infeasible"]
    assert {"infeasible", "no room", "b"} <= set(pandas.read_excel(tmp_path / "r.xlsx")["Value"])
    assert {"Infeasible", "no room", "a, b"} <= set(Page(tmp_path / "r.html").texts)
    assert json.loads((tmp_path / "r.txt").read_text())["status"] == "infeasible"


def test_a_failed_check_is_not_called_passed(tmp_path):
    failed = replace(made(), status="check_failed", layout=(), networks=(), history=())
    write_result(failed, tmp_path / "r.html")
    source = Page(tmp_path / "r.html").source
    assert "Do not use" in source and "passed" not in source


def test_a_sweep_has_the_settings_for_each_value(cli, work):
    for suffix in ("csv", "xlsx", "html", "json"):
        write_sweep(RUNS, work / f"s.{suffix}")
    table = pandas.read_csv(work / "s.csv")
    assert list(table["cap"]) == [1, 2, 2, 2, 4, 4, 4]
    assert table["speed"][4] == pytest.approx(2 * math.sin(4))
    sheets = pandas.read_excel(work / "s.xlsx", sheet_name=None)
    assert list(sheets["Summary"]["Status"]) == ["infeasible", "optimal", "optimal"]
    assert list(sheets["Summary"]["size (rpm)"][1:]) == pytest.approx([1 / 3, 2 / 3])
    assert list(sheets["Hours"]["cap"]) == [2, 2, 2, 4, 4, 4]
    assert {"The trade-off", "0.666667", "infeasible"} <= set(Page(work / "s.html").texts)
    assert cli("plot", "s.json", "-o", "s.svg").code == 0
    assert "The trade-off" in (work / "s.svg").read_text(encoding="utf-8")


def test_plot_draws_a_result_s_pictures(cli, work, recwarn):
    made(["水", "Ж"], text="水").save("r.json")
    assert [cli("plot", "r.json", "-o", name).code for name in ("r.svg", "r.png")] == [0, 0]
    texts = set(ElementTree.parse(work / "r.svg").getroot().itertext())
    assert {"Hours", "水", "at the edge", "bound"} <= texts
    assert not recwarn.list


def test_plot_finds_the_schedules_of_a_file_without_tables(cli, work):
    replace(made(["May", "June"]), layout=(), networks=(), calls=()).save("r.json")
    assert cli("plot", "r.json", "-o", "r.svg").code == 0
    texts = set(ElementTree.parse(work / "r.svg").getroot().itertext())
    assert {"speed", "on", "June", "Optimal, with objective 0.3"} <= texts


def test_a_sweep_s_runs_stand_side_by_side():
    runs = [*RUNS[:2], ({"cap": 4}, made(members=(2, 3, 4)))]
    [table] = stacked(runs, indexed_tables)
    _, on = side_by_side(table, 1)
    assert on.headings == ["Hours", "2", "4"]
    assert on.rows == ((1, 0, None), (2, 1, 0), (3, 0, 1), (4, None, 0))


def test_many_binding_constraints_are_summed_up_by_name():
    entries = {f"tank[{k}]": {"slack": 0, "binding": k < 3, "price": k or None} for k in range(5)}
    [table] = family_tables(replace(NO_SOLUTION, constraints=entries))
    assert table.rows == (("tank", "3 of 5", 1, 2),)


@pytest.mark.parametrize("more", [[], ["-o", "p.png"]])
def test_plot_says_to_solve_a_problem_first(cli, more):
    ended = cli("plot", "problem.yaml", *more)
    assert ended.code == 2
    assert "relumip solve problem.yaml -o result.json" in ended.err
