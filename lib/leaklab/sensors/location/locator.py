"""From readings to a verdict and a ranked list of places."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from leaklab._result import Inputs, Result
from leaklab.errors import InputError, SolveError
from leaklab.network import Network, NetworkSource, read_network
from leaklab.sensors.instruments import Instruments, meter_sites
from leaklab.sensors.location.alignment import Block, to_blocks
from leaklab.sensors.location.background import old_leaks, with_leaks
from leaklab.sensors.location.covariance import build_error_model, fit_covariance
from leaklab.sensors.location.matching import Matcher
from leaklab.sensors.location.meters import screen_meters
from leaklab.sensors.location.posterior import Posterior, weigh_leaks
from leaklab.sensors.location.records import ReadingsSource, Window, as_record, as_series
from leaklab.sensors.location.screening import screen
from leaklab.sensors.location.since import split_record
from leaklab.sensors.location.sources import follow_sources
from leaklab.sensors.operation import (
    ALARM_LOG10_ODDS,
    DEMAND_ERROR,
    NOISE,
    Operation,
    check_errors,
    simulate_operation,
)
from leaklab.series import Series

if TYPE_CHECKING:
    from leaklab.report.views import View

AREA_PROBABILITY = 0.9
_MOST_RESIDUALS = 240  # in a window; the work grows with the cube of this
_POOR_FIT = 5.0
# Real errors have longer tails than normal ones, so the probabilities are flattened by this power.
# It gave the true junction the highest mean log-probability in simulated days.
_TEMPERING = 1 / 1.3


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
    since: str | date | None = None,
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
        Flows, tank levels and the heads of reservoirs are used too.
    baseline : path, Series or DataFrame, optional
        From before the leak. Without it, the model's own errors can hide a leak or mimic one.
    since : str or datetime, optional
        When the leak began, in the record's local time. Both windows are then cut from `readings`.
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
    records, notes = _windows(network, readings, baseline, since)
    inputs = _inputs(network, records)
    with threadpool_limits(limits=1, user_api="blas"):  # threads only slow matrices this small
        windows = follow_sources(records[::-1], simulate_operation(network))  # the baseline first
        records = [
            screen_meters(screen(w.record, w.operation), w.operation, noise) for w in windows
        ]
        sensors, meters, remarks = _shared_sensors(records[-1], records[0])
        notes += [note for record in records[::-1] for note in record.notes] + remarks
        operation, shift = windows[-1].operation, windows[-1].shift
        nodes = [network.node_index(sensor) for sensor in sensors]
        instruments = Instruments.at(operation, nodes + meter_sites(network, meters))
        runs = [window.operation for window in windows]
        blocks, remarks = _blocks(records, runs, instruments, noise)
        before = [block for block in blocks if not block.leaking]
        if meters and before and (leaks := old_leaks(runs[0], instruments, before)) is not None:
            with suppress(InputError, SolveError):  # the model may not bear so much more
                leaky = {run: with_leaks(run, leaks) for run in set(runs)}
                blocks, remarks = _blocks(records, [leaky[run] for run in runs], instruments, noise)
                operation = leaky[operation]
                remarks.append(
                    f"{records[0].name}: about {1000 * leaks.sum():.2g} L/s more flows than in the "
                    "model. It is taken as leakage that was there already."
                )
        notes += remarks
        log10_odds, posterior = _infer(operation, instruments, blocks, noise, demand_error, shift)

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
    if shift < 0 and len(records) == 2 and not meters:
        doubts.append(
            "A large burst next to the source would lower the pressures as a lower source does. "
            "To tell them apart, add the inflow or the source's head to the readings."
        )
    candidates = candidates if detected else candidates.iloc[:0]
    return LeakLocation(
        detected,
        not doubts,
        log10_odds,
        candidates,
        tuple(sensors),
        (*notes, *doubts),
        had_baseline=len(records) == 2,
        meters=tuple(meters),
        inputs=inputs,
    )


def _windows(
    network: Network,
    readings: ReadingsSource,
    baseline: ReadingsSource | None,
    since: str | date | None,
) -> tuple[list[Window], list[str]]:
    """The readings and any baseline, and notes on how they were cut."""
    notes: list[str] = []
    if since is not None:
        if baseline is not None or isinstance(readings, Window):
            raise InputError("Give --since or --baseline, not both: --since cuts its own baseline.")
        series = as_series(readings, network, "readings")
        notes += [] if isinstance(readings, Series) else series.notes
        readings, baseline, remarks = split_record(series, since, network)
        notes += remarks
    records = [as_record(readings, network, "readings")]
    if baseline is not None:
        records.append(as_record(baseline, network, "baseline"))
    return records, notes


def _inputs(network: Network, records: list[Window]) -> Inputs:
    roles = zip(("Readings", "Baseline"), records, strict=False)
    read = {role: record.series for role, record in roles if record.series}
    files = tuple(path for series in read.values() for path in series.files)
    return Inputs(network, files, tuple(f"{role}: {series}" for role, series in read.items()))


def _shared_sensors(readings: Window, baseline: Window) -> tuple[list[str], list[str], list[str]]:
    """The nodes and the links that both windows measure, and notes."""
    notes = []
    sensors = [sensor for sensor in readings.values if sensor in baseline.values]
    if not sensors:
        raise InputError(f"{readings.name} and {baseline.name} have no working sensor in common.")
    sources = [source for source in readings.heads if source in baseline.heads]
    meters = [link for link in readings.flows if link in baseline.flows]
    alone = [node for node in (*readings.values, *readings.heads) if node not in sensors + sources]
    if alone := alone + [link for link in readings.flows if link not in meters]:
        notes.append(f"Left out for want of a baseline: {', '.join(alone)}.")
    if readings is baseline:
        notes.append(
            "Without a baseline the readings are compared with the model alone. This is weaker: "
            "the model's errors can hide a leak, mimic one or move it."
        )
    if len(sensors) + len(meters) < 3:
        notes.append("Fewer than three sensors can hardly tell a leak from a day of high demand.")
    return sensors + sources, meters, notes


def _blocks(
    records: list[Window], runs: list[Operation], instruments: Instruments, noise: float
) -> tuple[list[Block], list[str]]:
    """Of any baseline and then the readings, each against its own run of the model; and notes."""
    matchers = {run: Matcher(run, instruments, noise) for run in set(runs)}
    most = int(np.clip(_MOST_RESIDUALS // len(instruments), 2, 12))
    blocks, notes = list[Block](), []
    for record, run in zip(records, runs, strict=True):
        found, remarks = to_blocks(matchers[run], record, most, record is records[-1], blocks)
        if not found:
            raise InputError(f"{record.name}: too few readings are left between the gaps.")
        blocks += found
        notes += remarks
    return blocks, notes


def _infer(
    operation: Operation,
    instruments: Instruments,
    blocks: list[Block],
    noise: float,
    demand_error: float,
    shift: float,
) -> tuple[float, Posterior]:
    """The odds of a leak, and then its place with the network linearised about that leak."""

    def weigh(leak: tuple[int, float] | None) -> Posterior:
        _, flow = leak or (None, operation.typical_leak)
        model = build_error_model(operation, instruments, blocks, noise, demand_error, leak, shift)
        return weigh_leaks(model, fit_covariance(model, flow), operation.leak_range)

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
    probabilities = posterior.probabilities[order] ** _TEMPERING
    probabilities /= probabilities.sum()
    last = probabilities[np.searchsorted(np.cumsum(probabilities), AREA_PROBABILITY)]
    return pd.DataFrame(
        {
            "node": np.array(junction_ids)[order],
            "probability": np.minimum.accumulate(probabilities),
            "flow_lps": 1000 * posterior.flows[order],
            "in_search_area": probabilities >= last * (1 - 1e-3),
        }
    )
