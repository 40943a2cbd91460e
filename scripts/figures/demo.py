"""The picture of the README: what `torchsar demo` saves."""

import shutil
import tempfile
from pathlib import Path

from torchsar.cli import main

with tempfile.TemporaryDirectory() as out:
    main(["demo", "--out", out])
    shutil.copy(Path(out) / "demo.png", Path(__file__).parents[2] / "docs/images")
