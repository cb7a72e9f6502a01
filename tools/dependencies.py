"""Rewrite the `lib/` entries of each stage in dvc.yaml, from what the stage's code imports."""

import ast
import json
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LIB = ROOT / "lib"
PACKAGE = LIB / "leaklab"
_STARTS = {"networks": "manifest.py", "scoreboard": "scoreboard.py"}  # others start in the runner
_STAGE = re.compile(r"^(  (\w+):\n(?:    .*\n)*?)(?:      - lib/.*\n)+", re.MULTILINE)


def _imported_names(node: ast.AST, in_function: bool = False) -> set[str]:
    """All but what only mypy imports, and the views that a result loads when it is shown."""
    if isinstance(node, ast.Import):
        names = {alias.name for alias in node.names}
    elif isinstance(node, ast.ImportFrom):
        names = {f"{node.module}.{alias.name}" for alias in node.names}
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return set()
    else:
        inside = in_function or isinstance(node, ast.FunctionDef)
        return set().union(*(_imported_names(part, inside) for part in ast.iter_child_nodes(node)))
    return {name for name in names if not (in_function and name.startswith("leaklab.report.views"))}


@cache
def imported_files(path: Path) -> set[Path]:
    """The library's files that a module or notebook imports, with their packages' `__init__`."""
    source = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(source)["cells"]
        source = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    names = [name.split(".") for name in _imported_names(ast.parse(source))]
    stems = {LIB.joinpath(*parts[:depth]) for parts in names for depth in range(1, len(parts) + 1)}
    candidates = [file for stem in stems for file in (stem / "__init__.py", Path(f"{stem}.py"))]
    return {file for file in candidates if file.is_file()}


def code_of_stage(stage: str) -> set[Path]:
    """Every file of the library that a stage loads."""
    found = {PACKAGE / "pipeline" / _STARTS.get(stage, "runner.py")}
    waiting = [*found, *ROOT.glob(f"notebooks/{stage}.ipynb")]
    while waiting:
        new = imported_files(waiting.pop()) - found
        found |= new
        waiting += new
    return found


def _folded(files: set[Path], folder: Path = PACKAGE) -> Iterator[Path]:
    """The files, with a folder standing for all of its own."""
    for path in sorted(folder.iterdir()):
        inside = set(path.rglob("*.py")) if path.is_dir() else {path}
        if inside and inside <= files:
            yield path
        elif path.is_dir():
            yield from _folded(files, path)


def updated_pipeline() -> str:
    """The text of dvc.yaml as it should be."""

    def listed(match: re.Match[str]) -> str:
        opening, stage = match.groups()
        paths = (path.relative_to(ROOT).as_posix() for path in _folded(code_of_stage(stage)))
        return opening + "".join(f"      - {path}\n" for path in paths)

    return _STAGE.sub(listed, (ROOT / "dvc.yaml").read_text("utf-8"))


if __name__ == "__main__":
    (ROOT / "dvc.yaml").write_text(updated_pipeline(), "utf-8", newline="\n")
