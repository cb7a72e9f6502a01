"""The transient solver's fixtures serve here too."""

import runpy
from pathlib import Path

_shared = runpy.run_path(str(Path(__file__).parents[2] / "transient" / "conftest.py"))
build, closure, looped = _shared["build"], _shared["closure"], _shared["looped"]
