from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FROZEN = ROOT / "tests" / "frozen" / "v1"
#: Of the frozen problem.yaml.
OPTIMUM = 247.7269319
#: SCIP's cuts at the root take most of a plain solve of that problem. Other tests may skip them.
NO_ROOT_CUTS = {"separating/maxroundsroot": 0}
NO_ROOT_CUTS_FLAGS = ["--scip", "separating/maxroundsroot=0"]
