"""What Windows, macOS and other processors do differently, as far as Linux can act it out."""

import errno
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from relumip import InputError, RelumipError, files
from relumip.api.common import check_destinations
from relumip.batch import config
from relumip.cli import example
from relumip.cli.progress import _Screen
from tests.support import ROOT
from tests.support.commands import RELUMIP, finished, read_until, spawn, started


def hold_open(monkeypatch, method, name, times):
    """Make a method of Path fail on a file, as on Windows while another program has it open."""
    usual, refusals = getattr(Path, method), iter(range(times))

    def refusing(path, *arguments, **options):
        named = [Path(item).name for item in (path, *arguments)]
        if name in named and next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return usual(path, *arguments, **options)

    monkeypatch.setattr(Path, method, refusing)
    monkeypatch.setattr(files, "_PAUSES", (0,) * len(files._PAUSES))


def test_a_file_that_is_open_for_a_moment_is_replaced(work, monkeypatch):
    hold_open(monkeypatch, "replace", "result.json", 3)
    files.write_atomically(work / "result.json", "new")
    assert (work / "result.json").read_text() == "new"


def test_a_file_that_stays_open_is_kept_and_named(work, monkeypatch):
    before = {path: path.read_bytes() for path in work.rglob("*") if path.is_file()}
    hold_open(monkeypatch, "replace", "result.json", 1000)
    with pytest.raises(RelumipError, match=r"result\.json: .*another program has it open"):
        files.write_atomically(work / "result.json", "new")
    assert {path: path.read_bytes() for path in work.rglob("*") if path.is_file()} == before


def test_a_report_that_is_open_in_excel_is_refused_before_any_job(cli, work, monkeypatch):
    (work / "c.yaml").write_text("cases:\n  a: {model: reactor.onnx}\n")
    (work / "out").mkdir()
    (work / "out/results.csv").touch()
    hold_open(monkeypatch, "open", "results.csv", 1000)
    ended = cli("bench", "c.yaml", "-o", "out")
    assert ended.code == 2 and "results.csv" in ended.err and "has it open" in ended.err
    assert not list((work / "out/jobs").iterdir())


@pytest.mark.parametrize("name, other", [("a.onnx", "A.ONNX"), ("\xe5.onnx", "a\u030a.onnx")])
def test_an_input_is_not_replaced_under_another_spelling(work, name, other):
    """A hard link stands in for a disk that takes both spellings as one."""
    (work / name).write_text("input")
    if not (work / other).exists():
        check_destinations([work / other], [work / name])
        (work / other).hardlink_to(work / name)
    with pytest.raises(InputError, match="is also read or written"):
        check_destinations([work / other], [work / name])


@pytest.mark.parametrize("system, same", [("win32", True), ("darwin", True), ("linux", False)])
def test_new_files_that_differ_in_letter_case(work, monkeypatch, system, same):
    monkeypatch.setattr(sys, "platform", system)
    assert files.same_file(work / "new.lp", work / "NEW.lp") == same


def test_a_glob_gives_the_same_jobs_with_backslashes(work, monkeypatch):
    for folder in ("nets", "nets2"):
        (work / folder).mkdir()
        (work / folder / "f.onnx").touch()
    (work / "c.yaml").write_text("cases:\n  a: {model: 'nets*\\*.onnx'}\n")
    here = config.read_config(work / "c.yaml").jobs
    matches = ["nets2\\f.onnx", "nets\\f.onnx"]
    monkeypatch.setattr(config, "glob", SimpleNamespace(glob=lambda *_, **__: matches))
    monkeypatch.setattr(config, "os", SimpleNamespace(sep="\\"))
    there = config.read_config(work / "c.yaml").jobs
    assert [job.label for job in there] == ["nets/f.onnx", "nets2/f.onnx"]
    assert [job.stem for job in there] == [job.stem for job in here]


@pytest.mark.parametrize("system, line", [("win32", 'cd "my plant"'), ("darwin", "cd 'my plant'")])
def test_a_suggested_command_is_quoted_for_the_shell(cli, monkeypatch, system, line):
    monkeypatch.setattr(example, "sys", SimpleNamespace(platform=system))
    assert line in cli("example", "plant", "my plant").out


def test_output_in_a_code_page_survives_any_name(work):
    """Windows gives a redirected stream the code page, which has no lines for tables either."""
    problem = "variables:\n  Δp: {lower: 1, upper: 2}\nminimize: Δp\n"
    (work / "Δ.yaml").write_text(problem, encoding="utf-8")
    page = {"env": {"PYTHONIOENCODING": "cp1252"}, "encoding": "cp1252"}
    table = spawn(*RELUMIP, "solve", "Δ.yaml", "-v", **page)
    assert table.code == 0 and "\\u0394p" in table.out and "\\u2500" not in table.out
    assert spawn(*RELUMIP, "solve", "Δ.yaml", "--json", **page).json["variables"] == {"Δp": 1}


def test_the_live_line_needs_only_carriage_returns(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    screen = _Screen()
    screen.draw("a step that is much too long for the line")
    screen.draw("short")
    screen.say("note")
    screen.draw("last step")
    screen.erase()
    shown = []
    for line in capsys.readouterr().err.split("\n"):
        cells = ""
        for part in line.split("\r"):
            assert len(part) < 20
            cells = part + cells[len(part) :]
        shown.append(cells.rstrip())
    assert shown == ["note", ""]


def test_ctrl_c_is_seen_while_the_main_thread_cannot_be_woken():
    """Blocking the signal in that thread makes its waits as deaf as they are on Windows."""
    script = (
        "import signal, threading\nfrom relumip.cli.main import _watch_signals\n"
        "stop = threading.Event()\n_watch_signals(stop)\n"
        "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])\n"
        "print('waiting', flush=True)\nraise SystemExit(0 if stop.wait(100) else 1)\n"
    )
    with started(sys.executable, "-c", script) as process:
        read_until(process.stdout, "waiting")
        process.send_signal(signal.SIGINT)
        assert finished(process).code == 0


def test_the_kernels_are_kept_beside_the_package_unless_told_otherwise():
    script = "from relumip.geometry.compiler import _cache_folder; print(_cache_folder())"
    ended = spawn(sys.executable, "-c", script, env={"NUMBA_CACHE_DIR": ""})
    assert Path(ended.out.strip()).parent == ROOT / "relumip" / "geometry" / "__pycache__"


def test_each_kind_of_processor_has_its_own_kernels(tmp_path):
    script = "from relumip.geometry.compiler import _cache_folder; print(_cache_folder())"

    def folder(**processor):
        variables = {"NUMBA_CACHE_DIR": str(tmp_path), **processor}
        return Path(spawn(sys.executable, "-c", script, env=variables).out.strip())

    folders = [folder(), folder(NUMBA_CPU_NAME="generic"), folder(NUMBA_CPU_FEATURES="")]
    assert len(set(folders)) == 3 and folder() == folders[0]
    assert set(folders) == set(tmp_path.iterdir())
