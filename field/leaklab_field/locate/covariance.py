"""The residuals' covariance as a sum of variance components, sized by empirical Bayes.

The linearised network fixes each error's shape across sensors and hours, and the readings its size.
Random errors change within hours. Systematic errors are the same in the baseline and the readings,
and so cancel. Leak-like errors last for one window, as a leak does, so their size stays uncertain.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh, lapack

from leaklab.arrays import Floats, Integers
from leaklab_field.estimation.model import (
    DAY,
    SENSOR_DRIFT,
    SUPPLY_HEAD_ERROR,
    TANK_LEVEL_ERROR,
    TOTAL_DEMAND_ERROR,
    ExtendedPeriod,
    Instruments,
    mackay_update,
)
from leaklab_field.estimation.sensitivity import Linearisation, linearise_across_leak
from leaklab_field.locate.matching import Block

# Prior standard deviations. Those without a unit are fractions of the quantity that they name.
# Random errors, which are new in each block or, where DRIFT, fade over `_CORRELATION_TIME`:
_TOTAL_DEMAND_SD, _TOTAL_DEMAND_DRIFT = 0.05, 0.03
_TANK_SD, _TANK_DRIFT = 0.1, 0.3  # m
_FRICTION_SD = 0.01  # of each link's head loss
_SWITCHING_SD = 0.1  # of the largest flow of a pump or valve that switches
_ROUTING_DRIFT = 0.5  # of each head loss's spread between the simulated days
_METER_GAIN_DRIFT = 0.003  # this one is new in each window
_SOURCE_SD = 1.0  # m, of a source whose head is measured
_MISMATCH_SD, _MISMATCH_FRICTION_SD = 0.02, 0.002  # of switched flows and tanks (m); of head losses
# Systematic errors:
_LOGGER_OFFSET_SD = 0.15  # m; includes errors in elevation
_ROUGHNESS_SD = 0.1  # of each link's head loss
_BASE_DEMAND_SD, _DEMAND_PATTERN_SD = 0.2, 0.15  # of each demand; of their total at some hours
_SUPPLY_HEAD_SD = 0.2  # m
_METER_GAIN_SD = 0.03
# Errors that last for one window, besides those of `estimation.model`:
_WINDOW_FRICTION_SD = 0.003
_WINDOW_UNMODELLED_SD = 0.5  # of the unexplained variation within blocks
_WINDOW_TANK_SD = 0.1  # of a tank's range, besides the error in m
_WINDOW_ROUTING_SD = 0.25  # other tank levels reroute the water more than a linear response shows
# Errors of the leak's own effect, which keep a large leak from seeming exact:
_SIGNATURE_SD, _LEAK_FLOW_DRIFT = 0.02, 0.05  # at each sensor; at all sensors together
_LEAK_VARIATION_SD = 0.2  # about its mean, since the effect depends on an uncertain state
# What varies within a block for known reasons: tank levels (m), total demand and switched flows.
_WITHIN_TANK_SD, _WITHIN_FLOW_SD = 0.5, 0.1

_FLOOR = 0.001  # m; no block's mean is trusted further
_LEAST_DEMAND_ERROR = 1e-3  # a variance that starts from zero could not be fitted
_COMPLETE_ROWS = 0.25  # the share of rows without a gap, above which only those give a covariance
_NOISE_EIGENVALUES = 4  # times the median eigenvalue of that covariance, that counts as noise
_CORRELATION_TIME = 4 * 3600  # s
_LOG_VARIANCE_SD = 3.0  # of the prior on each fitted variance, about the assumed one
_FIT_ROUNDS, _MOST_STEP = 12, 30  # MacKay's updates, and the largest factor in one


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The residuals as one vector, and covariances of that vector in m²."""

    residuals: Floats  # m
    signatures: Floats  # (residuals, junctions): m for a leak of 1 m³/s
    fixed: Floats  # errors whose size is not fitted
    fitted: list[tuple[slice, Floats]]  # each on some rows, and scaled to suit the readings
    leak_like: Floats  # errors whose size the posterior integrates out


