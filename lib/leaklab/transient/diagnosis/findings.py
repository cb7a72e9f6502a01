"""What a diagnosis reports."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from leaklab._result import Result
from leaklab.transient.description import Deterioration, Fault
from leaklab.transient.testfile import fault_entry

if TYPE_CHECKING:
    from leaklab.report.views import View


@dataclass(frozen=True)
class Finding:
    """A fault, and how well the trace knows it. Intervals are at 95 %, given the pipe and kind.

    `size_interval` is of CdA in m², or of a reach's wave speed in m/s. `support` is the root of
    the rise in cost without the fault, in standard deviations. `alternatives` are faults in other
    pipes, or of other kinds, that would explain the trace as well in its stead.
    """

    fault: Fault
    position_interval: tuple[float, float]  # m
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
        near, far = self.position_interval
        text = f"{describe(self.fault)}; position {near:.1f} to {far:.1f} m"
        text += f"; support {self.support:.0f}"
        return text + "".join(f"\n    as good: {describe(other)}" for other in self.alternatives)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Result):
    """The faults that a trace shows, best supported first, and the fit behind them.

    If the best fit leaves more than noise, `explained` is False and there are no `findings`. The
    faults of that fit are then `suspects`, which may be nothing but errors of the model.
    """

    findings: tuple[Finding, ...]
    suspects: tuple[Finding, ...]
    explained: bool
    excess: float  # the residual's root mean square over that of noise
    noise: dict[str, float]  # by sensor, m
    calibration: pd.DataFrame  # parameter, place, value, deviation, unit
    heads: pd.DataFrame  # sensor, time (s), measured, fitted and residual (m)
    evidence: pd.DataFrame  # pipe, position (m), and from 0 to 1 how well a fault there would do
    excited: str  # the valve's junction
    runs: int  # of the solver
    notes: tuple[str, ...]

    @property
    def faults(self) -> tuple[Fault, ...]:
        """The findings' faults, as `simulate` takes them."""
        return tuple(finding.fault for finding in self.findings)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each finding; lengths in m, CdA in m², wave speeds in m/s."""
        columns = ["kind", "pipe", "position", "position_from", "position_to", "cda", "length"]
        columns += ["wave_speed", "size_from", "size_to", "area", "support", "alternatives"]
        rows = [
            finding.entry()
            | dict(zip(columns[3:5], finding.position_interval, strict=True))
            | dict(zip(columns[8:10], finding.size_interval, strict=True))
            | {"alternatives": "; ".join(map(describe, finding.alternatives))}
            for finding in self.findings
        ]
        return pd.DataFrame(rows, columns=columns)

    def fitted(self, parameter: str) -> float:
        """The first value of a parameter in `calibration`, such as the factor on `wave_speed`."""
        return float(self.calibration.set_index("parameter").value[[parameter]].iloc[0])

    def __repr__(self) -> str:
        if not self.explained:
            return "<Diagnosis: the model does not explain the trace>"
        faults = ", ".join(f"{fault.kind} in {fault.pipe}" for fault in self.faults)
        return f"<Diagnosis: {faults or 'no fault found'}>"

    def _view(self) -> "View":
        from leaklab.report.views import diagnose

        return diagnose


def describe(fault: Fault) -> str:
    """A fault in a few words."""
    place = f"{fault.kind} in {fault.pipe} at {fault.position:.1f} m"
    if isinstance(fault, Deterioration):
        bore = f", bore {fault.area:.3g} m2" if fault.area else ""
        return f"{place}, {fault.length:.0f} m long, {fault.wave_speed:.0f} m/s{bore}"
    return f"{place}, CdA {fault.cda:.3g} m2"
