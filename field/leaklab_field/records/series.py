"""`Series`, the result of `read_series`, with its summary and its page in a notebook."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab_field.records.timeaxis import usual_step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONG_RECORD = 2 * 3600  # s; beyond this, a plot counts hours


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Pressures, heads and flows over time, in SI units. Get one from `read_series`.

    The tables share one index, in seconds and strictly rising: elapsed times as they were written,
    timestamps counted from the earliest. Gaps are NaN. `str(series)` says what was understood.

    Attributes
    ----------
    values : pandas.DataFrame
        Metres of water, with a column for each node id: pressures and tank levels, or the heads of
        a trace.
    start, end : datetime or None
        The local clock at the first and the last row, if the files have dates.
    notes : tuple of str
        What the reader inferred or left out, for the user to check.
    flows : pandas.DataFrame
        m³/s, with a column for each link id, signed as in EPANET.
    heads : pandas.DataFrame
        m, with a column for each reservoir. Without `network`, these stay in `values`.
    name : str
        The files, as messages call them.
    files : tuple of pathlib.Path
        Every file that was read, including the tags.
    units : tuple of str
        Those in which the values were written.
    time_unit_assumed : bool
        Whether the times were bare numbers, taken as seconds for want of a unit.
    clock_changes : tuple of (float, float)
        For each change of summer time: its second, and by how many seconds the local clock is
        from then on ahead of the clock at `start`.

    Examples
    --------
    >>> print(Series(pd.DataFrame({"J1": [40.1, 40.3], "J2": [52.0, 52.1]}, index=[0, 300])))
    2 sensors; 0 s to 5 min, every 5 min; in m
    """

    values: pd.DataFrame
    start: datetime | None = None
    notes: tuple[str, ...] = ()
    end: datetime | None = None
    flows: pd.DataFrame = field(default_factory=pd.DataFrame)
    heads: pd.DataFrame = field(default_factory=pd.DataFrame)
    name: str = ""
    files: tuple[Path, ...] = ()
    units: tuple[str, ...] = ("m",)
    time_unit_assumed: bool = False
    clock_changes: tuple[tuple[float, float], ...] = ()

    @property
    def at_nodes(self) -> pd.DataFrame:
        """`values` and `heads` in one table, as a trace needs them."""
        return self.values.join(self.heads) if self.heads.shape[1] else self.values

    def __str__(self) -> str:
        tables = {"sensor": self.values, "reservoir head": self.heads, "flow meter": self.flows}
        counts = {noun: len(table.columns) for noun, table in tables.items()}
        sensors = ", ".join(f"{n} {noun}{'s' if n > 1 else ''}" for noun, n in counts.items() if n)
        if not sensors or self.values.index.empty:
            return "no readings"
        span = " to ".join(dict.fromkeys(self._ends()))
        columns = (column for table in tables.values() for _, column in table.items())
        steps = [step for c in columns if (step := usual_step(c.dropna().index.to_numpy(float)))]
        if steps:
            span += ", every " + " to ".join(dict.fromkeys(map(duration, (min(steps), max(steps)))))
        elif len(self.values) == 1:
            span = f"at {span}"
        return f"{sensors}; {span}; in {', '.join(self.units)}"

    def __repr__(self) -> str:
        return f"<Series {self.name}: {self}>" if self.name else f"<Series: {self}>"

    def _repr_html_(self) -> str:
        """What was understood of the files, each column's range, and the values over time."""
        # These import Matplotlib, which is slow, and which reading a file does not need.
        from leaklab.report.display import page
        from leaklab.report.style import house_style

        pressures, flows = self.at_nodes, 1000 * self.flows
        table = pd.concat([_ranges(pressures, "m"), _ranges(flows, "L/s")]).rename_axis("id")
        with house_style():
            if pressures.empty:
                figure = None if flows.empty else _plot(flows, self.start, "Flow (L/s)")
            else:
                figure = _plot(pressures, self.start, "Pressure or head (m)")
            return page(f"{self.name}\n{self}".strip(), self.notes, table, figure)

    def _ends(self) -> list[str]:
        first, last = self.values.index[[0, -1]]
        if self.start is None:
            return [duration(first), duration(last)]
        ends = self.start, self.end or self.start + timedelta(seconds=float(last - first))
        return [end.isoformat(" ", "seconds" if end.second else "minutes") for end in ends]


def local_seconds(series: Series) -> Floats:
    """Each row's seconds after `start` by the local clock, which repeats an hour each autumn."""
    elapsed = series.values.index.to_numpy(float)
    moments, shifts = np.array([(-np.inf, 0.0), *series.clock_changes]).T
    return elapsed - elapsed[0] + shifts[np.searchsorted(moments, elapsed, side="right") - 1]


def duration(seconds: float) -> str:
    """A duration as text, in the unit that a person would choose.

    >>> duration(0.01), duration(90), duration(900), duration(86_100)
    ('0.01 s', '90 s', '15 min', '23.92 h')
    """
    for unit, size, least in (("d", 86_400, 3), ("h", 3600, 2), ("min", 60, 3)):
        if abs(seconds) >= least * size or (seconds and np.round(seconds, 6) % size == 0):
            return f"{seconds / size:.4g} {unit}"
    return f"{seconds:.4g} s"


def _ranges(values: pd.DataFrame, unit: str) -> pd.DataFrame:
    ranges = {"lowest": values.min(), "mean": values.mean(), "highest": values.max()}
    return pd.DataFrame({"readings": values.count(), **ranges, "unit": unit}).round(2)


def _plot(values: pd.DataFrame, start: datetime | None, quantity: str) -> "Figure":
    from leaklab_field.pages.time_plot import plot_heads

    seconds = values.index - (values.index.min() if start else 0)
    unit, size = ("h", 3600) if seconds.max() > _LONG_RECORD else ("s", 1)
    figure = plot_heads(values.set_axis(seconds / size))
    (axes,) = figure.axes
    for line in axes.lines:  # where loggers take turns, no two values are neighbours
        line.set(marker=".", markersize=2)
    since = f" from {start:%Y-%m-%d %H:%M}" if start else ""
    axes.set(xlabel=f"Time ({unit}){since}", ylabel=quantity)
    return figure
