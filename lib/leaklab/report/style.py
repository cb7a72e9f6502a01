"""The look of every figure."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, NullFormatter

# Okabe and Ito's palette, which stays distinct under the common forms of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DARK_IS_MORE = "viridis_r"  # the colour map of values on a network
GREY = "#999999"

_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#E8E8E8",
    "image.cmap": "viridis",
    "legend.framealpha": 0.9,
    "lines.linewidth": 1.5,
    "lines.markersize": 4.5,
}


class _NotebookFigure(Figure):
    """Matplotlib's own figures show in a notebook only once pyplot has drawn there."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        save_figure(self, png)
        return png.getvalue()


@contextmanager
def house_style() -> Iterator[None]:
    """Draw as a command does, whatever the caller has set, and leave those settings as they are."""
    with mpl.rc_context():
        mpl.rc_file_defaults()
        yield


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes in the house style, to which it sets Matplotlib's defaults.

    Parameters
    ----------
    rows, columns : int
        Of the grid of axes.
    size : (float, float), optional
        Width and height in inches. By default they follow from the grid.
    **options
        Those of `Figure.subplots`, such as `sharex`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        It needs no display, and pyplot does not hold on to it.
    axes : Axes, or an array of them

    Examples
    --------
    >>> figure, (left, right) = new_figure(1, 2, size=(8, 3))
    >>> lines = left.plot([0, 1], [0, 1], color=COLORS[0], marker=MARKERS[0])
    >>> len(figure.axes)
    2
    """
    mpl.rcParams.update(_STYLE)
    size = size or (min(2.0 + 4.2 * columns, 11.0), 0.6 + 3.2 * rows)
    figure = _NotebookFigure(figsize=size, dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis of a few decades with 1, 2, 5, 10 and so on."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def literal(text: str) -> str:
    """A user's text for a label, so that Matplotlib does not read it as a formula."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, destination: Path | Any) -> None:
    """Write a PNG to a path or a binary file, without version or date."""
    figure.savefig(destination, format="png", metadata={"Software": None})


def legend_below(axes: Axes, columns: int = 5) -> None:
    """Put the legend under a map."""
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, frameon=False)