def build_error_model(
    simulation: ExtendedPeriod,
    instruments: Instruments,
    blocks: list[Block],
    noise: float,
    demand_error: float,
    leak: tuple[int, float] | None = None,
    shift: float = 0.0,
) -> ErrorModel:
    """Linearise about each block's state, with the `leak` (junction, m³/s) added if one is given.

    `shift` is the estimated change of the sources' heads in the leak's window, in m.
    """
    jacobians = _jacobians(simulation, instruments, blocks, leak)
    signatures = jacobians.pop("signature")
    # J J' is the covariance that a cause with unit variance gives; the masks say how long it lasts.
    gram = {name: jacobian @ jacobian.T for name, jacobian in jacobians.items()}
    counts = np.array([block.counts for block in blocks])
    of_block, of_sensor = np.nonzero(counts)
    leaking = np.array([block.leaking for block in blocks])[of_block]
    times = np.array([block.time for block in blocks])[of_block]
    same_block, same_sensor, same_window = (
        np.equal.outer(labels, labels) for labels in (of_block, of_sensor, leaking)
    )
    fading = same_window * np.exp(-np.abs(np.subtract.outer(times, times)) / _CORRELATION_TIME)
    hours = np.array([block.state.time for block in blocks])[of_block]
    # The time between two hours of the day, as a chord across the clock's face.
    chords = np.abs(np.sin(np.pi * np.subtract.outer(hours, hours) / DAY)) * DAY / np.pi
    like_hours = np.exp(-chords / _CORRELATION_TIME)
    of_flows = (gram["total"] + gram["switch"]) * _WITHIN_FLOW_SD**2
    known = same_block * (gram["tank"] * _WITHIN_TANK_SD**2 + of_flows)
    known += same_block * gram["source"] * _SOURCE_SD**2
    by_sensor = np.equal.outer(np.arange(len(instruments)), of_sensor)
    unmodelled = _unmodelled_covariance(blocks, by_sensor @ known @ by_sensor.T / len(blocks))
    unmodelled = unmodelled[np.ix_(of_sensor, of_sensor)]
    demand_error = max(demand_error, _LEAST_DEMAND_ERROR)

    kinds, gains = instruments.kinds[of_sensor], same_sensor * gram["gain"]
    noises = instruments.noises(max(noise, _FLOOR))[of_sensor] ** 2 / counts[counts > 0]
    of_loggers = np.isin(kinds, ("junction", "tank"))

    random = [
        *(np.diag(noises * rows) for rows in (of_loggers, kinds == "meter", kinds == "reservoir")),
        same_window * gains * _METER_GAIN_DRIFT**2,
        same_block * gram["demand"] * demand_error**2,
        fading * gram["demand"] * demand_error**2,
        same_block * gram["total"] * _TOTAL_DEMAND_SD**2,
        same_block * gram["friction"] * _FRICTION_SD**2,
        same_block * gram["supply"] * SUPPLY_HEAD_ERROR**2,
        same_block * gram["switch"] * _SWITCHING_SD**2,
        same_block * gram["tank"] * _TANK_SD**2,
        fading * gram["tank"] * _TANK_DRIFT**2,
        fading * unmodelled,
        fading * gram["routing"] * _ROUTING_DRIFT**2,
        fading * gram["total"] * _TOTAL_DEMAND_DRIFT**2,
    ]
    systematic = [
        same_sensor * _LOGGER_OFFSET_SD**2,
        gram["friction"] * _ROUGHNESS_SD**2,
        gram["demand"] * _BASE_DEMAND_SD**2,
        gram["supply"] * _SUPPLY_HEAD_SD**2,
        gains * _METER_GAIN_SD**2,
        like_hours * gram["total"] * _DEMAND_PATTERN_SD**2,
    ]
    leak_like = same_window * (
        gram["demand"] * demand_error**2
        + same_sensor * SENSOR_DRIFT**2
        + gram["friction"] * _WINDOW_FRICTION_SD**2
        + unmodelled * _WINDOW_UNMODELLED_SD**2
    )
    if leaking.all():  # without a baseline, systematic errors look like a leak too
        leak_like, systematic = leak_like + sum(systematic), []
    else:
        systematic.append(gram["background"])
    fixed = np.eye(len(times)) * _FLOOR**2 + same_window * (
        gram["total"] * TOTAL_DEMAND_ERROR**2
        + gram["tank"] * TANK_LEVEL_ERROR**2
        + gram["tank range"] * _WINDOW_TANK_SD**2
        + gram["supply"] * SUPPLY_HEAD_ERROR**2
        + gram["routing"] * _WINDOW_ROUTING_SD**2
    )
    # A source's measured or estimated head gets a wide prior, so that the readings decide it.
    fixed += (same_block + same_window) * gram["source"] * _SOURCE_SD**2
    at_junctions = np.outer(kinds == "junction", kinds == "junction")
    fixed += same_window * (gram["supply"] + at_junctions) * shift**2
    if leak:
        fixed += gram["leak friction"] * (1 + same_block) * _ROUGHNESS_SD**2
        fixed += gram["leak flow"] * (fading * _LEAK_FLOW_DRIFT**2 + same_sensor * _SIGNATURE_SD**2)
        # Only its variation about the mean is fitted, or that would explain the leak itself away.
        centring = np.eye(len(times)) - np.outer(leaking, leaking) / leaking.sum()
        random.append(gram["leak flow"] * (centring @ fading @ centring) * _LEAK_VARIATION_SD**2)

    fitted = [(slice(None), part) for part in random + systematic if part.any()]
    # One block may be matched to a state with the wrong pumps running, and must not spoil the rest.
    mismatch = (gram["switch"] + gram["tank"]) * _MISMATCH_SD**2
    mismatch += gram["friction"] * _MISMATCH_FRICTION_SD**2
    ends = np.cumsum(np.count_nonzero(counts, axis=1))
    fitted += [(rows, mismatch[rows, rows]) for rows in map(slice, np.r_[0, ends[:-1]], ends)]
    residuals = np.array([block.residuals for block in blocks])[counts > 0]
    # Matched states jump between simulated days. Against one mean day the residuals are smooth.
    offsets = np.array([block.level_offsets for block in blocks])[of_block]
    factors = np.array([block.demand_factor for block in blocks])[of_block]
    residuals += (jacobians["tank"] * offsets).sum(axis=1)
    residuals += jacobians["total"][:, 0] * (1 - 1 / factors)
    return ErrorModel(residuals, signatures, fixed, fitted, leak_like)


