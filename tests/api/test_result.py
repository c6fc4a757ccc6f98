"""A result hands back the caller's own members, and is saved by its suffix."""

import dataclasses
import json
import pickle

import openpyxl
import pandas as pd
import pytest

import relumip

HOURS = pd.date_range("2026-01-15", periods=3, freq="h")
SETS = {
    "hours": HOURS,
    "zoned": HOURS.tz_localize("Europe/Berlin"),
    "days": pd.date_range("2026-01-15", periods=3),
    "months": pd.period_range("2026-01", periods=3, freq="M"),
    "times": pd.Index(HOURS.time),
    "dates as texts": pd.Index(["2026-01-01", "2026-01-02", "2026-01-03"]),
    "numbers as texts": pd.Index(["101", "102", "103"]),
}


def least(members, **arguments):
    problem = {
        "sets": {"H": members, "U": ["7"], "Same": "H"},
        "parameters": {"p[H]": [1, 2, 3]},
        "variables": {
            "x[t in H]": {"lower": "p[t]", "upper": 9},
            "y[H, U]": {"lower": 4, "upper": 4},
            "z[Same]": {"lower": 5, "upper": 5},
        },
        "minimize": "sum(x)",
    }
    return relumip.solve(problem, **arguments)


@pytest.mark.parametrize("members", SETS.values(), ids=SETS)
def test_members_come_back_as_given(members):
    result = least(members)
    price = pd.Series([1, 10, 100], index=members)
    assert list(result["x"]) == list(members)
    assert result["y"] == {(member, "7"): 4 for member in members}
    assert result.tables()["H"].index.equals(members)
    assert result.tables()["H"].index.dtype == members.dtype
    assert (result.tables()["H"].x * price).sum() == (pd.Series(result["x"]) * price).sum() == 321
    assert list(result.tables()["H, U"].index) == [(member, "7") for member in members]
    assert least(members, fix={"x": result["x"]}).objective == 6


def test_any_spelling_of_a_member_is_found():
    result = least(iter(HOURS))
    for key in HOURS[1], "2026-01-15 01:00":
        assert key in result["x"]
        assert result["x"][key] == result["x"].get(key) == 2
    assert "2026-01-15 09:00" not in result["x"]
    assert result["x"].get("2026-01-15 09:00", -1) == -1
    assert list(result["z"]) == list(HOURS)


def test_copies_keep_the_members():
    result = least(HOURS)
    for copy in pickle.loads(pickle.dumps(result)), dataclasses.replace(result):
        assert isinstance(copy, relumip.Result)
        assert list(copy["x"]) == list(HOURS)


def test_save_follows_the_suffix(work):
    result = least(HOURS, output=["output.csv", "output.json"])
    for name in "r.csv", "r.xlsx", "r.html", "r.json", "r.txt":
        result.save(name)
    assert (work / "r.csv").read_bytes() == (work / "output.csv").read_bytes()
    assert (work / "r.txt").read_bytes() == (work / "output.json").read_bytes()
    assert json.loads((work / "r.json").read_text())["variables"]["x[2026-01-15 01:00]"] == 2
    assert "H" in openpyxl.load_workbook("r.xlsx").sheetnames
    assert "<table" in (work / "r.html").read_text(encoding="utf-8")
