"""Detect and locate a leak by the Bayes factor of a leak at each junction against no leak.

The residuals are Gaussian. The leak's flow and the size of the leak-like errors are integrated out.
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
from leaklab_field.locate.boundary_conditions import background_leaks, follow_sources, with_leaks
from leaklab_field.locate.covariance import ErrorModel, build_error_model, fit_covariance
from leaklab_field.locate.matching import Block, Matcher, to_blocks
from leaklab_field.locate.result import AREA_PROBABILITY, LeakLocation
from leaklab_field.locate.validation import screen_loggers, screen_meters
from leaklab_field.locate.windows import ReadingsSource, ReadingWindow, read_windows
from leaklab_field.pages.result import Inputs

# Leak-like errors may be far smaller or larger than assumed, so their scale has a log-normal prior.
_ERROR_SCALES = 2.0 ** np.arange(-6, 6.1, 0.5)
_LOG_SCALE_SD = 1.2
_LOG_SCALE_PRIOR = -0.5 * (np.log(_ERROR_SCALES) / _LOG_SCALE_SD) ** 2
_POOR_FIT = 5.0  # the scale above which one leak does not explain the readings
_FLOW_POINTS = 24  # of the midpoint rule over the leak's flow
_FLOW_REACH = 5  # standard deviations on each side of the likeliest flow, that the rule covers
_MOST_RESIDUALS, _MOST_BLOCKS = 240, 12  # in a window; the work grows with the cube of the first
_RELINEARISATIONS = 3  # at most, about the likeliest leak
_FLOW_TOLERANCE = 0.15  # the relative change of its flow at which they stop
_STILL_LIKELY = 3  # they go on if another junction has become this many times as likely
# Real errors have longer tails than normal ones, so the probabilities are flattened by this power.
# It gave the true junction the highest mean log-probability in simulated days.
_TEMPERING = 1 / 1.3
_TIE = 1e-3  # the relative difference within which two probabilities count as equal


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior of the leak's place and flow, under equal priors for all junctions."""

    log10_odds: float  # the Bayes factor of one leak against none
    probabilities: Floats  # (junctions,), given that there is a leak
    flows: Floats  # (junctions,): the mean flow in m³/s, if the leak is there
    error_scale: float  # the leak-like errors' likeliest size, over the assumed one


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

    The arguments and the result are those of `leaklab.locate`, which also prints the notes and
    takes the options for reading files.

    Examples
    --------
    >>> import leaklab
    >>> files = map(leaklab.example, ["town.inp", "town_during.csv", "town_before.csv"])
    >>> locate_leak(*files)
    <LeakLocation: a leak, likeliest at J57>
    """
    check_errors(noise, demand_error)
    network = read_network(network)
    windows, notes = read_windows(network, readings, baseline, since)
    inputs = _inputs(network, windows)
    with threadpool_limits(limits=1, user_api="blas"):  # threads only slow matrices this small
        # From here on the baseline comes first, and the readings last.
        adjusted = follow_sources(windows[::-1], simulate_extended_period(network))
        runs = [each.simulation for each in adjusted]
        windows = [
            screen_meters(screen_loggers(each.window, run), run, noise)
            for each, run in zip(adjusted, runs, strict=True)
        ]
        sensors, meters, remarks = _shared_sensors(windows[-1], windows[0])
        notes += [note for window in windows[::-1] for note in window.notes] + remarks
        simulation, shift = runs[-1], adjusted[-1].shift
        nodes = [network.node_index(sensor) for sensor in sensors]
        instruments = Instruments.at(simulation, nodes + meter_sites(network, meters))
        blocks, remarks = _match_windows(windows, runs, instruments, noise)
        before = [block for block in blocks if not block.leaking]
        leaks = background_leaks(runs[0], instruments, before) if meters and before else None
        if leaks is not None:
            with suppress(InputError, SolveError):  # the model may fail under that much more flow
                leaky = {run: with_leaks(run, leaks) for run in set(runs)}
                runs = [leaky[run] for run in runs]
                blocks, remarks = _match_windows(windows, runs, instruments, noise)
                simulation = runs[-1]
                remarks.append(
                    f"{windows[0].name}: about {1000 * leaks.sum():.2g} L/s more flows than in the "
                    "model. It is taken as leakage that was there already."
                )
        notes += remarks
        log10_odds, posterior = _infer(simulation, instruments, blocks, noise, demand_error, shift)

    detected = log10_odds > ALARM_LOG10_ODDS
    candidates = _rank(network.junction_ids, posterior)
    if detected and set(np.flatnonzero(network.node_kinds == "tank")) - set(nodes):
        notes.append(
            "A tank that stands lower than usual can look like a leak. To rule that out, add a "
            "column with each tank's level, under the tank's id."
        )
    warnings = []
    if posterior.error_scale > _POOR_FIT:
        warnings.append(
            "The readings differ from what is expected in a way that no single leak explains. Look "
            "for swapped columns, a recalibrated sensor, a moved valve, or several leaks."
        )
    if detected and candidates.flow_lps[0] > 1000 * simulation.mean_demand / 2:
        warnings.append(
            "This leak would take more than half of what all customers use. Check the inflow "
            "meter: a lower level at the source, or a lower valve setting, looks the same."
        )
    if shift < 0 and len(windows) == 2 and not meters:
        warnings.append(
            "A large burst next to the source would lower the pressures as a lower source does. "
            "To tell them apart, add the inflow or the source's head to the readings."
        )
    candidates = candidates if detected else candidates.iloc[:0]
    return LeakLocation(
        detected,
        not warnings,
        log10_odds,
        candidates,
        tuple(sensors),
        (*notes, *warnings),
        had_baseline=len(windows) == 2,
        meters=tuple(meters),
        inputs=inputs,
    )


def _inputs(network: Network, windows: list[ReadingWindow]) -> Inputs:
    roles = zip(("Readings", "Baseline"), windows, strict=False)
    read = {role: window.series for role, window in roles if window.series}
    files = tuple(path for series in read.values() for path in series.files)
    return Inputs(network, files, tuple(f"{role}: {series}" for role, series in read.items()))


def _shared_sensors(
    readings: ReadingWindow, baseline: ReadingWindow
) -> tuple[list[str], list[str], list[str]]:
    """The nodes and the links that both windows measure, and notes."""
    notes = []
    sensors = [sensor for sensor in readings.values if sensor in baseline.values]
    if not sensors:
        raise InputError(f"{readings.name} and {baseline.name} have no working sensor in common.")
    sources = [source for source in readings.heads if source in baseline.heads]
    meters = [link for link in readings.flows if link in baseline.flows]
    alone = [node for node in (*readings.values, *readings.heads) if node not in sensors + sources]
    alone += [link for link in readings.flows if link not in meters]
    if alone:
        notes.append(f"Left out for want of a baseline: {', '.join(alone)}.")
    if readings is baseline:
        notes.append(
            "Without a baseline the readings are compared with the model alone. This is weaker: "
            "the model's errors can hide a leak, mimic one or move it."
        )
    if len(sensors) + len(meters) < 3:
        notes.append("Fewer than three sensors can hardly tell a leak from a day of high demand.")
    return sensors + sources, meters, notes


def _match_windows(
    windows: list[ReadingWindow], runs: list[ExtendedPeriod], instruments: Instruments, noise: float
) -> tuple[list[Block], list[str]]:
    """The blocks of each window against its own run of the model, and notes."""
    matchers = {run: Matcher(run, instruments, noise) for run in set(runs)}
    most = int(np.clip(_MOST_RESIDUALS // len(instruments), 2, _MOST_BLOCKS))
    blocks, notes = list[Block](), []
    for window, run in zip(windows, runs, strict=True):
        found, remarks = to_blocks(matchers[run], window, most, window is windows[-1], blocks)
        if not found:
            raise InputError(f"{window.name}: too few readings are left between the gaps.")
        blocks += found
        notes += remarks
    return blocks, notes


def _infer(
    simulation: ExtendedPeriod,
    instruments: Instruments,
    blocks: list[Block],
    noise: float,
    demand_error: float,
    shift: float,
) -> tuple[float, Posterior]:
    """The log10 odds of a leak, and the posterior after linearising about the likeliest leak."""

    def weigh(leak: tuple[int, float] | None) -> Posterior:
        _, flow = leak or (None, simulation.typical_leak)
        model = build_error_model(simulation, instruments, blocks, noise, demand_error, leak, shift)
        return weigh_leaks(model, fit_covariance(model, flow), simulation.leak_range)

    posterior = weigh(None)
    log10_odds = posterior.log10_odds
    if log10_odds > ALARM_LOG10_ODDS:
        for _ in range(_RELINEARISATIONS):
            junction = int(posterior.probabilities.round(9).argmax())
            flow = float(posterior.flows[junction])
            posterior = weigh((junction, flow))
            highest = posterior.probabilities.max()
            still_likely = posterior.probabilities[junction] > highest / _STILL_LIKELY
            if still_likely and abs(posterior.flows[junction] / flow - 1) < _FLOW_TOLERANCE:
                break
    return log10_odds, posterior


def weigh_leaks(model: ErrorModel, covariance: Floats, flows: tuple[float, float]) -> Posterior:
    """Compute the posterior. The leak's flow has a log-uniform prior between `flows`, in m³/s."""
    # In the basis of generalised eigenvectors, the covariance is diagonal at every scale.
    eigenvalues, basis = eigh(model.leak_like, covariance)
    weights = 1 / (1 + np.outer(_ERROR_SCALES**2, np.maximum(eigenvalues, 0)))
    residuals, signatures = model.residuals @ basis, basis.T @ model.signatures
    no_leak = _LOG_SCALE_PRIOR + (np.log(weights) - weights * residuals**2).sum(axis=1) / 2
    projections, norms = (weights * residuals) @ signatures, weights @ signatures**2

    log_ratios, mean_flows = np.stack(
        [_marginalise_flow(*pair, *flows) for pair in zip(projections, norms, strict=True)], 1
    )
    joint = no_leak[:, None] + log_ratios
    by_junction = logsumexp(joint, axis=0)
    log_odds = logsumexp(by_junction) - np.log(len(by_junction)) - logsumexp(no_leak)
    return Posterior(
        log10_odds=float(log_odds / np.log(10)),
        probabilities=softmax(by_junction),
        flows=(softmax(joint, axis=0) * mean_flows).sum(axis=0),
        error_scale=float(_ERROR_SCALES[np.logaddexp(logsumexp(joint, axis=1), no_leak).argmax()]),
    )


