"""What a notebook uses to show its results and to keep them."""

import io
import json
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from leaklab._files.disk import PathLike, staged_files, write_text
from leaklab._files.locations import PUBLISHED_DATA
from leaklab.report.claims import VERDICTS, Claim
from leaklab.report.injection import refuse_unknown_parameters
from leaklab.report.style import save_figure
from leaklab.report.tables import flatten, write_csv

_HEADINGS = {"main": "Main claims", "detail": "Details", "misprint": "Misprints"}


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
        self._headline: dict[str, str] = {}

    def published(self, name: str, text: Iterable[str] = ()) -> pd.DataFrame:
        """The paper's numbers in `data/published/<study>/<name>.csv`; `text` columns stay text."""
        path = PUBLISHED_DATA / self._name / f"{name}.csv"
        return pd.read_csv(path, comment="#", dtype=dict.fromkeys(text, str))

    def table(self, name: str, table: pd.DataFrame, *, show: bool = True) -> None:
        """Keep a table as `tables/<name>.csv`, and show it. Round its numbers first."""
        self._tables[name] = table.copy()
        if show:
            show_table(table)

    def figure(self, name: str, figure: Figure, caption: str, *, headline: bool = False) -> None:
        """Keep a figure as `figures/<name>.png`, and show it, with `caption` as its alt text.

        The `headline` figure, or else the first, stands for the study on the scoreboard.
        """
        image = io.BytesIO()
        save_figure(figure, image)
        self._figures[name] = image.getvalue()
        if headline or not self._headline:
            self._headline = {"figure": f"figures/{name}.png", "caption": caption}
        _display({"image/png": image.getvalue(), "text/plain": caption})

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
            rows = comparison[comparison.kind == kind]
            if len(rows):
                counts = rows.verdict.value_counts()
                print(f"{heading}:", ", ".join(f"{counts[v]} {v}" for v in VERDICTS if v in counts))
                show_table(rows.drop(columns="kind"))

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
        summary = {"title": self._title, **self._headline} | ({"terms": terms} if terms else {})
        write_text(folder / "study.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")


def show_table(table: pd.DataFrame) -> None:
    """Show a whole table in a notebook, with its text escaped."""
    flat = flatten(table)
    style = {"index": False, "na_rep": "", "float_format": "{:.10g}".format}
    with pd.option_context("display.max_colwidth", None):
        # MathJax would read text between two dollar signs as a formula.
        page = flat.to_html(border=0, classes="tex2jax_ignore mathjax_ignore", **style)
    _display(
        {
            "text/html": page,
            "text/plain": flat.to_csv(index=False, lineterminator="\n", float_format="%.10g"),
        }
    )


def _display(bundle: dict[str, str | bytes]) -> None:
    from IPython.display import display  # slow to import, and the commands do not need it

    display(bundle, raw=True)
