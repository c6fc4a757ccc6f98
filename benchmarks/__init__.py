"""Generators and measurements. Run each from the repository's root: `python -m benchmarks.NAME`."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
GENERATED = ROOT / "benchmarks" / "generated"
RESULTS = ROOT / "build" / "benchmarks"
EXAMPLES = ROOT / "relumip" / "examples"
