"""From readings to a verdict and a ranked list of places.

Weigh a leak at each junction against no leak, over all flows and sizes of error.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from leaklab.arrays import Floats
from leaklab.errors import InputError, SolveError
from leaklab.network import Network, NetworkSource, read_network
from leaklab_field.estimation.model import (
    ALARM_LOG10_ODDS,
    DEMAND_ERROR,
    NOISE,
    ExtendedPeriod,
    Instruments,
    check_errors,
    meter_sites,
    simulate_extended_period,
)
from leaklab_field.locate.boundary_heads import follow_sources, old_leaks, with_leaks
from leaklab_field.locate.covariance import ErrorModel, build_error_model, fit_covariance
from leaklab_field.locate.matching import Block, Matcher, to_blocks
from leaklab_field.locate.result import AREA_PROBABILITY, LeakLocation
from leaklab_field.locate.validation import screen, screen_meters
from leaklab_field.locate.windows import ReadingsSource, Window, as_record, as_series, split_record
from leaklab_field.pages.result import Inputs
from leaklab_field.records.series import Series

# The errors that mimic a leak may be far smaller or larger than assumed: a log-normal prior.
_ERROR_SCALES = 2.0 ** np.arange(-6, 6.1, 0.5)
_LOG_SCALE_PRIOR = -0.5 * (np.log(_ERROR_SCALES) / 1.2) ** 2
_FLOW_POINTS = 24


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the readings say, under equal priors for all junctions."""

    log10_odds: float  # the Bayes factor of one leak against none
    probabilities: Floats  # (junctions,), given that there is a leak
    flows: Floats  # (junctions,): the mean flow in m³/s, if the leak is there
    error_scale: float  # the mimicking errors' likeliest size, over the assumed one


def weigh_leaks(model: ErrorModel, covariance: Floats, flows: tuple[float, float]) -> Posterior:
    """`flows` bounds the leak's size in m³/s, whose prior is flat in its logarithm."""
    # In this basis the covariance is diagonal for every size of the mimics.
    strengths, basis = eigh(model.mimics, covariance)
    weights = 1 / (1 + np.outer(_ERROR_SCALES**2, np.maximum(strengths, 0)))
    residuals, signatures = model.residuals @ basis, basis.T @ model.signatures
    no_leak = _LOG_SCALE_PRIOR + (np.log(weights) - weights * residuals**2).sum(axis=1) / 2
    matches, norms = (weights * residuals) @ signatures, weights @ signatures**2

    gains, mean_flows = np.stack(
        [_over_flows(match, norm, *flows) for match, norm in zip(matches, norms, strict=True)], 1
    )
    joint = no_leak[:, None] + gains
    by_junction = logsumexp(joint, axis=0)
    log_odds = logsumexp(by_junction) - np.log(len(by_junction)) - logsumexp(no_leak)
    return Posterior(
        log10_odds=float(log_odds / np.log(10)),
        probabilities=softmax(by_junction),
        flows=(softmax(joint, axis=0) * mean_flows).sum(axis=0),
        error_scale=float(_ERROR_SCALES[np.logaddexp(logsumexp(joint, axis=1), no_leak).argmax()]),
    )


def _over_flows(match: Floats, norm: Floats, least: float, most: float) -> Floats:
    """The log of the mean of exp(q·match − q²·norm/2) over the prior, and the mean of q."""
    norm = np.maximum(norm, 1e-12)
    best = np.clip(match / norm, least, most)
    # The integrand may be far narrower than the prior, so each junction gets its own grid.
    reach = 5 / np.maximum(np.sqrt(norm), np.abs(match - best * norm) / 2)
    low, high = np.log(np.clip([best - reach, best + reach], least, most))
    steps = (np.arange(_FLOW_POINTS)[:, None] + 0.5) / _FLOW_POINTS
    grid = np.exp(low + steps * (high - low))
    terms = grid * match - grid**2 * norm / 2
    peak = terms.max(axis=0)
    heights = np.exp(terms - peak)
    share = np.maximum(high - low, 1e-15) / np.log(most / least)
    mean_flow = (heights * grid).sum(axis=0) / heights.sum(axis=0)
    return np.array([peak + np.log(heights.mean(axis=0) * share), mean_flow])


_MOST_RESIDUALS = 240  # in a window; the work grows with the cube of this
_POOR_FIT = 5.0
# Real errors have longer tails than normal ones, so the probabilities are flattened by this power.
# It gave the true junction the highest mean log-probability in simulated days.
_TEMPERING = 1 / 1.3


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
        windows = follow_sources(
            records[::-1], simulate_extended_period(network)
        )  # the baseline first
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
    records: list[Window], runs: list[ExtendedPeriod], instruments: Instruments, noise: float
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
    operation: ExtendedPeriod,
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
