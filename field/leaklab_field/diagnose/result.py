"""The result of a diagnosis: its findings, summary, tables and figure."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from leaklab.network import Network
from leaklab.report.style import COLORS, GREY, literal, new_figure
from leaklab.transient import Deterioration, Fault
from leaklab.transient.testfile import fault_entry
from leaklab_field.diagnose.figures import colour_pipes, draw_test, mark_faults
from leaklab_field.pages.gis import Layer, Overlay, Place, Symbol, instruments
from leaklab_field.pages.result import Contents, Result

_MOST_SENSORS = 4  # whose heads are drawn
_GAP = 10  # median intervals between samples, beyond which the fitted line is broken
_MOST_SUSPECTS = 3  # that are printed and mapped
_WITH_UNITS = {
    **{name: f"{name}_m" for name in ("position", "position_from", "position_to", "length")},
    **{name: f"{name}_m2" for name in ("cda", "area")},
    "wave_speed": "wave_speed_mps",
}
_COMMON = ("wave_speed", "friction", "unsteady_friction", "demand", "valve_flow", "valve_time")


@dataclass(frozen=True)
class Finding:
    """A fault, and how well the trace determines it. The 95 % intervals assume its pipe and kind.

    Attributes
    ----------
    fault : Leak, Blockage or Deterioration
    position_interval : (float, float)
        m from the pipe's first node.
    size_interval : (float, float)
        Of CdA in m², or of a reach's wave speed in m/s.
    support : float
        The root of the rise in cost without the fault, in standard deviations.
    alternatives : tuple of faults
        In other pipes, or of other kinds, that would explain the trace as well in its stead.

    Examples
    --------
    >>> from leaklab.transient import Leak
    >>> found = Finding(Leak("P11", 300, 2.5e-4), (298, 302), (2.4e-4, 2.6e-4), support=40)
    >>> print(found)  # doctest: +ELLIPSIS
    leak in P11 at 300.0 m from its first node, CdA 0.00025 m2; position 298.0 to 302.0 m; ...
    """

    fault: Fault
    position_interval: tuple[float, float]
    size_interval: tuple[float, float]
    support: float
    alternatives: tuple[Fault, ...] = ()

    def entry(self) -> dict[str, Any]:
        """As a fault of a test file, with the other fields added."""
        return {
            **fault_entry(self.fault),
            "position_interval": list(self.position_interval),
            "size_interval": list(self.size_interval),
            "support": self.support,
            "alternatives": [fault_entry(fault) for fault in self.alternatives],
        }

    def __str__(self) -> str:
        return self._text(None)

    def _text(self, network: Network | None) -> str:
        near, far = self.position_interval
        text = f"{describe(self.fault, network)}; position {near:.1f} to {far:.1f} m"
        others = (f"\n    as good: {describe(other, network)}" for other in self.alternatives)
        return f"{text}; support {self.support:.0f}{''.join(others)}"


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Result):
    """The outcome of `diagnose`. It shows itself in a notebook, and has `plot` and `save`.

    Attributes
    ----------
    findings : tuple of Finding
        Best supported first. There are none unless the trace is `explained`.
    suspects : tuple of Finding
        The faults of a fit that does not explain the trace. They may be errors of the model.
    explained : bool
        Whether the fit leaves no more than noise and the model's own error.
    excess : float
        The residual's root mean square over that of noise.
    noise : dict
        m, by sensor.
    calibration : DataFrame
        What was fitted beside the faults: `parameter`, `place`, `value`, `deviation`, `unit`.
    heads : DataFrame
        `sensor`, `time` in s, and the `measured`, `fitted` and `residual` heads in m.
    evidence : DataFrame
        `pipe`, `position` in m, and the `evidence`, from 0 to 1, for a fault there.
    excited : str
        The valve's junction.
    runs : int
        Of the solver.
    notes : tuple of str
        What was set aside or assumed, for the user to check.
    valve : DataFrame
        `time` in s, and the excitation's `stated` and `fitted` value.
    cavity_time : float or None
        s. If the pressure falls to vapour pressure, the trace is used only until then.

    Examples
    --------
    >>> import dataclasses, leaklab
    >>> network = leaklab.example("lin2019_a.inp")
    >>> test = dataclasses.replace(leaklab.read_test(leaklab.example("closure.yaml")), duration=4)
    >>> found = leaklab.diagnose(network, test, leaklab.simulate(network, test).heads, noise=0.02)
    >>> found, found.explained
    (<Diagnosis: no fault found>, True)
    """

    findings: tuple[Finding, ...]
    suspects: tuple[Finding, ...]
    explained: bool
    excess: float
    noise: dict[str, float]
    calibration: pd.DataFrame
    heads: pd.DataFrame
    evidence: pd.DataFrame
    excited: str
    runs: int
    notes: tuple[str, ...]
    valve: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    cavity_time: float | None = field(default=None, kw_only=True)

    @property
    def faults(self) -> tuple[Fault, ...]:
        """The findings' faults, as `simulate` takes them."""
        return tuple(finding.fault for finding in self.findings)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each finding; lengths in m, CdA in m², wave speeds in m/s.

        Positions count from the node `measured_from`, which is the pipe's first.
        """
        network = self.inputs.network
        columns = ["kind", "pipe", "position", "position_from", "position_to", "cda", "length"]
        columns += ["wave_speed", "size_from", "size_to", "area", "support", "alternatives"]
        rows = [
            finding.entry()
            | dict(zip(("position_from", "position_to"), finding.position_interval, strict=True))
            | dict(zip(("size_from", "size_to"), finding.size_interval, strict=True))
            | {"alternatives": "; ".join(describe(f, network) for f in finding.alternatives)}
            | {"measured_from": _first_node(finding.fault, network)}
            for finding in self.findings
        ]
        return pd.DataFrame(rows, columns=[*columns, "measured_from"])

    def fitted(self, parameter: str) -> float:
        """The first value of a parameter in `calibration`, such as the factor on `wave_speed`."""
        return float(self.calibration.set_index("parameter").value[[parameter]].iloc[0])

    _TITLE = "Faults from a pressure wave"

    def __repr__(self) -> str:
        if not self.explained:
            return "<Diagnosis: the model does not explain the trace>"
        faults = ", ".join(f"{fault.kind} in {fault.pipe}" for fault in self.faults)
        return f"<Diagnosis: {faults or 'no fault found'}>"

    def _summary(self) -> str:
        if not self.explained:
            lines = [
                f"The model does not explain the trace: the best fit leaves {self.excess:.1f} "
                "times the noise, so no fault is reported.",
                "Check the wave speeds, closed valves, the pipes' walls and the kind of demands."
                if self.cavity_time is None
                else "Repeat the test with a wave that stays above vapour pressure.",
            ]
            if self.suspects:
                lines.append("Its best supported suspects, which may be errors of the model:")
        elif self.findings:
            count = len(self.findings)
            lines = [f"{count} fault{'s explain' if count > 1 else ' explains'} the trace:"]
        else:
            lines = [
                "No fault found: the intact network explains the trace.",
                "A small fault, or one far from the valve, can still go unseen.",
            ]
        listed = self.findings + self.suspects[:_MOST_SUSPECTS]
        lines += [f"  {finding._text(self.inputs.network)}" for finding in listed]
        if self.cavity_time is not None:
            lines.append(f"The trace counts until vapour pressure, at {self.cavity_time:.3g} s.")
        if not self.calibration.empty:
            lines.append(
                f"Fitted: wave speed {self.fitted('wave_speed'):.1%} and friction "
                f"{self.fitted('friction'):.0%} of the model's; "
                f"delay {self.fitted('delay'):z.3f} s; "
                f"noise {max(self.noise.values()):.2g} m."
            )
        return "\n".join([*lines, *self.inputs.records])

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _table(self) -> pd.DataFrame:
        faults = self.table.drop(columns=["size_from", "size_to"])
        faults.insert(3, "measured_from", faults.pop("measured_from"))
        faults = faults.replace({"alternatives": {"": None}})
        return faults.dropna(axis="columns", how="all").rename(columns=_WITH_UNITS)

    def _figure(self) -> Figure:
        return plot_diagnosis(self.inputs.required_network(), self)

    def _overlay(self) -> Overlay:
        network = self.inputs.required_network()
        evidence = self.evidence.groupby("pipe").evidence.max().round(3)
        others = [fault for finding in self.findings for fault in finding.alternatives]
        others += [finding.fault for finding in self.suspects[:_MOST_SUSPECTS]]
        places = [
            *(_place(fault.kind.capitalize(), "fault", fault, network) for fault in self.faults),
            *(_place(f"Perhaps a {fault.kind}", "suspect", fault, network) for fault in others),
            Place("Test valve", "hydrant", self.excited),
            *instruments(self.noise),
        ]
        layer = Layer("evidence", "Most evidence of a fault", links=evidence, limits=(0, 1))
        return Overlay([layer], places)

    def _contents(self) -> Contents:
        calibration = self.calibration.round(5)
        fitted: dict[str, object] = {
            name: round(self.fitted(name), 5) for name in (*_COMMON, "delay")
        }
        for name in ("offset", "clock"):
            rows = calibration[calibration.parameter == name]
            fitted[name] = dict(zip(rows.place, rows.value, strict=True))
        result = {
            "faults": [finding.entry() for finding in self.findings],
            "explained": self.explained,
            "suspects": [finding.entry() for finding in self.suspects],
            "residual_over_noise": round(self.excess, 2),
            "noise": {sensor: round(level, 5) for sensor, level in self.noise.items()},
            "calibration": fitted,
            "cavity_time": self.cavity_time,
            "notes": list(self.notes),
        }
        files = {
            "faults.csv": self.table,
            "calibration.csv": calibration,
            "fit.csv": self.heads.round(6),
            "valve.csv": self.valve.round(6),
            "evidence.csv": self.evidence.round(3),
            "diagnosis.png": self._figure(),
        }
        return Contents(result, files)


def describe(fault: Fault, network: Network | None = None) -> str:
    """A fault in a few words. With the `network`, they name the node that it is measured from."""
    place = f"{fault.kind} in {fault.pipe} {_position(fault, network)}"
    if isinstance(fault, Deterioration):
        bore = f", bore {fault.area:.3g} m2" if fault.area else ""
        return f"{place}, {fault.length:.0f} m long, {fault.wave_speed:.0f} m/s{bore}"
    return f"{place}, CdA {fault.cda:.3g} m2"


def plot_diagnosis(network: Network, diagnosis: Diagnosis) -> Figure:
    """Measured and fitted heads, the residual, and the evidence by pipe. As `diagnosis.plot()`.

    Examples
    --------
    >>> import dataclasses, leaklab
    >>> network = leaklab.read_network(leaklab.example("lin2019_a.inp"))
    >>> test = dataclasses.replace(leaklab.read_test(leaklab.example("closure.yaml")), duration=4)
    >>> found = leaklab.diagnose(network, test, leaklab.simulate(network, test).heads, noise=0.02)
    >>> plot_diagnosis(network, found).axes[0].get_title()
    'The model explains the trace'
    """
    figure, unused = new_figure(size=(11, 5.6))
    unused.remove()
    axes = figure.subplot_mosaic([["heads", "map"], ["residual", "map"]], height_ratios=(3, 2))
    axes["residual"].sharex(axes["heads"])
    sensors = list(diagnosis.noise)
    drawn = sensors[:_MOST_SENSORS]
    for sensor, color in zip(drawn, COLORS, strict=False):
        rows = diagnosis.heads[diagnosis.heads.sensor == sensor]
        label = literal(f"Measured at {sensor}")
        axes["heads"].plot(rows.time, rows.measured, ".", color=color, markersize=4, label=label)
        axes["residual"].plot(rows.time, rows.residual, ".", color=color, markersize=1.5)
        in_gap = np.append(False, np.diff(rows.time) > _GAP * np.median(np.diff(rows.time)))
        label = "Fitted" if sensor == drawn[-1] else "_nolegend_"
        axes["heads"].plot(rows.time, rows.fitted.mask(in_gap), "k", linewidth=0.6, label=label)
    noise = max(diagnosis.noise.values())
    axes["residual"].axhspan(-2 * noise, 2 * noise, color=GREY, alpha=0.35, label="Twice the noise")
    verdict = "explains" if diagnosis.explained else "does not explain"
    shown = f" (the first {_MOST_SENSORS} sensors are drawn)" if drawn != sensors else ""
    axes["heads"].set(ylabel="Head (m)", title=f"The model {verdict} the trace{shown}")
    axes["residual"].set(xlabel="Time (s)", ylabel="Measured less fitted (m)")
    axes["heads"].legend(loc="upper right", markerscale=2)
    axes["residual"].legend(loc="lower right")

    label = "Evidence: share of a signal that a fault here explains"
    colour_pipes(network, diagnosis.evidence, "evidence", Normalize(0, 1), label, axes["map"])
    found = diagnosis.findings or diagnosis.suspects
    mark_faults(network, [f.fault for f in found], axes["map"], doubtful=not diagnosis.explained)
    others = [fault for finding in diagnosis.findings for fault in finding.alternatives]
    mark_faults(network, others, axes["map"], doubtful=True)
    draw_test(network, diagnosis.excited, sensors, axes["map"])
    return figure


def _place(kind: str, symbol: Symbol, fault: Fault, network: Network) -> Place:
    return Place(kind, symbol, None, fault.pipe, fault.position, _position(fault, network))


def _position(fault: Fault, network: Network | None) -> str:
    return f"at {fault.position:.1f} m from {_first_node(fault, network) or 'its first node'}"


def _first_node(fault: Fault, network: Network | None) -> str | None:
    if network is None or fault.pipe is None:
        return None
    return network.node_ids[network.link_nodes[network.link_index(fault.pipe), 0]]