def fit_covariance(model: ErrorModel, leak_flow: float) -> Floats:
    """The covariance of all but the leak-like errors, at their likeliest sizes.

    A leak of about `leak_flow` m³/s anywhere is allowed for, so that none is taken for an error.
    """
    any_leak = model.signatures @ model.signatures.T * leak_flow**2 / model.signatures.shape[1]
    parts = [*model.fitted, (slice(None), model.leak_like), (slice(None), any_leak)]
    scales = np.ones(len(parts))

    def total(count: int) -> Floats:
        covariance = model.fixed.copy()
        for scale, (rows, part) in zip(scales[:count], parts, strict=False):
            covariance[rows, rows] += scale * part
        # Keeps the matrix positive in floating point, however unlike its parts are in size.
        covariance[np.diag_indices_from(covariance)] *= 1 + 1e-10
        return covariance

    for _ in range(_FIT_ROUNDS):
        lower = np.tril(lapack.dpotri(np.linalg.cholesky(total(len(parts))), lower=True)[0])
        precision = lower + np.tril(lower, -1).T
        weighted = precision @ model.residuals
        observed = scales * [weighted[rows] @ part @ weighted[rows] for rows, part in parts]
        expected = scales * [np.vdot(precision[rows, rows], part) for rows, part in parts]
        scales = mackay_update(scales, observed, expected, _LOG_VARIANCE_SD, _MOST_STEP)
        scales = scales.clip(max=1e8)
    return total(len(model.fitted))


def _unmodelled_covariance(blocks: list[Block], known: Floats) -> Floats:
    """The covariance of the sensors within blocks, beyond noise and the `known` covariance.

    It shows what the model lacks, such as one large user, which may also differ between days.
    """
    rows = np.vstack([block.deviations for block in blocks])
    complete = np.isfinite(rows).all(axis=1)
    rows = rows[complete] if complete.mean() > _COMPLETE_ROWS else np.nan_to_num(rows)
    observed = rows.T @ rows / max(len(rows) - len(blocks), 1)
    noise = _NOISE_EIGENVALUES * np.median(np.linalg.eigvalsh(observed)) + (_FLOOR / 10) ** 2
    expected = known + noise * np.eye(len(observed))
    ratios, basis = eigh(observed, expected)
    patterns = expected @ basis
    return patterns * np.maximum(ratios - 1, 0) @ patterns.T


