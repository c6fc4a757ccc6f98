"""Each tool's outcome on a problem. Outcomes are kept, so that a stopped comparison goes on."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from benchmarks import RESULTS, ROOT
from benchmarks.measure import timed
from benchmarks.peers.tools import RELU_PEERS, SMOOTH_PEERS

OURS = {"relumip plain": "plain", "relumip auto": "auto"}
RELU_TOOLS = (*RELU_PEERS, *OURS)
SMOOTH_TOOLS = (*SMOOTH_PEERS, "relumip auto")
FOLDER = RESULTS / "peers"


@dataclass(frozen=True)
class Entry:
    status: str
    seconds: float
    objective: float | None = None
    bound: float | None = None

    @property
    def solved(self) -> bool:
        return self.status == "optimal"

    def __str__(self) -> str:
        if self.solved:
            return f"{self.seconds:.1f}"
        if self.status != "time_limit":
            return self.status
        if self.objective is None or self.bound is None:
            return "none"
        gap = 100 * abs(self.bound - self.objective) / (abs(self.objective) or 1)
        return f"gap {gap:.2g}%" if gap < 99.5 else "gap over 100%"


def entry(tool: str, name: str, case: Sequence[str], limit: float) -> Entry:
    path = FOLDER / (re.sub(r"\W+", "-", f"{name} {tool} {limit:g}") + ".json")
    if not path.exists():
        found = _run(tool, case, limit)
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(found)))
    return Entry(**json.loads(path.read_text()))


def _run(tool: str, case: Sequence[str], limit: float) -> Entry:
    """relumip is timed as a whole command, and a peer only for its own part."""
    command = ["benchmarks.peers.tools", tool]
    if tool in OURS:
        command = ["relumip", "solve", "--strategy", OURS[tool], "--jobs", "1", "--json", "-q"]
    run = timed(*command, *case, "--time-limit", limit, seconds=2 * limit + 30, folder=ROOT)
    if not (found := run.document):
        return Entry("licence" if "size-limited license" in run.stderr else "failed", run.seconds)
    seconds = run.seconds if tool in OURS else found["seconds"]
    return Entry(found["status"], seconds, found["objective"], found["bound"])
