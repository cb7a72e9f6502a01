"""The site's pages, laid out as in the repository so that the same links work in both."""

import json
import re
import shutil
from pathlib import Path

import nbformat
from nbformat import NotebookNode

import leaklab
from leaklab.pipeline.parameters import study_names

ROOT = Path(__file__).resolve().parents[2]
_DATA = (
    "results",
    "data",
    "examples",
    "docs",
    "lib",
    "field",
    "notebooks/leaklab_studies",
    "LICENSE",
    "CITATION.cff",
    "params.yaml",
)
_TOUR = "notebooks/your_network.ipynb"
_LINK_TO_HEADING = re.compile(r"\]\(#[^)]+\)")
_HTML_LINK_TO_PAGE = re.compile(r'(href="[^":#]+)\.(?:md|ipynb)(?=["#])')


def copy_data(folder: Path, pages: bool = False) -> None:
    """Copy all that a page may link to."""
    left_out = shutil.ignore_patterns(
        ".*", "__pycache__", "*.egg-info", *(() if pages else ("*.md", "*.ipynb"))
    )
    for name in _DATA:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=left_out, dirs_exist_ok=True)
        else:
            shutil.copy(ROOT / name, folder / name)


def write_sources(folder: Path) -> None:
    """Write the manual, the notebooks, the reference and their table of contents."""
    copy_data(folder, pages=True)
    studies = {name: f"results/{name}/notebook.ipynb" for name in study_names()}
    for notebook in (_TOUR, *studies.values()):
        _write_article(ROOT / notebook, folder / notebook)
    readme = (ROOT / "README.md").read_text("utf-8")
    listed = re.findall(r"\]\((docs/[\w-]+\.md)\)", readme.partition("## Documentation")[2])
    manual = dict.fromkeys(
        [*listed, *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
    )
    sections = {
        "Start here": ["The scoreboard <results/README.md>", f"One town, start to end <{_TOUR}>"],
        "Studies": [f"{_short_title(name)} <{path}>" for name, path in studies.items()],
        "Manual": [*manual, "data/raw/SOURCES.md"],
        "Reference": [_write_reference(module, folder) for module in _public_modules()],
    }
    contents = "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(pages) + "\n```\n"
        for caption, pages in sections.items()
    )
    (folder / "README.md").write_text(readme + contents, "utf-8")


def _short_title(study: str) -> str:
    return json.loads((ROOT / "results" / study / "study.json").read_text("utf-8"))["title"]


def _write_article(source: Path, target: Path) -> None:
    """Fold the code, and point links that suit Jupyter at the site's pages."""
    notebook = nbformat.read(source, as_version=4)
    notebook.cells = _joined(notebook.cells)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.metadata["tags"] = ["hide-input"]
            shown = [output.get("data", {}) for output in cell.outputs]
            captions = (data.get("text/plain", "") for data in shown if "image/png" in data)
            cell.metadata["mystnb"] = {"image": {"alt": " ".join(captions)}}
            for data in shown:
                if "text/html" in data:
                    data["text/html"] = _HTML_LINK_TO_PAGE.sub(r"\1.html", data["text/html"])
                if "text/markdown" in data:
                    data["text/markdown"] = _lower_anchors(data["text/markdown"])
        else:
            cell.source = _lower_anchors(cell.source)
    target.parent.mkdir(exist_ok=True)
    nbformat.write(notebook, target)


def _joined(cells: list[NotebookNode]) -> list[NotebookNode]:
    """Code that shows nothing joins the code after it, so that a run of cells folds as one."""
    joined: list[NotebookNode] = []
    for cell in cells:
        if joined and cell.cell_type == joined[-1].cell_type == "code" and not joined[-1].outputs:
            cell.source = f"{joined.pop().source}\n\n{cell.source}"
        joined.append(cell)
    return joined


def _lower_anchors(markdown: str) -> str:
    """Jupyter keeps a heading's capitals in its anchor, and MyST does not."""
    return _LINK_TO_HEADING.sub(lambda link: link[0].lower(), markdown)


def _public_modules() -> list[str]:
    """Those that declare their names, with the front door first."""
    on_disk = (
        ".".join(path.relative_to(ROOT / "lib").with_suffix("").parts).removesuffix(".__init__")
        for path in (ROOT / "lib").rglob("*.py")
        if re.search(r"^__all__ = ", path.read_text("utf-8"), re.MULTILINE)
    )
    return sorted({*on_disk, *leaklab._FORWARDED})


def _write_reference(module: str, folder: Path) -> str:
    page = f"reference/{module}.rst"
    (folder / "reference").mkdir(exist_ok=True)
    text = f"{module}\n{'=' * len(module)}\n\n.. automodule:: {module}\n"
    (folder / page).write_text(text, "utf-8")
    return page
