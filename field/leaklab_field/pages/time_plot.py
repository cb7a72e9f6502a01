"""Plot heads, pressures or flows against time."""

import pandas as pd
from matplotlib.figure import Figure

from leaklab.report.style import COLORS, GREY, literal, new_figure


def plot_heads(heads: pd.DataFrame, valid_until: float | None = None) -> Figure:
    """Plot the first eight sensors' heads against time.

    Parameters
    ----------
    heads : DataFrame
        m; indexed by time in s, with a column for each sensor.
    valid_until : float, optional
        s. Later times are shaded, as being past vapour pressure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> figure = plot_heads(pd.DataFrame({"N8": [94.0, 144.0, 60.0]}, index=[0.0, 0.5, 1.0]))
    >>> figure.axes[0].get_ylabel()
    'Head (m)'
    """
    return plot_traces(heads, valid_until, "Head (m)", "Sensor")


def plot_traces(traces: pd.DataFrame, valid_until: float | None, label: str, kind: str) -> Figure:
    """As `plot_heads`, with this `label` on the y axis and this `kind` of column in the legend."""
    figure, axes = new_figure(size=(8.0, 3.8))
    shown = traces.iloc[:, : len(COLORS)]
    handles = axes.plot(shown.index.to_numpy(), shown.to_numpy(), linewidth=1)
    labels = [literal(str(sensor)) for sensor in shown]
    if valid_until is not None:
        handles.append(axes.axvspan(valid_until, traces.index[-1], color=GREY, alpha=0.25, lw=0))
        labels.append("not valid:\nvapour pressure")
    count = traces.shape[1]
    title = kind if count <= len(COLORS) else f"{len(COLORS)} of {count} {kind.lower()}s"
    figure.legend(handles, labels, title=title, loc="outside right upper")
    axes.set(xlabel="Time (s)", ylabel=label, xmargin=0)
    return figure
