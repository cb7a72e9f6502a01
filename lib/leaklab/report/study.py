"""`Study`: what a notebook uses to show its tables, figures and verdicts, and to keep them."""

import ast
import html
import json
import math
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields
from itertools import pairwise
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from leaklab.errors import InputError, suggestion
from leaklab.files import PUBLISHED_DATA, PathLike, staged_files, write_text
from leaklab.report.claims import VERDICTS, Claim
from leaklab.report.display import NO_MATHS, png_bytes
from leaklab.report.tables import flatten, write_csv

_INJECTED_HEADING = "# Parameters\n"  # how papermill starts the cell that it adds


_HEADINGS = {"main": "Main claims", "detail": "Details", "misprint": "Misprints"}
_COLUMNS = {
    "claim": "Claim",
    "verdict": "Verdict",
    "source": "Where",
    "published": "Claimed",
    "ours": "Ours",
    "tolerance": "Test",
    "note": "Note",
}

Bundle = dict[str, str | bytes]


class Study:
    """Shows a notebook's tables and figures, and writes them all to `output` in `conclude`.

    Run times go to `timings.csv` and are never shown, so that all else is the same on each run.

    Parameters
    ----------
    name : str
        The study's folder in `data/published/`.
    title : str
        Its heading on the scoreboard.
    output : path, optional
        The folder for its results. Without one, nothing is written.

    Examples
    --------
    >>> study = Study("casillas2015", "Casillas et al. 2015")
    >>> len(study.published("table1"))
    3
    """

    def __init__(self, name: str, title: str, output: PathLike | None = None) -> None:
        refuse_unknown_parameters()
        self._name, self._title, self._output = name, title, output
        self._tables: dict[str, pd.DataFrame] = {}
        self._figures: dict[str, bytes] = {}
        self._seconds: dict[str, float] = {}
        self._metrics: dict[str, float] = {}
        self._headline: dict[str, str] = {}
        self._picture: list[Bundle] = []
        self._abstract: list[Any] = []

    def abstract(self) -> None:
        """Keep a place here for the main claims and the headline figure, which `conclude` fills.

        Tag the cell `nbval-ignore-output`: nbval does not follow a later change to an output.
        """
        waiting = _paragraph("The main claims appear here when the last cell has run.")
        parts = [waiting, _paragraph(""), _paragraph("")]  # claims, figure, caption
        self._abstract = [_display(part, display_id=True) for part in parts]

    def say(self, sentence: str) -> None:
        """Show a paragraph of plain text, such as a sentence with computed numbers."""
        _display(_paragraph(sentence))

    def show(self, summary: pd.DataFrame, *full_tables: str) -> None:
        """Show a table without keeping it, and link the kept tables that it sums up."""
        show_table(summary)
        if full_tables:
            self.link(*full_tables)

    def link(self, *tables: str) -> None:
        """Link kept tables, such as the numbers behind a figure."""
        self._link_files(*(f"tables/{name}.csv" for name in tables))

    def published(self, name: str, text: Iterable[str] = ()) -> pd.DataFrame:
        """The paper's numbers in `data/published/<study>/<name>.csv`; `text` columns stay text."""
        path = PUBLISHED_DATA / self._name / f"{name}.csv"
        return pd.read_csv(path, comment="#", dtype=dict.fromkeys(text, str))

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        *,
        show: bool = True,
        summary: pd.DataFrame | Mapping[str, str] | None = None,
    ) -> None:
        """Keep a table as `tables/<name>.csv`, and show it. Round its numbers first.

        A `summary` is shown instead, with a link to the file. It is a table, or else maps the
        columns to show, a named index among them, to their headings.
        """
        self._tables[name] = table.copy()
        if isinstance(summary, Mapping):
            summary = flatten(table)[list(summary)].rename(columns=summary)
        if summary is not None:
            self.show(summary, name)
        elif show:
            show_table(table)

    def figure(self, name: str, figure: Figure, caption: str, *, headline: bool = False) -> None:
        """Keep a figure as `figures/<name>.png`, and show it, with `caption` as its alt text.

        The `headline` figure, or else the first, stands for the study on the scoreboard.
        """
        self._figures[name] = png_bytes(figure)
        picture: Bundle = {"image/png": self._figures[name], "text/plain": caption}
        if headline or not self._headline:
            self._headline = {"figure": f"figures/{name}.png", "caption": caption}
            self._picture = [picture, _paragraph(caption)]
        _display(picture)

    def metrics(self, **values: float) -> None:
        """Keep a few headline numbers in `metrics.json`, by which `dvc exp show` compares runs.

        A value that is not a number, such as the mean of no runs, is left out.
        """
        for name, value in values.items():
            if math.isfinite(value):
                whole = isinstance(value, Integral)
                self._metrics[name] = int(value) if whole else float(f"{value:.4g}")

    @contextmanager
    def timed(self, step: str) -> Iterator[None]:
        """Record the wall time of a block in `timings.csv`."""
        start = time.perf_counter()
        yield
        self.record_seconds(step, time.perf_counter() - start)

    def record_seconds(self, step: str, seconds: float) -> None:
        """Record a time that was measured elsewhere, such as in a worker."""
        self._seconds[step] = round(seconds, 3)

    def conclude(self, claims: Iterable[Claim], terms: str = "") -> None:
        """Show the verdicts, and write all results, whole or not at all.

        `terms` explains the claims' words to a reader of the scoreboard, who has only them.
        """
        columns = [field.name for field in fields(Claim)]
        comparison = pd.DataFrame([asdict(claim) for claim in claims], columns=columns)
        if self._output is not None:
            with staged_files(self._output) as folder:
                self._write(folder, comparison, terms)
        for kind, heading in _HEADINGS.items():
            if len(rows := comparison[comparison.kind == kind]):
                _display(_verdicts(heading, rows, list(_COLUMNS), folded=kind != "main"))
        self._link_files("comparison.csv")
        self._fill_abstract(comparison)

    def _fill_abstract(self, comparison: pd.DataFrame) -> None:
        main = comparison[comparison.kind == "main"]
        heading = "Main claims"
        if self._output is None:
            heading += ", as judged by this short run and not by the full one"
        columns = ["claim", "verdict", "published", "ours"]
        parts = [_verdicts(heading, main if len(main) else comparison, columns), *self._picture]
        for place, part in zip(self._abstract, parts, strict=False):
            if place is not None:  # it is None outside a notebook
                place.update(part, raw=True)

    def _link_files(self, *files: str) -> None:
        """Link files beside the executed notebook, or the full run's if this run writes none."""
        lead, folder = "In full", ""
        if self._output is None:
            lead, folder = "From the full run", f"../results/{self._name}/"
        links = ", ".join(f"[`{file}`]({folder}{file})" for file in files)
        _display({"text/markdown": f"{lead}: {links}", "text/plain": f"{lead}: {', '.join(files)}"})

    def _write(self, folder: Path, comparison: pd.DataFrame, terms: str) -> None:
        (folder / "tables").mkdir()
        (folder / "figures").mkdir()
        for name, table in self._tables.items():
            write_csv(table, folder / "tables" / f"{name}.csv")
        for name, image in self._figures.items():
            (folder / "figures" / f"{name}.png").write_bytes(image)
        write_csv(comparison, folder / "comparison.csv")
        timings = pd.DataFrame(self._seconds.items(), columns=["step", "seconds"])
        write_csv(timings, folder / "timings.csv")
        write_text(folder / "metrics.json", json.dumps(self._metrics, indent=2) + "\n")
        summary = {"title": self._title, **self._headline} | ({"terms": terms} if terms else {})
        write_text(folder / "study.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")


