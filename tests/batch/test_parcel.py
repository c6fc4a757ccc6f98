"""A job's files, carried to where the originals are not."""

import pickle
import pickletools
import shutil
from dataclasses import replace
from pathlib import PureWindowsPath

import pytest

from relumip import InputError
from relumip.batch.config import read_config
from relumip.batch.execute import Command, outcome_of
from relumip.batch.inputs import Inputs
from relumip.batch.parcel import Parcel
from relumip.carried import ROOT_VARIABLE, named_by, portable_name
from relumip.run import Run
from tests.support import FROZEN, OPTIMUM


def packed(work, case):
    """The case's one job and its parcel. The files themselves are gone."""
    (work / "c.yaml").write_text(f"cases:\n  a: {case}\n")
    [job] = read_config(work / "c.yaml").jobs
    paths = Inputs(Run()).files(job)
    parcel = Parcel.pack(Command.of(job), paths, lambda name: (work / name).read_bytes())
    for path in paths:
        path.unlink(missing_ok=True)
    return job, parcel


def record_of(job, parcel):
    return outcome_of(job, parcel.run(lambda: False)).record


def test_a_domain_file_at_an_absolute_path_travels(work, cli):
    wanted = cli("tighten", "reactor.onnx", "--proc", "lrr", "--json").json["stats"]["mad"]
    box = shutil.move(work / "reactor.domain.yaml", work / "box.yaml")
    case = f"{{model: '{work}/reactor.onnx', settings: {{proc: lrr, domain: '{box}'}}}}"
    assert record_of(*packed(work, case)).mad == wanted


def test_files_that_a_problem_names_by_absolute_paths_travel(work):
    text = (work / "problem.yaml").read_text().replace("prices.csv", f"'{work}/prices.csv'")
    (work / "plans").mkdir()
    (work / "plans/p.yaml").write_text(text)
    case = f"{{problem: plans/p.yaml, settings: {{set: {{model: '{work}/reactor'}}}}}}"
    assert record_of(*packed(work, case)).objective == pytest.approx(OPTIMUM)


def test_a_job_from_windows_runs_here(work):
    job, _ = packed(work, "{problem: problem.yaml}")
    folder = PureWindowsPath(r"C:\Users\Åse\plant 2")
    names = ("problem.yaml", "prices.csv", "reactor.onnx", "reactor.domain.yaml")
    parcel = Parcel.pack(
        replace(Command.of(job), file=str(folder / "problem.yaml")),
        [folder / name for name in names],
        lambda name: (FROZEN / PureWindowsPath(name).name).read_bytes(),
    )
    assert record_of(job, parcel).objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    "origin, name, meant",
    [
        ("/home/a/p.yaml", "nets/f.onnx", "/home/a/nets/f.onnx"),
        ("/home/a/p.yaml", "/data/f.onnx", "/data/f.onnx"),
        ("/home/a/p.yaml", "gone/../../../../../f.onnx", "/f.onnx"),
        ("/p.yaml", "f.onnx", "/f.onnx"),
        (r"C:\a\p.yaml", "../f.onnx", r"C:\f.onnx"),
        (r"C:\a\p.yaml", "d:/a/f.onnx", r"D:\a\f.onnx"),
        (r"D:\a\p.yaml", "/data/f.onnx", r"D:\data\f.onnx"),
        (r"C:\a\p.yaml", "//server/share/f.onnx", r"\\server\share\f.onnx"),
    ],
)
def test_a_name_leads_to_the_copy_of_the_file_it_meant(tmp_path, monkeypatch, origin, name, meant):
    monkeypatch.setenv(ROOT_VARIABLE, str(tmp_path))
    found = named_by(tmp_path / portable_name(origin), name)
    assert found == tmp_path / portable_name(meant)
    assert found.resolve().is_relative_to(tmp_path.resolve())


def test_drives_stay_apart():
    paths = [r"C:\a\f", r"D:\a\f", r"\\server\share\a\f", "/a/f", "/c/a/f"]
    assert len(set(map(portable_name, paths))) == len(paths)


def test_no_class_of_the_standard_library_crosses(work):
    """Those move between versions of Python, and a WindowsPath cannot be made elsewhere."""
    _, parcel = packed(work, "{model: reactor.onnx}")
    for message in (parcel, parcel.run(lambda: True)):
        steps = pickletools.genops(pickle.dumps(message, protocol=3))
        classes = [name for step, name, _ in steps if step.name == "GLOBAL"]
        assert classes and all(name.startswith("relumip.batch.") for name in classes)


def test_another_version_of_relumip_is_refused(work):
    _, parcel = packed(work, "{model: reactor.onnx}")
    with pytest.raises(InputError, match=r"and the batch 0\.0\.1; install the same"):
        replace(parcel, version="0.0.1").run(lambda: False)


def test_two_files_never_take_one_place(work):
    _, parcel = packed(work, "{model: reactor.onnx}")
    files = (("/a/f.csv", b"1"), ("/a/link/../f.csv", b"2"))
    with pytest.raises(InputError, match="cannot tell this file from another"):
        replace(parcel, files=files).run(lambda: False)
