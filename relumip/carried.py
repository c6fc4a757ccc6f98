"""Where the files are that a job has carried to another machine.

They lie under one root, in a folder for each drive and then at the sender's own paths. So a file
that names another, by a relative or an absolute path, needs no rewriting.
"""

import ntpath
import os
import re
from pathlib import Path

#: Holds the root, in the process of a job that was carried.
ROOT_VARIABLE = "RELUMIP_CARRIED_FILES"


def portable_name(path: str, usual_drive: str = "_") -> str:
    """An absolute path of any system, as a relative one that is the same on all of them."""
    drive, rest = ntpath.splitdrive(ntpath.normpath(path))
    folder = re.sub(r"\W", "_", drive.lower()) or usual_drive
    return folder + rest.replace("\\", "/")


def named_by(origin: Path, name: str) -> Path:
    """The file that `origin` names: beside it or absolute, and the copy if they were carried."""
    root = os.environ.get(ROOT_VARIABLE)
    if not root or not origin.is_relative_to(root):
        return origin.parent / name
    drive, *folders = origin.parent.relative_to(root).parts
    return Path(root, portable_name(ntpath.join("/", *folders, name), drive))
