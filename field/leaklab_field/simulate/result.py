"""The result of `simulate`, with its summary, tables, figures and map."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from leaklab.errors import InputError
from leaklab.network import Network
from leaklab.network.geometry import geometry
from leaklab.report.maps import colour_links, plot_network
from leaklab.transient.solver.recording import VAPOUR_PRESSURE
from leaklab_field.pages.gis import Layer, Overlay, Place
from leaklab_field.pages.result import Contents, Result
from leaklab_field.pages.time_plot import plot_heads, plot_traces

_MOST_LISTED = 10  # sensors, and devices, in the summary
_SIDES = ("lowest", "highest")


class VapourWarning(UserWarning):
    """Pressure fell to vapour pressure.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=VapourWarning):
    ...     warnings.warn(str(Vapour(1.2, node="N8")), VapourWarning)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    leaklab_field.simulate.result.VapourWarning: Pressure falls to vapour pressure at 1.2 s...
    """


@dataclass(frozen=True)
class Vapour:
    """When and where pressure first falls to vapour pressure: at a node, or else in a pipe.

    Attributes
    ----------
    time : float
        s.
    node, pipe : str or None
    position : float or None
        m from the pipe's first node.
    volume : float or None
        m³: the most that all cavities held at one time. None if they were not modelled.

    Examples
    --------
    >>> print(Vapour(1.2, node="N8"))
    Pressure falls to vapour pressure at 1.2 s, at node N8. The result is not valid past that time.
    """

    time: float
    node: str | None = None
    pipe: str | None = None
    position: float | None = None
    volume: float | None = None

    def __str__(self) -> str:
        place = f"at node {self.node}"
        if self.node is None:
            place = f"in pipe {self.pipe}, {self.position:.0f} m from its first node"
        sequel = "The result is not valid past that time."
        if self.volume is not None:
            sequel = f"The column parts, and its cavities grow to {1000 * self.volume:.3g} L."
        return f"Pressure falls to vapour pressure at {self.time:.6g} s, {place}. {sequel}"


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The outcome of `simulate`. It shows itself in a notebook, and has `plot` and `save`.

    Attributes
    ----------
    heads : DataFrame
        m; indexed by time in s, with a column for each sensor.
    time_step : float
        s.
    pipes : DataFrame
        Each open pipe's `reaches`, its stated `wave_speed` and its `grid_wave_speed` in m/s, and
        the `adjustment` from one to the other as a fraction. A lumped pipe has no reaches.
    mean_adjustment : float
        The rounding of all travel times, over their sum.
    vapour : Vapour or None
        If cavities were not modelled, the heads are not valid from its time on.
    cut_off : tuple of str
        Nodes that closed links part from every source. They are left out.
    notes : tuple of str
        What looks like a mistake in the test, such as an area in cm², or was assumed.
    flows : DataFrame or None
        m³/s towards the link's second node; by time, with a column for each of the test's `flows`.
    devices : DataFrame or None
        The `steady`, `lowest` and `highest` level of each surge tank in m above its junction, and
        gas of each air vessel in m³.
    test_name : str
        What messages call the test.

    Examples
    --------
    >>> import leaklab
    >>> wave = leaklab.simulate(leaklab.example("lin2019_a.inp"), leaklab.example("closure.yaml"))
    >>> list(wave.heads.columns), wave.time_step, wave.vapour
    (['N8', 'N3'], 0.01, None)
    """

    heads: pd.DataFrame
    time_step: float
    pipes: pd.DataFrame
    mean_adjustment: float
    vapour: Vapour | None
    cut_off: tuple[str, ...]
    notes: tuple[str, ...]
    flows: pd.DataFrame | None = field(default=None, kw_only=True)
    devices: pd.DataFrame | None = field(default=None, kw_only=True)
    test_name: str = field(default="the test", kw_only=True)
    _find_envelope: Callable[[], pd.DataFrame] | None = field(default=None, kw_only=True)

    @cached_property
    def envelope(self) -> pd.DataFrame | None:
        """Each open pipe's extremes over all steps. They take a run of their own, at first use.

        The columns are `lowest_pressure` in m; `lowest_at`, in m from the pipe's first node;
        `lowest_head`; and the same three for the highest.
        """
        return self._find_envelope() if self._find_envelope else None

    _TITLE = "Pressure waves of a test"

    def __repr__(self) -> str:
        steps, sensors = len(self.heads) - 1, len(self.heads.columns)
        return f"<Simulation: {steps:,} steps of {self.time_step:g} s at {sensors} sensor(s)>"

    def _summary(self) -> str:
        result = _result(self)
        adjustment = result["wave_speed_adjustment"]
        lines = [
            f"{result['steps']:,} steps of {result['time_step']:g} s "
            f"on {result['reaches']:,} reaches."
        ]
        if adjustment["largest"]:
            lines.append(
                f"To fit the grid, wave speeds were adjusted by {adjustment['mean']:.2%} "
                "on average, "
                f"and most, by {adjustment['largest']:+.1%}, in pipe {adjustment['pipe']}."
            )
        else:
            lines.append("The wave speeds fit the grid as they are.")
        if result["lumped_pipes"]:
            lines.append(
                f"Pipes too short or too narrow to carry a wave: {result['lumped_pipes']}."
            )
        for sensor, heads in list(result["sensors"].items())[:_MOST_LISTED]:
            lines.append(
                f"Head at {sensor}: {heads['steady']:.2f} m at rest, "
                f"then between {heads['lowest']:.2f} and {heads['highest']:.2f} m."
            )
        for side, worst in (result["envelope"] or {}).items():
            lines.append(
                f"The {side} pressure is {worst['pressure']:.2f} m, in pipe {worst['pipe']}, "
                f"{worst['position']:.0f} m from its first node."
            )
        for device in result["devices"][:_MOST_LISTED]:
            what, unit = device["quantity"].split("_")
            lines.append(
                f"The {what} of the {device['kind'].replace('_', ' ')} at {device['node']} stays "
                f"between {device['lowest']:.4g} and {device['highest']:.4g} {unit}."
            )
        return "\n".join(lines)

    def _notes(self) -> tuple[str, ...]:
        found, worst = remarks(self), _worst(self.envelope)
        if self.vapour:
            found.append(str(self.vapour))
        elif worst and worst["lowest"]["pressure"] < VAPOUR_PRESSURE:
            found.append(
                f"Pipe {worst['lowest']['pipe']} is below vapour pressure too briefly for the "
                "grid, and has no cavity. Shorten time_step."
            )
        return tuple(found)

    def _table(self) -> pd.DataFrame:
        heads = self.heads
        columns = {"steady_m": heads.iloc[0], "lowest_m": heads.min(), "highest_m": heads.max()}
        return pd.DataFrame(columns).round(2).rename_axis("sensor")

    def _figure(self) -> Figure:
        return plot_heads(self.heads, _valid_until(self))

    def _overlay(self) -> Overlay:
        network, heads = self.inputs.required_network(), self.heads.round(2)
        layers = []
        if self.envelope is not None:
            lowest, highest = (self.envelope[f"{side}_pressure"].round(2) for side in _SIDES)
            layers += [
                Layer("lowest_pressure_m", "Lowest pressure (m)", links=lowest, reverse=True),
                Layer("highest_pressure_m", "Highest pressure (m)", links=highest),
            ]
        layers += [
            Layer("highest_head_m", "Highest head (m)", heads.max()),
            Layer("lowest_head_m", "Lowest head (m)", heads.min(), reverse=True),
        ]
        flows = () if self.flows is None else self.flows.columns
        places = [_place(network, name, Place("Sensor", "sensor", name)) for name in heads.columns]
        places += [_place(network, name, Place("Flow meter", "meter", link=name)) for name in flows]
        return Overlay(layers, places)

    def _contents(self) -> Contents:
        flows, envelope, network = self.flows, self.envelope, self.inputs.network
        if "time" in self.heads.columns or (flows is not None and "time" in flows.columns):
            raise InputError(
                f"{self.test_name}: the sensor 'time' would share its name with the time column "
                "of its table. Rename the node or link."
            )
        files: dict[str, pd.DataFrame | Figure] = {
            "heads.csv": self.heads,
            "pipes.csv": self.pipes,
            "heads.png": self._figure(),
        }
        if flows is not None:
            figure = plot_traces(1000 * flows, _valid_until(self), "Flow (L/s)", "Link")
            files |= {"flows.csv": flows, "flows.png": figure}
        if envelope is not None:
            files["envelope.csv"] = envelope.round(3)
            if network:
                files["envelope.png"] = plot_envelope(network, envelope)
        return Contents(_result(self), files)


