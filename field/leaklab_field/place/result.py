"""`SensorPlan`: the result of `place`, with its summary, files and map."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.maps import plot_network
from leaklab.report.style import COLORS, DARK_IS_MORE, legend_below, new_figure
from leaklab_field.pages.gis import Layer, Overlay, Place, instruments
from leaklab_field.pages.result import Contents, Result
from leaklab_field.place.problem import BLIND_SIGNAL

_MOST_NAMED = 6  # sensors in the repr
_DIGITS = {"expected_distance_m": 1, "blind_share": 4, "signal_to_noise": 2}
_MAPPED = {
    "expected_distance_m": "Expected location error (m)",
    "signal_to_noise": "A leak's signal over noise",
    "blind": "A leak would go unseen",
}


@dataclass(frozen=True, eq=False, repr=False)
class SensorPlan(Result):
    """The outcome of `place`. It shows itself in a notebook, and has `plot` and `save`.

    Attributes
    ----------
    sensors : tuple of str
        The installed ones, then the new ones, most useful first.
    leak_flow : float
        m³/s: the leak that the layout was chosen for.
    curve : DataFrame
        A row for each sensor, with what it and those before it achieve: `sensors` (their number),
        `node`, `installed`, `expected_distance_m` and `blind_share`.
    junctions : DataFrame
        A row for a leak at each junction: `node`, `expected_distance_m`, `signal_to_noise` and
        `blind`.
    criterion : str
        By which the layout was chosen.
    meters : tuple of str
        The links whose installed flow meters were counted in.

    Examples
    --------
    >>> import leaklab
    >>> plan = leaklab.place(leaklab.example("town.inp"), 2, installed=["J20", "J90"])
    >>> plan.curve.node.tolist(), len(plan.junctions)
    (['J20', 'J90'], 96)
    """

    sensors: tuple[str, ...]
    leak_flow: float
    curve: pd.DataFrame
    junctions: pd.DataFrame
    criterion: str = field(default="distance", kw_only=True)
    meters: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def expected_distance(self) -> float:
        """The mean m along the pipes from a leak to `locate`'s best guess, unseen leaks too."""
        return float(self.curve.expected_distance_m.iloc[-1])

    _TITLE = "Where to put pressure sensors"

    def __repr__(self) -> str:
        more = len(self.sensors) - _MOST_NAMED
        named = ", ".join(self.sensors[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
        return f"<SensorPlan: {named}>"

    def _summary(self) -> str:
        blind_share = self.junctions.blind.mean()
        lines = [f"Sensors: {', '.join(self.sensors)}"]
        if self.meters:
            lines.append(f"With the flow meters on {', '.join(self.meters)}")
        lines.append(
            f"A leak of {1000 * self.leak_flow:g} L/s would be placed about "
            f"{self.expected_distance:.0f} m off on average, and would go unseen at "
            f"{100 * blind_share:.0f} % of the junctions."
        )
        if blind_share > 0.5:
            lines.append(_blind_advice(self))
        return "\n".join(lines)

    def _table(self) -> pd.DataFrame:
        return self.curve.round({"expected_distance_m": 0, "blind_share": 2})

    def _figure(self) -> Figure:
        return plot_sensor_plan(self.inputs.required_network(), self)

    def _overlay(self) -> Overlay:
        junctions = self.junctions.round(_DIGITS).set_index("node")
        layers = [Layer(key, label, junctions[key]) for key, label in _MAPPED.items()]
        places = [
            Place("Installed sensor", "sensor", row.node)
            if row.installed
            else Place("New sensor", "sensor", row.node, detail=f"number {row.sensors}")
            for row in self.curve.itertuples()
        ]
        return Overlay(layers, [*places, *instruments((), self.meters)])

    def _contents(self) -> Contents:
        result = {
            "sensors": list(self.sensors),
            "installed": list(self.curve.node[self.curve.installed]),
            "meters": list(self.meters),
            "criterion": self.criterion,
            "leak_flow_lps": round(1000 * self.leak_flow, 6),
            "expected_distance": round(self.expected_distance, 1),
            "blind_share": round(float(self.junctions.blind.mean()), 4),
        }
        files = {
            "sensors.csv": self.curve.round(_DIGITS),
            "junctions.csv": self.junctions.round(_DIGITS),
            "sensors.png": self._figure(),
        }
        return Contents(result, files)


def plot_sensor_plan(network: Network, plan: SensorPlan) -> Figure:
    """The layout and its blind areas, beside what each further sensor gains. As `plan.plot()`.

    Examples
    --------
    >>> import leaklab
    >>> town = leaklab.read_network(leaklab.example("town.inp"))
    >>> figure = plot_sensor_plan(town, leaklab.place(town, 1, installed="J20"))
    >>> figure.axes[0].get_ylabel()
    'Expected distance to the leak (m)'
    """
    figure, grid = new_figure(2, 2, size=(11, 6), width_ratios=(2, 1), sharex="col")
    for axes in grid[:, 0]:
        axes.remove()
    area = figure.add_subplot(grid[0, 1].get_gridspec()[:, 0])
    with rc_context({"image.cmap": DARK_IS_MORE}):
        plot_network(
            network,
            area,
            sensors=plan.sensors,
            junction_values=plan.junctions.expected_distance_m,
            value_label="Expected distance from a leak here to the best guess (m)",
        )
    blind = plan.junctions.blind.to_numpy()
    if blind.any():
        x, y = geometry(network).nodes[: network.n_junctions][blind].T
        size = float(np.clip(25_000 / network.n_junctions, 20, 220))
        area.scatter(x, y, size, "#F2C4DD", linewidths=0, label="Blind: leak not seen", zorder=0)
    area.set_title(f"Sensors for a leak of {1000 * plan.leak_flow:g} L/s")
    legend_below(area)

    curve, (upper, lower) = plan.curve, grid[:, 1]
    upper.plot(curve.sensors, curve.expected_distance_m, marker="o")
    upper.set(ylabel="Expected distance to the leak (m)", ylim=(0, None))
    lower.plot(curve.sensors, 100 * curve.blind_share, marker="o", color=COLORS[3], clip_on=False)
    lower.set(xlabel="Sensors, in the order listed", ylabel="Blind junctions (%)", ylim=(0, 100))
    lower.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _blind_advice(plan: SensorPlan) -> str:
    signal = plan.junctions.signal_to_noise.median()
    if signal < BLIND_SIGNAL / 20:  # too far to scale in proportion
        return "Half of them would hide a leak 20 times as large. Raise --leak-lps or --sensors."
    flow = float(f"{1000 * plan.leak_flow * BLIND_SIGNAL / signal:.2g}")
    return (
        f"To show at half of them, a leak would need about {flow:g} L/s. "
        "For smaller ones, plan for more --sensors."
    )
