"""Speed and memory, measured side by side. Run ``python -m benchmarks`` in the repository."""

import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))  # for the meshes and exact solutions that the tests use