def remarks(simulation: Simulation) -> list[str]:
    """All notes except that on vapour pressure, which is given as a warning."""
    found = [f"{simulation.test_name}: {note}" for note in simulation.notes]
    if simulation.cut_off:
        count, first = len(simulation.cut_off), simulation.cut_off[0]
        found.insert(
            0, f"closed links cut off {count} node(s), such as {first}; they are left out."
        )
    return found


def plot_envelope(network: Network, envelope: pd.DataFrame) -> Figure:
    """Two maps, with each pipe coloured by its lowest and by its highest pressure."""
    figure = Figure(figsize=(11.0, 4.8), layout="constrained")
    drawn, pipes = geometry(network), [network.link_index(pipe) for pipe in envelope.index]
    paths = [drawn.paths[pipe] for pipe in pipes]
    scales = ("viridis", "viridis_r")
    for axes, side, scale in zip(figure.subplots(1, 2), _SIDES, scales, strict=True):
        plot_network(network, axes)
        label = f"{side.capitalize()} pressure in the pipe (m)"
        colour_links(axes, paths, envelope[f"{side}_pressure"], label, cmap=scale)
    return figure


def _valid_until(simulation: Simulation) -> float | None:
    vapour = simulation.vapour
    return vapour.time if vapour and vapour.volume is None else None