def _marginalise_flow(projection: Floats, norm: Floats, least: float, most: float) -> Floats:
    """For each junction, the log of the marginal likelihood ratio, and the posterior mean flow.

    At a flow q, the likelihood ratio against no leak is exp(q·projection − q²·norm/2).
    """
    norm = np.maximum(norm, 1e-12)
    best = np.clip(projection / norm, least, most)
    # The integrand may be far narrower than the prior, so each junction gets its own grid.
    width = _FLOW_REACH / np.maximum(np.sqrt(norm), np.abs(projection - best * norm) / 2)
    low, high = np.log(np.clip([best - width, best + width], least, most))
    steps = (np.arange(_FLOW_POINTS)[:, None] + 0.5) / _FLOW_POINTS
    grid = np.exp(low + steps * (high - low))
    terms = grid * projection - grid**2 * norm / 2
    peak = terms.max(axis=0)
    heights = np.exp(terms - peak)
    share = np.maximum(high - low, 1e-15) / np.log(most / least)
    mean_flow = (heights * grid).sum(axis=0) / heights.sum(axis=0)
    return np.array([peak + np.log(heights.mean(axis=0) * share), mean_flow])


def _rank(junction_ids: tuple[str, ...], posterior: Posterior) -> pd.DataFrame:
    """The table of candidates, best first, with tempered probabilities and the search area."""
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
            "in_search_area": probabilities >= last * (1 - _TIE),
        }
    )
