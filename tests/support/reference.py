"""The reference data, which is not part of this repository."""

import os
from pathlib import Path

_GIVEN = os.environ.get("RELUMIP_DATA", "")
FOLDER = Path(_GIVEN).resolve() if _GIVEN and Path(_GIVEN).is_dir() else None
MISSING = "RELUMIP_DATA does not name the folder of the reference data"
