"""Where the tests' data are. Other people's tables lie outside the project, and may be absent."""

import os
from pathlib import Path

ROOT = Path(__file__).parents[2]
SAVED, REFERENCE = ROOT / "tests" / "saved", ROOT / "tests" / "reference"
PUBLIC = Path(os.environ.get("BAYESCRED_PUBLIC_DATA", ROOT.parent / "shared" / "data" / "public"))
