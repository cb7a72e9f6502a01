"""How results present themselves. Each kind has a module here with the functions of `View`."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import pandas as pd
from matplotlib.figure import Figure

from leaklab._files.disk import PathLike
from leaklab._result import Result
from leaklab.report.pages import page
from leaklab.report.results import write_results
from leaklab.report.style import house_style


class Contents(NamedTuple):
    """What is saved of a result."""

    result_json: Mapping[str, Any]
    files: Mapping[str, pd.DataFrame | Figure | bytes]


class View(Protocol):
    """The parts of a result, from which the command, `save` and a notebook all draw."""

    def summary(self, result: Any, /) -> str: ...
    def notes(self, result: Any, /) -> tuple[str, ...]: ...
    def table(self, result: Any, /) -> pd.DataFrame: ...
    def figure(self, result: Any, /) -> Figure: ...
    def contents(self, result: Any, /) -> Contents: ...


def plot(view: View, result: Result) -> Figure:
    """The main figure."""
    with house_style():
        figure = view.figure(result)
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    return figure


def save(view: View, result: Result, folder: PathLike) -> None:
    """Write all files, or none."""
    with house_style():
        write_results(folder, *view.contents(result), inputs=result.inputs.files)


def show(view: View, result: Result) -> str:
    """The summary, the notes, the main table and the figure, as HTML."""
    with house_style():
        figure = view.figure(result) if result.inputs.network else None
        notes = (*result.inputs.notes, *view.notes(result))
        return page(view.summary(result), notes, view.table(result), figure)