def show_table(table: pd.DataFrame) -> None:
    """Show a whole table in a notebook, with its text escaped."""
    page, text = _rendered(table)
    _display({"text/html": page, "text/plain": text})


def _rendered(table: pd.DataFrame) -> tuple[str, str]:
    """A table as HTML and as CSV."""
    flat = flatten(table)
    style = {"index": False, "na_rep": "", "float_format": "{:.10g}".format}
    with pd.option_context("display.max_colwidth", None):
        page = flat.to_html(border=0, classes=NO_MATHS, **style)
    return page, flat.to_csv(index=False, lineterminator="\n", float_format="%.10g")


def _verdicts(heading: str, rows: pd.DataFrame, columns: list[str], folded: bool = False) -> Bundle:
    """Claims under a line that counts their verdicts, and that opens or folds them."""
    counts = rows.verdict.value_counts()
    title = f"{heading}: " + ", ".join(f"{counts[v]} {v}" for v in VERDICTS if v in counts)
    page, text = _rendered(rows[columns].rename(columns=_COLUMNS))
    for cell in ("td", "th"):  # Jupyter sets all cells flush right, which suits only numbers
        page = page.replace(f"<{cell}>", f'<{cell} style="text-align: left">')
    opening = "<details>" if folded else "<details open>"
    return {
        "text/html": f"{opening}<summary><b>{title}</b></summary>\n{page}</details>",
        "text/plain": f"{title}\n{text}",
    }


def _paragraph(text: str) -> Bundle:
    return {"text/html": f'<p class="{NO_MATHS}">{html.escape(text)}</p>', "text/plain": text}


def _display(bundle: Bundle, **options: Any) -> Any:
    from IPython.display import display  # slow to import, and the commands do not need it

    return display(bundle, raw=True, **options)


def refuse_unknown_parameters() -> None:
    """In a running notebook, refuse a misspelt parameter, about which papermill only warns."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    cells = shell.user_ns.get("In", []) if shell else []
    for declared, injected in pairwise(cells):
        if injected.startswith(_INJECTED_HEADING) and (known := _assigned_names(declared)):
            for name in sorted(_assigned_names(injected) - known):
                raise InputError(
                    f"This notebook has no parameter {name!r}.{suggestion(name, known)}"
                )


def _assigned_names(source: str) -> set[str]:
    return {
        node.id
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }
