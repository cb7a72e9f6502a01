"""What a leak, and what everything but a leak, does to the residuals of all blocks together.

Each source of error is passed through the linearised network, which fixes its shape across
sensors and hours. Its size is then estimated from the readings.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh, lapack

from leaklab.arrays import Floats, Integers
from leaklab_field.estimation import model as usual
from leaklab_field.estimation.model import ExtendedPeriod, Instruments, rescaled
from leaklab_field.estimation.sensitivity import Linearisation, linearise_across_leak
from leaklab_field.locate.matching import Block

_FLOOR = 0.001  # m; no block's mean is trusted further
_SIGNATURE_ERROR = 0.02  # of a leak's effect at each sensor
_LEAK_SWING = 0.2  # of its effect over some hours, since that depends on a state that is in doubt
_TANK_RANGE_ERROR = 0.1  # of a tank's range, for a whole window, besides the error in m
# Tanks at other levels send the water other ways, and beyond what a linear response shows. This is
# the share of each head loss's spread between the model's days that stays wrong for a window.
_ROUTING_ERROR = 0.25
_SOURCE_SWING = 1.0  # m, of a source whose head is measured
_MEMORY = 4 * 3600  # s over which a passing error of demand or tank level fades
_PRIOR_SPREAD = 3.0  # of the log of an error's variance, about the assumed one
_FIT_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The residuals as one vector, and covariances of that vector in m²."""

    residuals: Floats  # m
    signatures: Floats  # (residuals, junctions): m for a leak of 1 m³/s
    fixed: Floats
    fitted: list[tuple[slice, Floats]]  # each on some rows, and scaled to suit the readings
    mimics: Floats  # errors that last as a leak does, so that their size stays in doubt


def build_error_model(
    operation: ExtendedPeriod,
    instruments: Instruments,
    blocks: list[Block],
    noise: float,
    demand_error: float,
    leak: tuple[int, float] | None = None,
    shift: float = 0.0,
) -> ErrorModel:
    """Linearise about each block's state or, given a `leak` (junction, m³/s), about that.

    `shift` is by how many m the sources of the leak's window were moved on an estimate.
    """
    effects = _effects(operation, instruments, blocks, leak)
    signatures = effects.pop("signature")
    gram = {name: effect @ effect.T for name, effect in effects.items()}
    counts = np.array([block.counts for block in blocks])
    of_block, of_sensor = np.nonzero(counts)
    leaking = np.array([block.leaking for block in blocks])[of_block]
    times = np.array([block.time for block in blocks])[of_block]
    same_block, same_sensor, same_window = (
        np.equal.outer(labels, labels) for labels in (of_block, of_sensor, leaking)
    )
    fading = same_window * np.exp(-np.abs(np.subtract.outer(times, times)) / _MEMORY)
    hours = np.array([block.state.time for block in blocks])[of_block]
    chords = np.abs(np.sin(np.pi * np.subtract.outer(hours, hours) / usual.DAY)) * usual.DAY / np.pi
    like_hours = np.exp(-chords / _MEMORY)
    known = same_block * (gram["tank"] * 0.5**2 + (gram["total"] + gram["switch"]) * 0.1**2)
    known += same_block * gram["source"] * _SOURCE_SWING**2
    by_sensor = np.equal.outer(np.arange(len(instruments)), of_sensor)
    swings = _observed_swings(blocks, by_sensor @ known @ by_sensor.T / len(blocks))
    swings = swings[np.ix_(of_sensor, of_sensor)]
    demand_error = max(demand_error, 1e-3)

    kinds, gains = instruments.kinds[of_sensor], same_sensor * gram["gain"]
    noises = instruments.noises(max(noise, _FLOOR))[of_sensor] ** 2 / counts[counts > 0]
    of_loggers = np.isin(kinds, ("junction", "tank"))

    passing = [
        *(np.diag(noises * rows) for rows in (of_loggers, kinds == "meter", kinds == "reservoir")),
        same_window * gains * 0.003**2,
        same_block * gram["demand"] * demand_error**2,
        fading * gram["demand"] * demand_error**2,
        same_block * gram["total"] * 0.05**2,
        same_block * gram["friction"] * 0.01**2,
        same_block * gram["supply"] * usual.SUPPLY_HEAD_ERROR**2,
        same_block * gram["switch"] * 0.1**2,
        same_block * gram["tank"] * 0.1**2,
        fading * gram["tank"] * 0.3**2,
        fading * swings,
        fading * gram["routing"] * 0.5**2,
        fading * gram["total"] * 0.03**2,
    ]
    lasting = [
        same_sensor * 0.15**2,  # a logger's offset, or a wrong elevation
        gram["friction"] * 0.1**2,
        gram["demand"] * 0.2**2,
        gram["supply"] * 0.2**2,
        gains * 0.03**2,
        like_hours * gram["total"] * 0.15**2,  # a wrong pattern of demand
    ]
    mimics = same_window * (
        gram["demand"] * demand_error**2
        + same_sensor * usual.SENSOR_DRIFT**2
        + gram["friction"] * 0.003**2
        + swings * 0.5**2
    )
    if leaking.all():  # no baseline shows what the model gets wrong for good
        mimics, lasting = mimics + sum(lasting), []
    else:
        lasting.append(gram["old leaks"])
    fixed = np.eye(len(times)) * _FLOOR**2 + same_window * (
        gram["total"] * usual.TOTAL_DEMAND_ERROR**2
        + gram["tank"] * usual.TANK_LEVEL_ERROR**2
        + gram["tank range"] * _TANK_RANGE_ERROR**2
        + gram["supply"] * usual.SUPPLY_HEAD_ERROR**2
        + gram["routing"] * _ROUTING_ERROR**2
    )
    # What is measured of a source, or was estimated, is left to the readings to say.
    fixed += (same_block + same_window) * gram["source"] * _SOURCE_SWING**2
    at_junctions = np.outer(kinds == "junction", kinds == "junction")
    fixed += same_window * (gram["supply"] + at_junctions) * shift**2
    if leak:
        # The leak's own effect is uncertain too, which keeps a large leak from seeming exact.
        fixed += gram["leak friction"] * (1 + same_block) * 0.1**2
        fixed += gram["leak flow"] * (fading * 0.05**2 + same_sensor * _SIGNATURE_ERROR**2)
        # Only its swings about the mean are fitted, or they would explain the leak itself away.
        centring = np.eye(len(times)) - np.outer(leaking, leaking) / leaking.sum()
        passing.append(gram["leak flow"] * (centring @ fading @ centring) * _LEAK_SWING**2)

    fitted = [(slice(None), part) for part in passing + lasting if part.any()]
    # One block may be matched to a state with the wrong pumps running, and must not spoil the rest.
    mismatch = (gram["switch"] + gram["tank"]) * 0.02**2 + gram["friction"] * 0.002**2
    ends = np.cumsum(np.count_nonzero(counts, axis=1))
    fitted += [(rows, mismatch[rows, rows]) for rows in map(slice, np.r_[0, ends[:-1]], ends)]
    residuals = np.array([block.residuals for block in blocks])[counts > 0]
    # The match hops between the model's days. Taken from one usual day, the errors run smoothly.
    offsets = np.array([block.level_offsets for block in blocks])[of_block]
    factors = np.array([block.demand_factor for block in blocks])[of_block]
    residuals += (effects["tank"] * offsets).sum(axis=1)
    residuals += effects["total"][:, 0] * (1 - 1 / factors)
    return ErrorModel(residuals, signatures, fixed, fitted, mimics)


def _observed_swings(blocks: list[Block], known: Floats) -> Floats:
    """The covariance of the few patterns in which the sensors move together within a block.

    They show what the model does not know of, such as one large user, and what changes within
    hours may also differ between days. What noise and the `known` covariance explain is left out.
    """
    rows = np.vstack([block.deviations for block in blocks])
    complete = np.isfinite(rows).all(axis=1)
    rows = rows[complete] if complete.mean() > 0.25 else np.nan_to_num(rows)
    seen = rows.T @ rows / max(len(rows) - len(blocks), 1)
    noise = 4 * np.median(np.linalg.eigvalsh(seen)) + (_FLOOR / 10) ** 2
    expected = known + noise * np.eye(len(seen))
    ratios, basis = eigh(seen, expected)
    patterns = expected @ basis
    return patterns * np.maximum(ratios - 1, 0) @ patterns.T


def _effects(
    operation: ExtendedPeriod,
    instruments: Instruments,
    blocks: list[Block],
    leak: tuple[int, float] | None,
) -> dict[str, Floats]:
    """For each kind of cause: the change of every residual (rows) for a unit of each (columns)."""
    network, size = operation.network, operation.network.n_junctions
    is_tank = network.node_kinds == "tank"
    has_friction = np.isin(network.link_kinds, ("pipe", "check_valve", "pump"))
    ranges = np.ptp(network.tank_levels, axis=1)
    switched, switched_flows = _switched_links(operation)
    first, second = network.link_nodes[switched].T
    # A leak is an orifice: it follows the square root of the pressure through the day.
    roots = np.sqrt([np.fmax(block.state.pressures[:size], 1) for block in blocks])
    shares = roots / roots[[block.leaking for block in blocks]].mean(axis=0)

    old_leak = operation.typical_leak / np.sqrt(size)
    junction, mean_flow = leak or (0, 0.0)
    effects = defaultdict(list)
    for block, share in zip(blocks, shares, strict=True):
        sensors = instruments[block.counts > 0]
        state, spread = block.state, operation.typical_leak / 2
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
        effects["signature"].append(signature[:, :size] * share)
        effects["demand"].append(demand)
        effects["old leaks"].append(response.outflow[:, :size] * share * old_leak)
        effects["total"].append(demand.sum(axis=1, keepdims=True))
        effects["friction"].append((response.head_loss * linear.drops)[:, has_friction])
        effects["tank"].append(response.held_head[:, is_tank])
        effects["tank range"].append((response.held_head * ranges)[:, is_tank])
        effects["supply"].append(response.held_head[:, ~is_tank])
        effects["source"].append(
            response.held_head[:, instruments.sites[instruments.kinds == "reservoir"]]
        )
        effects["gain"].append(np.where(sensors.is_meter, sensors.read([state]), 0).T)
        slot = state.time % usual.DAY // operation.step
        effects["routing"].append(
            (response.head_loss * _drop_spreads(operation)[slot])[:, has_friction]
        )
        effects["switch"].append(
            (response.outflow[:, first] - response.outflow[:, second]) * switched_flows
        )
        if leak:
            effects["leak friction"].append((response.head_loss * added_drops)[:, has_friction])
            effects["leak flow"].append(signature[:, [junction]] * mean_flow)
    return {name: np.vstack(parts) for name, parts in effects.items()}


@lru_cache(maxsize=1)
def _drop_spreads(operation: ExtendedPeriod) -> Floats:
    """(steps of a day, links): by how many m the head loss differs between the model's days."""
    first, second = operation.network.link_nodes.T
    drops = [(s.heads[first] - s.heads[second]) * s.link_open for s in operation.states]
    return np.nan_to_num(drops).reshape(-1, operation.per_day, len(first)).std(axis=0)


@lru_cache(maxsize=1)
def _switched_links(operation: ExtendedPeriod) -> tuple[Integers, Floats]:
    """The links that are open at some times only, and the largest flow of each."""
    statuses = np.array([state.link_open for state in operation.states])
    switched = np.flatnonzero(statuses.any(axis=0) & ~statuses.all(axis=0))
    return switched, np.abs([state.flows[switched] for state in operation.states]).max(axis=0)


def fit_covariance(model: ErrorModel, leak_flow: float) -> Floats:
    """The covariance of all errors but the mimics, at the sizes that the readings make likeliest.

    A leak of about `leak_flow` m³/s anywhere is allowed for, so that none is taken for an error.
    """
    any_leak = model.signatures @ model.signatures.T * leak_flow**2 / model.signatures.shape[1]
    parts = [*model.fitted, (slice(None), model.mimics), (slice(None), any_leak)]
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
        seen = np.array([weighted[rows] @ part @ weighted[rows] for rows, part in parts])
        expected = np.array([np.vdot(precision[rows, rows], part) for rows, part in parts])
        scales = rescaled(scales, scales * seen, scales * expected, _PRIOR_SPREAD, 30).clip(max=1e8)
    return total(len(model.fitted))