def _jacobians(
    simulation: ExtendedPeriod,
    instruments: Instruments,
    blocks: list[Block],
    leak: tuple[int, float] | None,
) -> dict[str, Floats]:
    """For each kind of cause, the Jacobian of all residuals (rows) to each cause (columns)."""
    network, size = simulation.network, simulation.network.n_junctions
    is_tank = network.node_kinds == "tank"
    has_friction = np.isin(network.link_kinds, ("pipe", "check_valve", "pump"))
    sources = instruments.sites[instruments.kinds == "reservoir"]
    ranges = np.ptp(network.tank_levels, axis=1)
    switched, switched_flows = _switched_links(simulation)
    first, second = network.link_nodes[switched].T
    # A leak is an orifice: it follows the square root of the pressure through the day.
    roots = np.sqrt([np.fmax(block.state.pressures[:size], 1) for block in blocks])
    shares = roots / roots[[block.leaking for block in blocks]].mean(axis=0)

    background = simulation.typical_leak / np.sqrt(size)
    junction, mean_flow = leak or (0, 0.0)
    jacobians = defaultdict(list)
    for block, share in zip(blocks, shares, strict=True):
        sensors = instruments[block.counts > 0]
        state, spread = block.state, simulation.typical_leak / 2
        if leak and block.leaking:
            flow = mean_flow * share[junction]
            secant = linearise_across_leak(network, state, junction, flow)
            linear = Linearisation(network, secant.with_outflow(junction, flow), flow / 10)
            response, signature = sensors.response(linear), sensors.response(secant).outflow
            added_drops = linear.drops - secant.drops
        else:
            linear = Linearisation(network, state, spread)
            response = sensors.response(linear)
            signature, added_drops = response.outflow * block.leaking, np.zeros(len(state.flows))
        demand = response.outflow * state.outflows
        jacobians["signature"].append(signature[:, :size] * share)
        jacobians["demand"].append(demand)
        jacobians["background"].append(response.outflow[:, :size] * share * background)
        jacobians["total"].append(demand.sum(axis=1, keepdims=True))
        jacobians["friction"].append((response.head_loss * linear.drops)[:, has_friction])
        jacobians["tank"].append(response.held_head[:, is_tank])
        jacobians["tank range"].append((response.held_head * ranges)[:, is_tank])
        jacobians["supply"].append(response.held_head[:, ~is_tank])
        jacobians["source"].append(response.held_head[:, sources])
        jacobians["gain"].append(np.where(sensors.is_meter, sensors.read([state]), 0).T)
        head_loss_sds = _head_loss_sds(simulation)[state.time % DAY // simulation.step]
        jacobians["routing"].append((response.head_loss * head_loss_sds)[:, has_friction])
        across = response.outflow[:, first] - response.outflow[:, second]
        jacobians["switch"].append(across * switched_flows)
        if leak:
            jacobians["leak friction"].append((response.head_loss * added_drops)[:, has_friction])
            jacobians["leak flow"].append(signature[:, [junction]] * mean_flow)
    return {name: np.vstack(parts) for name, parts in jacobians.items()}


@lru_cache(maxsize=1)
def _head_loss_sds(simulation: ExtendedPeriod) -> Floats:
    """(steps of a day, links): by how many m the head loss differs between the model's days."""
    first, second = simulation.network.link_nodes.T
    drops = [(s.heads[first] - s.heads[second]) * s.link_open for s in simulation.states]
    return np.nan_to_num(drops).reshape(-1, simulation.per_day, len(first)).std(axis=0)


@lru_cache(maxsize=1)
def _switched_links(simulation: ExtendedPeriod) -> tuple[Integers, Floats]:
    """The links that are open at some times only, and the largest flow of each."""
    statuses = np.array([state.link_open for state in simulation.states])
    switched = np.flatnonzero(statuses.any(axis=0) & ~statuses.all(axis=0))
    return switched, np.abs([state.flows[switched] for state in simulation.states]).max(axis=0)
