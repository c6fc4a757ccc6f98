"""The manual's examples run, and its links and flags are real."""

import json
import re
import runpy
import shlex
from functools import partial
from pathlib import Path

import pytest

from relumip.cli.main import cli as group
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language=r"\w+"):
    return re.findall(rf"^```({language})\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.fixture
def plant(cli, work, monkeypatch):
    cli("example", "plant")
    monkeypatch.chdir("plant")
    return work / "plant"


def run_python(page):
    names = {}
    for _, code in blocks(page, "python"):
        exec(code, names)
    return names


def test_the_library_page(plant):
    assert run_python("docs/library.md")["plan"].status == "optimal"


def test_the_readmes_two_forms_of_a_problem_agree(cli, plant):
    (plant / "p.yaml").write_text(blocks("README.md", "yaml")[0][1])
    expected = cli("solve", "p.yaml", "--json").json["objective"]
    assert run_python("README.md")["m"].profit() == pytest.approx(expected, rel=1e-5)


def test_the_embedding_page(plant):
    """It states one problem in gurobipy and in Pyomo."""
    names = run_python("docs/embedding.md")
    assert names["m"].profit() == pytest.approx(names["model"].ObjVal, rel=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("page", ["docs/onnx.md", "docs/domains.md"])
def test_bounds_on_a_dataframe(plant, page):
    names = run_python(page)
    lowest = names["bounds"].layers[0].lower
    assert sorted(lowest) == pytest.approx(sorted(names["samples"].min()))


def test_the_page_on_the_language(cli, plant):
    (plant / "p.yaml").write_text(blocks("docs/problem-language.md", "yaml")[0][1])
    assert cli("solve", "p.yaml").code == 0


def test_the_domains_page(cli, plant):
    (plant / "d.yaml").write_text(blocks("docs/domains.md", "yaml")[0][1])
    by_flags = cli(*shlex.split(blocks("docs/domains.md", "sh")[0][1])[1:], "--json").json
    assert (
        cli("tighten", "reactor.onnx", "--domain", "d.yaml", "--json").json["layers"]
        == (by_flags["layers"])
    )


def test_the_batches_page(cli, plant):
    (plant / "c.yaml").write_text(blocks("docs/batches.md", "yaml")[0][1])
    assert cli("bench", "c.yaml").code == 0


def test_the_formats_page(cli, work):
    for _, text in blocks("docs/formats.md", "json"):
        (work / "f.json").write_text(text)
        assert cli("inspect", "f.json", "--json").json == json.loads(text)


def follow(page, cli, monkeypatch):
    """Saves each file that a page shows, and runs its commands. A script shares no names."""
    text = (ROOT / page).read_text()
    for name, content in re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)^```", text, re.M | re.S):
        Path(name).write_text(content)
    for _, lines in blocks(page, "sh"):
        for program, *arguments in map(partial(shlex.split, comments=True), lines.splitlines()):
            if program == "python":
                runpy.run_path(*arguments)
            elif program == "cd":
                monkeypatch.chdir(*arguments)
            else:
                assert cli(*arguments).code == 0, arguments


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_tutorial(cli, work, monkeypatch):
    follow("docs/tutorial.md", cli, monkeypatch)
    result = json.loads((work / "result.json").read_text())
    assert result["variables"] == pytest.approx({"speed": 1740, "valve": 1}, rel=0.05)
    assert result["expressions"] == pytest.approx({"flow": 80, "power": 11.3}, rel=0.05)
    assert "m3/h" in (work / "report.html").read_text(encoding="utf-8")
    assert cli("solve", "problem.yaml", "--set", "demand=200").code == 3


def test_the_commands_page(cli, work, monkeypatch):
    follow("docs/commands.md", cli, monkeypatch)
    assert (work / "bounds.png").exists()


def test_the_schedule_page(cli, work, monkeypatch):
    follow("docs/schedule.md", cli, monkeypatch)
    shown = blocks("docs/schedule.md", "yaml")[0][1]
    assert shown in Path("problem.yaml").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", group.commands)
def test_every_flag_is_in_the_manual(name):
    text = "".join(page.read_text() for page in PAGES)
    for option in group.commands[name].params:
        assert option.param_type_name == "argument" or any(flag in text for flag in option.opts)
