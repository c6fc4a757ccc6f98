import shutil
from typing import get_args

import pytest

from relumip.cli.main import run
from relumip.geometry.loading import Work, kernels_ready
from relumip.run import Run
from tests.support import FROZEN, reference
from tests.support.commands import Ended


def pytest_configure(config):
    """Compile the kernels before any worker or subprocess needs them."""
    if not hasattr(config, "workerinput"):
        for work in get_args(Work):
            kernels_ready(work, Run())


@pytest.fixture(scope="session")
def shared_data():
    """The reference networks, which are not part of this repository."""
    if reference.FOLDER is None:
        pytest.skip(reference.MISSING)
    return reference.FOLDER


@pytest.fixture
def work(tmp_path, monkeypatch):
    """The current folder, with a copy of the frozen samples in it."""
    shutil.copytree(FROZEN, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(capsys, work):
    """Runs a command in this process."""

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Ended(code, *capsys.readouterr())

    return call
