"""Where the tests' data are. Other people's tables lie outside the project, and may be absent."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
SAVED, REFERENCE = ROOT / "tests" / "saved", ROOT / "tests" / "reference"
PUBLIC = ROOT.parent / "shared" / "data" / "public"
