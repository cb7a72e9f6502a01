"""From readings to a verdict and a ranked list of places."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from leaklab._result import Inputs, Result
from leaklab.errors import InputError
from leaklab.network import Network, NetworkSource, read_network
from leaklab.sensors.location.alignment import Block, to_blocks
from leaklab.sensors.location.covariance import build_error_model, fit_covariance
from leaklab.sensors.location.matching import Matcher
from leaklab.sensors.location.posterior import Posterior, weigh_leaks
from leaklab.sensors.location.records import ReadingsSource, Window, as_record
from leaklab.sensors.location.screening import screen
from leaklab.sensors.operation import (
    DEMAND_ERROR,
    NOISE,
    Operation,
    check_errors,
    simulate_operation,
)

if TYPE_CHECKING:
    from leaklab.report.views import View

ALARM_LOG10_ODDS = 1.0
AREA_PROBABILITY = 0.9
_MOST_RESIDUALS = 240  # in a window; the work grows with the cube of this
_POOR_FIT = 5.0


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
        Those that were used.
    notes : tuple of str
        What was set aside or assumed, for the user to check.
    had_baseline : bool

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

    @property
    def search_area(self) -> tuple[str, ...]:
        """The fewest junctions that together hold 90 % of the probability."""
        return tuple(self.candidates.node[self.candidates.in_search_area])

    def __repr__(self) -> str:
        if not self.explained:
            return "<LeakLocation: no reliable answer>"
        if not self.leak_detected:
            return "<LeakLocation: no leak detected>"
        return f"<LeakLocation: a leak, likeliest at {self.candidates.node.iloc[0]}>"

    def _view(self) -> "View":
        from leaklab.report.views import locate

        return locate


def locate_leak(
    network: NetworkSource,
    readings: ReadingsSource,
    baseline: ReadingsSource | None = None,
    *,
    noise: float = NOISE,
    demand_error: float = DEMAND_ERROR,
) -> LeakLocation:
    """Decide whether readings show a leak, and rank the junctions where it may be.

    `leaklab.locate` does the same, and also takes the options for reading files.

    Parameters
    ----------
    network : path, Network or WNTR model
    readings : path, Series or DataFrame
        A DataFrame has seconds or timestamps as its index, and pressures in m under each node id.
    baseline : path, Series or DataFrame, optional
        From before the leak. Without it, the model's own errors can hide a leak or mimic one.
    noise : float
        Of one reading, as a standard deviation in m. A first guess, which the readings correct.
    demand_error : float
        The fraction by which a junction's demand differs from day to day, likewise.

    Returns
    -------
    LeakLocation

    Examples
    --------
    >>> import leaklab
    >>> town = leaklab.read_network(leaklab.example("town.inp"))
    >>> during, before = leaklab.example("town_during.csv"), leaklab.example("town_before.csv")
    >>> locate_leak(town, during, before)
    <LeakLocation: a leak, likeliest at J57>
    """
    check_errors(noise, demand_error)
    network = read_network(network)
    records = [as_record(readings, network, "readings")]
    if baseline is not None:
        records.append(as_record(baseline, network, "baseline"))
    inputs = _inputs(network, records)
    operation = simulate_operation(network)
    records = [screen(record, operation) for record in records]
    sensors, notes = _shared_sensors(records)
    nodes = [network.node_index(sensor) for sensor in sensors]

    with threadpool_limits(limits=1, user_api="blas"):  # threads only slow matrices this small
        matcher = Matcher(operation, nodes, noise)
        most = int(np.clip(_MOST_RESIDUALS // len(nodes), 2, 12))
        blocks: list[Block] = []
        for record in reversed(records):  # the baseline first
            shared = replace(record, values=record.values[sensors])
            found, remarks = to_blocks(matcher, shared, most, record is records[0], blocks)
            if not found:
                raise InputError(f"{record.name}: too few readings are left between the gaps.")
            blocks += found
            notes += remarks
        log10_odds, posterior = _infer(operation, nodes, blocks, noise, demand_error)

    detected = log10_odds > ALARM_LOG10_ODDS
    candidates = _rank(network.junction_ids, posterior)
    if detected and set(np.flatnonzero(network.node_kinds == "tank")) - set(nodes):
        notes.append(
            "A tank that stands lower than usual can look like a leak. To rule that out, add a "
            "column with each tank's level, under the tank's id."
        )
    doubts = []
    if posterior.error_scale > _POOR_FIT:
        doubts.append(
            "The readings differ from what is expected in a way that no single leak explains. Look "
            "for swapped columns, a recalibrated sensor, a moved valve, or several leaks."
        )
    if detected and candidates.flow_lps[0] > 1000 * operation.mean_demand / 2:
        doubts.append(
            "This leak would take more than half of what all customers use. Check the inflow "
            "meter: a lower level at the source, or a lower valve setting, looks the same."
        )
    candidates = candidates if detected else candidates.iloc[:0]
    return LeakLocation(
        detected,
        not doubts,
        log10_odds,
        candidates,
        tuple(sensors),
        (*notes, *doubts),
        had_baseline=baseline is not None,
        inputs=inputs,
    )


def _inputs(network: Network, records: list[Window]) -> Inputs:
    roles = zip(("Readings", "Baseline"), records, strict=False)
    read = {role: record.series for role, record in roles if record.series}
    files = tuple(path for series in read.values() for path in series.files)
    return Inputs(network, files, tuple(f"{role}: {series}" for role, series in read.items()))


def _shared_sensors(records: list[Window]) -> tuple[list[str], list[str]]:
    notes = [note for record in records for note in record.notes]
    readings, baseline = records[0], records[-1]
    sensors = [sensor for sensor in readings.values if sensor in baseline.values]
    if not sensors:
        raise InputError(f"{readings.name} and {baseline.name} have no working sensor in common.")
    if alone := [sensor for sensor in readings.values if sensor not in sensors]:
        notes.append(f"Left out for want of a baseline: {', '.join(alone)}.")
    if len(records) == 1:
        notes.append(
            "Without a baseline the readings are compared with the model alone. This is weaker: "
            "the model's errors can hide a leak, mimic one or move it."
        )
    if len(sensors) < 3:
        notes.append("Fewer than three sensors can hardly tell a leak from a day of high demand.")
    return sensors, notes


def _infer(
    operation: Operation, nodes: list[int], blocks: list[Block], noise: float, demand_error: float
) -> tuple[float, Posterior]:
    """The odds of a leak, and then its place with the network linearised about that leak."""
    typical = operation.typical_leak
    flows = (typical / 20, max(20 * typical, operation.mean_demand / 2))

    def weigh(leak: tuple[int, float] | None) -> Posterior:
        _, flow = leak or (None, typical)
        model = build_error_model(operation, nodes, blocks, noise, demand_error, leak)
        return weigh_leaks(model, fit_covariance(model, flow), flows)

    posterior = weigh(None)
    log10_odds = posterior.log10_odds
    if log10_odds > ALARM_LOG10_ODDS:
        for _ in range(3):
            junction = int(posterior.probabilities.round(9).argmax())
            flow = float(posterior.flows[junction])
            posterior = weigh((junction, flow))
            still_likely = posterior.probabilities[junction] > posterior.probabilities.max() / 3
            if still_likely and abs(posterior.flows[junction] / flow - 1) < 0.15:
                break
    return log10_odds, posterior


def _rank(junction_ids: tuple[str, ...], posterior: Posterior) -> pd.DataFrame:
    # Junctions on a branch without a sensor tie, and round-off must not order them.
    order = np.argsort(-np.log(posterior.probabilities + 1e-300).round(4), kind="stable")
    probabilities = posterior.probabilities[order]
    last = probabilities[np.searchsorted(np.cumsum(probabilities), AREA_PROBABILITY)]
    return pd.DataFrame(
        {
            "node": np.array(junction_ids)[order],
            "probability": np.minimum.accumulate(probabilities),
            "flow_lps": 1000 * posterior.flows[order],
            "in_search_area": probabilities >= last * (1 - 1e-3),
        }
    )