def _place(network: Network, name: str, by_id: Place) -> Place:
    """`name` is an id, or else a place along a pipe."""
    if name in (network.node_ids if by_id.node else network.link_ids):
        return by_id
    pipe, _, position = name.rpartition("@")
    return by_id._replace(node=None, link=pipe, position=float(position))


def _worst(envelope: pd.DataFrame | None) -> dict[str, dict[str, Any]] | None:
    if envelope is None:
        return None
    table = envelope.round(6)
    pipes = table["lowest_pressure"].idxmin(), table["highest_pressure"].idxmax()
    return {
        side: {
            "pressure": table[f"{side}_pressure"][pipe],
            "pipe": pipe,
            "position": table[f"{side}_at"][pipe],
        }
        for side, pipe in zip(_SIDES, pipes, strict=True)
    }


def _result(simulation: Simulation) -> dict[str, Any]:
    heads, pipes, vapour = simulation.heads, simulation.pipes, simulation.vapour
    devices = simulation.devices
    adjustments = pipes["adjustment"].dropna()
    worst = adjustments.abs().idxmax() if adjustments.any() else None
    return {
        "time_step": simulation.time_step,
        "steps": len(heads) - 1,
        "reaches": int(pipes["reaches"].sum()),
        "lumped_pipes": len(pipes) - len(adjustments),
        "wave_speed_adjustment": {
            "mean": simulation.mean_adjustment,
            "largest": 0.0 if worst is None else float(adjustments[worst]),
            "pipe": worst,
        },
        "vapour": dataclasses.asdict(vapour) if vapour else None,
        "envelope": _worst(simulation.envelope),
        "devices": [] if devices is None else devices.round(6).reset_index().to_dict("records"),
        "cut_off": list(simulation.cut_off),
        "notes": list(simulation.notes),
        "sensors": {
            sensor: {"steady": trace.iloc[0], "lowest": trace.min(), "highest": trace.max()}
            for sensor, trace in heads.round(6).items()
        },
    }
