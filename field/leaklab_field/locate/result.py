"""`LeakLocation`: the result of `locate`, with its summary, files and map."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.maps import label_point, plot_network
from leaklab.report.style import COLORS, DARK_IS_MORE, legend_below, literal, new_figure
from leaklab_field.pages.gis import Layer, Overlay, Place, instruments
from leaklab_field.pages.result import Contents, Result

AREA_PROBABILITY = 0.9  # that the search area holds the leak
_LEAST_LISTED, _MOST_PRINTED = 10, 5  # candidates in result.json, and in the summary


@dataclass(frozen=True, eq=False, repr=False)
class LeakLocation(Result):
    """The outcome of `locate`. It shows itself in a notebook, and has `plot` and `save`.

    Attributes
    ----------
    leak_detected : bool
    explained : bool
        If not, `notes` say why the odds and the places are not to be trusted.
    log10_odds : float
        Of one leak against none. Above 1 counts as a leak.
    candidates : DataFrame
        A row for each junction, best first, and none if no leak is detected: `node`, `probability`
        (given that there is one leak), `flow_lps` (if it is there) and `in_search_area`.
    sensors : tuple of str
        The nodes whose pressure, level or head was used.
    notes : tuple of str
        What was set aside or assumed, for the user to check.
    had_baseline : bool
    meters : tuple of str
        The links whose flow was used.

    Examples
    --------
    >>> import leaklab
    >>> town = leaklab.read_network(leaklab.example("town.inp"))
    >>> during, before = leaklab.example("town_during.csv"), leaklab.example("town_before.csv")
    >>> "J57" in leaklab.locate(town, during, before).search_area
    True
    """

    leak_detected: bool
    explained: bool
    log10_odds: float
    candidates: pd.DataFrame
    sensors: tuple[str, ...]
    notes: tuple[str, ...]
    had_baseline: bool = field(default=False, kw_only=True)
    meters: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def search_area(self) -> tuple[str, ...]:
        """The fewest junctions that together hold 90 % of the probability."""
        return tuple(self.candidates.node[self.candidates.in_search_area])

    _TITLE = "Leak location"

    def __repr__(self) -> str:
        if not self.explained:
            return "<LeakLocation: no reliable answer>"
        if not self.leak_detected:
            return "<LeakLocation: no leak detected>"
        return f"<LeakLocation: a leak, likeliest at {self.candidates.node.iloc[0]}>"

    def _summary(self) -> str:
        rounded = float(f"{10 ** min(self.log10_odds, 6):.2g}")
        odds = "over a million" if self.log10_odds > 6 else f"{rounded:,.8g}"
        candidates = self._rounded()
        if not self.explained:
            lines = [
                "No reliable answer: something other than one leak may have changed. See the note."
            ]
            if self.leak_detected:
                lines.append(
                    f"If it is a leak after all, it is likeliest at {candidates.node.iloc[0]}."
                )
        elif self.leak_detected:
            lines = [
                f"Leak detected: the odds are {odds} to 1. The likeliest places:",
                *(
                    f"  {row.node:<12} {100 * row.probability:5.1f} %  {row.flow_lps:.3g} L/s"
                    for row in candidates.head(_MOST_PRINTED).itertuples()
                ),
                f"The 90 % search area has {len(self.search_area)} of {len(candidates)} junctions.",
            ]
        else:
            lines = [
                f"No leak detected: the odds of one are {odds} to 1, and an alarm needs 10 to 1.",
                "A small leak, or one far from every sensor, can still go unseen.",
            ]
        return "\n".join([*lines, *self.inputs.records])

    def _rounded(self) -> pd.DataFrame:
        return self.candidates.round({"probability": 8, "flow_lps": 3})

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _table(self) -> pd.DataFrame:
        area = self.candidates[self.candidates.in_search_area].drop(columns="in_search_area")
        return area.round({"probability": 3, "flow_lps": 2})

    def _figure(self) -> Figure:
        return plot_leak_location(self.inputs.required_network(), self)

    def _overlay(self) -> Overlay:
        sensors = instruments(self.sensors, self.meters)
        if not self.leak_detected:
            return Overlay(places=sensors)
        nodes = self._rounded().set_index("node")
        area = nodes[nodes.in_search_area]
        limits = area.probability.min(), area.probability.max()
        layers = [
            Layer("probability", "Probability of the leak", nodes.probability, limits=limits),
            Layer("in_search_area", "In the 90 % search area", nodes.in_search_area),
            Layer("flow_lps", "Its flow, if here (L/s)", nodes.flow_lps),
        ]
        places = []
        for row in area.head(_MOST_PRINTED).itertuples():
            detail = f"{100 * row.probability:.1f} %, {row.flow_lps:.3g} L/s"
            places.append(Place("Next likeliest", "suspect", row.Index, detail=detail))
        best, *others = places
        if self.explained:
            best = best._replace(kind="Likeliest place", symbol="fault")
        else:
            best, others = best._replace(kind="Likeliest, if it is a leak"), []
        return Overlay(layers, [best, *others, *sensors])

    def _contents(self) -> Contents:
        candidates = self._rounded()
        listed = candidates.head(max(len(self.search_area), _LEAST_LISTED))
        result = {
            "leak_detected": self.leak_detected,
            "explained": self.explained,
            "log10_odds": round(self.log10_odds, 2),
            "candidates": listed.to_dict("records"),
            "sensors": list(self.sensors),
            "meters": list(self.meters),
            "baseline": self.had_baseline,
            "notes": list(self.notes),
        }
        return Contents(result, {"candidates.csv": candidates, "location.png": self._figure()})


def plot_leak_location(network: Network, location: LeakLocation) -> Figure:
    """The search area in the whole network and from close by. As `location.plot()`.

    If `location` holds no leak, only the sensors are drawn.

    Examples
    --------
    >>> import leaklab
    >>> town = leaklab.read_network(leaklab.example("town.inp"))
    >>> during, before = leaklab.example("town_during.csv"), leaklab.example("town_before.csv")
    >>> plot_leak_location(town, leaklab.locate(town, during, before)).axes[0].get_title()
    'Where to search'
    """
    if not location.leak_detected:
        figure, axes = new_figure(size=(6.5, 5.5))
        plot_network(network, axes, sensors=location.sensors).set_title("No leak detected")
        return figure
    figure, (whole, close) = new_figure(1, 2, size=(11, 5.5))
    area = location.candidates[location.candidates.in_search_area]
    drawn = geometry(network)
    points = drawn.nodes[[network.node_index(node) for node in area.node]]
    for axes in (whole, close):
        plot_network(network, axes, sensors=location.sensors)
        axes.scatter(*points[0], 330, "none", edgecolors="black", label="Likeliest", zorder=6)
    whole.scatter(*points.T, 45, COLORS[2], linewidths=0, label="90 % search area", zorder=3)
    whole.set_title("Where to search" if location.explained else "Doubtful: see the notes")
    legend_below(whole)

    percent = 100 * area.probability
    dots = close.scatter(
        *points.T, 90, percent, cmap=DARK_IS_MORE, vmin=0, edgecolors="white", zorder=3
    )
    figure.colorbar(dots, ax=close, label="Probability (%)", shrink=0.7)
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    spread, whole_map = (np.ptp(p, axis=0) * [1, drawn.aspect] for p in (points, drawn.nodes))
    reach = max(0.65 * spread.max(), 0.08 * whole_map.max())
    close.set(
        xlim=(x - reach, x + reach),
        ylim=(y - reach / drawn.aspect, y + reach / drawn.aspect),
        title=f"Likeliest: {literal(area.node.iloc[0])}, about {area.flow_lps.iloc[0]:.3g} L/s",
    )
    for node, point in zip(area.node[:_MOST_PRINTED], points, strict=False):
        if node not in location.sensors:
            label_point(close, node, point, drawn.segments, 10, fontsize=9)
    close.get_legend().remove()
    return figure
