"""Tasks for worker processes, in a module that they can import."""

import os

from tests.support.commands import wait_until


def meeting(item, run):
    """A square and who found it. The parent waits until a worker has left a file."""
    folder, parent, fate, number = item
    if os.getpid() != parent:
        (folder / "met").touch()
        if fate == "die":
            os._exit(1)
        if fate == "raise":
            raise MemoryError
    wait_until(lambda: any(folder.iterdir()))
    return number * number, os.getpid()


def until_over(folder, run):
    (folder / str(os.getpid())).touch()
    wait_until(lambda: run.over)
    return "interrupted" if run.interrupted else "late"


class Tally:
    def __init__(self, count):
        self.count = count

    def add(self, more):
        self.count += more

    def doubled(self, run):
        self.count *= 2
        return self.count

    def total(self, run):
        return self.count, os.getpid()

    def remaining(self, run):
        return run.remaining, os.getpid()
