"""State estimation and calibration by weighted least squares, which give each day's residuals.

The model is solved for each hour with the measured levels and heads. The nuisance parameters of
that hour are fitted: each zone's use, the pumps' states, and the levels that nobody logs. The
channels' residuals and the zones' use are then averaged over the night, and over the rest of the
day. Every cause of a change passes through the same linear steps, which gives its signature.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.errors import InputError, SolveError
from leaklab.network import State
from leaklab.network.scenarios import (
    HOURS_IN_A_DAY,
    BoundaryConditions,
    DiurnalBaseline,
    SteeredSolver,
)
from leaklab_field.estimation.model import TANK_MARGIN_DIVISOR
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.monitor.causes import Causes
from leaklab_field.monitor.record import Channels, HourlyRecord

NIGHT_HOURS, DAY_HOURS = 4, 20
_ITERATIONS = 4  # at most, for one hour
# An hour has converged when its steps are below these.
_USE_TOLERANCE = 0.03  # of the mean demand
_LEVEL_TOLERANCE, _LEVEL_FLOOR = 3 * _USE_TOLERANCE, 0.01  # of a tank's range, plus so many m
_USE_SD = 3  # times a zone's mean use: the prior of its use in one hour
_HOURLY_DEMAND_SD, _HOURLY_FRICTION_SD = 0.2, 0.03  # relative errors of each junction and pipe
_MOST_USE = 4  # times a zone's peak use in the model: the limit of its fitted use
_LEAST_USE = 0.05  # of a junction's mean demand, added to its share of the use for hours with none
_LEAST_SETTING = 0.01  # m, of a pressure valve after the calibration
_OUTLIER = 6  # times the day's usual chi-square, at which an hour is left out
_MOST_RESIDUAL = 60.0  # m; a model that is so far off has its pumps or valves wrong in that hour
_CHANNEL_HOURS, _USE_HOURS = 0.4, 0.7  # of the usual hours with readings, that a mean needs
_RUNS = 0.3  # of a pump's running flow: it is on if its meter reads more
_STOPS = 0.35  # of its modelled flow: an unmetered pump is switched off if the fit leaves less
_STARTS = 0.5  # of its running flow: it is switched on if the fit asks for more
# Linearisations are reused. With many pumps no two hours are alike, so the nearest one may serve.
_LINEAR_DAYS = 7  # for which they last
_LINEAR_LEAKS = 0.05  # of the demand: they are also renewed when the leaks change by more
_LOAD_STEP = 0.4  # in the log of the demand, between linearisations
_LEAST_LOAD = 0.1  # of the mean demand; all lower loads share one linearisation
_DAILY_WORK, _DAYS_KEPT = 2_500_000, 6  # entries of signatures made in a day; days' worth kept

# The calibration. Its priors are Student's t, since a few pipes are shut and a few loggers far off.
CALIBRATION_DAYS = 7
_DEGREES_OF_FREEDOM = 3
_FRICTION_SD, _ALL_FRICTION_SD, _DEMAND_SD = 0.2, 0.2, 0.15  # of the log of a factor
_LOGGER_OFFSET_SD, _METER_OFFSET_SD = 10.0, 1.0  # times the channel's noise
_RESERVOIR_SD, _VALVE_SD = 3.0, 1.0  # m, of the head that it holds
_OLD_LEAKS_SD = 2  # times `Causes.least_leak`, for all pipes together
_WEEKLY_DEMAND_SD = 0.03  # of each junction's demand: noise in the week's mean
_SHRINKAGE = 0.1  # of each row's variance, added since seven days give a poor covariance
_FLOOR_DIVISOR = 3  # the least noise of a week's mean is its channel's noise over this
_LOG_FRICTION_LIMITS, _LOG_DEMAND_LIMITS = (-3, 8), (-3, 3)  # of the log of a fitted factor
_GAUSS_NEWTON_STEPS, _REWEIGHTINGS = 4, 8  # at most; for the Student's priors in each step
_STEP_LENGTHS = (1, 0.3, 0.1)  # the shares of a step that the line search tries
_LEAST_SOLVED = 0.9  # the share of the rows that must still have a residual after a step

_Key = tuple[int, bytes, bytes]  # the load, the open links, and the readings that are present


class _LinearEstimator(NamedTuple):
    """The fit of an hour's nuisance parameters, as linear maps of the channels' residuals."""

    gain: Floats  # (parameters, channels)
    jacobian: Floats  # (channels, parameters)
    projection: Floats  # (rows of an hour, channels): to the residuals, then each zone's use
    precision: Floats  # (channels, channels)
    signatures: Floats
    demand_jacobian: Floats
    head_loss_jacobian: Floats  # for 1 m more in each pipe
    linear: Linearisation


class _Hour(NamedTuple):
    values: Floats
    chi_square: float
    estimator: _LinearEstimator


@dataclass(frozen=True, eq=False)
class DailyResiduals:
    """The night's rows, then the day's: one for each channel, and one for each zone's use."""

    values: Floats  # (rows,): the residuals of the leak-free model; NaN for a gap
    signatures: Floats  # (rows, causes): the effect of a unit of each cause
    demand_jacobian: Floats  # (rows, junctions): the effect of doubling each demand
    deviations: Floats  # (hours, rows / 2): of each hour from the mean of its part of the day
    leaks: dict[int, float]  # that the model held
    typical: list[_LinearEstimator]  # of the night and of the day; empty if either has no readings

    def friction_jacobian(self, junction: int) -> Floats:
        """(rows, links): what doubling each link's friction does to the signature of a leak."""
        parts = []
        for each in self.typical:
            linear = each.linear
            first, second = linear.network.link_nodes.T
            rise = np.nan_to_num(linear.with_outflow(junction, 1).heads - linear.state.heads)
            parts.append(each.head_loss_jacobian * (rise[first] - rise[second]))
        return np.vstack(parts)


class StateEstimator:
    """The hydraulic model, driven by a record and calibrated on that record's first week."""

    def __init__(self, record: HourlyRecord, solver: SteeredSolver, usual: DiurnalBaseline) -> None:
        self.record, self._solver, self._baseline = record, solver, usual
        channels = self._channels = record.channels
        network = self._network = channels.network
        self.causes = causes = Causes(channels, usual)
        self._switches = _Switches(channels, usual, causes.least_leak)
        self._tanks = np.flatnonzero(network.node_kinds == "tank")
        self._cache: dict[_Key, _LinearEstimator] = {}
        self._cached_at: tuple[int, Floats] = (0, np.zeros(network.n_junctions))  # day, and leaks
        self._n_made = 0
        self._most_made = max(_DAILY_WORK // (len(channels.names) * len(causes.kinds)), 2)
        pressures = [state.pressures[: network.n_junctions] for state in usual.states]
        self._leak_pattern = np.sqrt(np.fmax(pressures, 1))  # a leak follows the pressure's root
        self._leak_pattern /= self._leak_pattern.mean(axis=0)
        self._calibrate()

    def residuals(self, day: int, leaks: Mapping[int, float]) -> DailyResiduals:
        """Those of one day, linearised with `leaks` in the model: m³/s by their cause."""
        flows = self._old_leaks.copy()
        flows[list(leaks)] += list(leaks.values())
        outflows = self.causes.at_junctions(flows)
        since, before = self._cached_at
        moved = np.abs(outflows - before).sum() > _LINEAR_LEAKS * self._mean_totals.sum()
        if moved or abs(day - since) >= _LINEAR_DAYS:
            self._cache.clear()
            self._cached_at = day, outflows
        self._n_made = 0
        return self._average(day, self._fit_hours(day, outflows), dict(leaks))

    def _calibrate(self) -> None:
        """Fit the model to the first week: the posterior's mode, by damped Gauss-Newton steps."""
        causes, channels, n_pipes = self.causes, self._channels, len(self.causes.pipes)
        offset_sds = np.where(channels.kinds == "pressure", _LOGGER_OFFSET_SD, _METER_OFFSET_SD)
        groups = [  # the parameters of `_set_parameters`, in the order of the causes
            np.full(n_pipes, causes.least_leak * _OLD_LEAKS_SD / np.sqrt(n_pipes)),
            np.full(n_pipes, _FRICTION_SD),
            np.where(channels.kinds == "level", 0, causes.noises * offset_sds),
            np.array([_RESERVOIR_SD if s.valve is None else _VALVE_SD for s in causes.supplies]),
            np.full(self._network.n_junctions, _DEMAND_SD),
            np.array([_ALL_FRICTION_SD]),
        ]
        prior_sds, splits = np.concatenate(groups), np.cumsum([len(each) for each in groups[:-1]])
        is_fitted = ~np.isin(causes.kinds, ("night use", "day use"))
        floor = np.tile(
            np.r_[causes.noises / _FLOOR_DIVISOR, np.full(len(channels.zones), np.nan)], 2
        )

        def first_week(scaled: Floats) -> list[DailyResiduals]:
            self._set_parameters(np.split(scaled * prior_sds, splits))
            return [self.residuals(day, {}) for day in range(CALIBRATION_DAYS)]

        scaled = np.zeros(len(prior_sds))  # the parameters, in units of their priors
        days = first_week(scaled)
        for _ in range(_GAUSS_NEWTON_STEPS):
            mean, signatures = _mean_residuals(days), mean_signatures(days)
            demands, known = mean_demand_jacobian(days), np.isfinite(mean + floor)
            if not known.any():
                raise InputError(
                    f"{channels.network.name}: the model cannot follow the record's first week. It "
                    "has too few readings, or the model cannot be solved with them."
                )
            together = signatures[:, causes.kinds == "friction"].sum(axis=1, keepdims=True)
            jacobian = np.hstack([signatures[:, is_fitted], demands, together])[known] * prior_sds
            scatter = np.nan_to_num([d.values - mean for d in days])[:, known] / CALIBRATION_DAYS
            noise = np.diag(floor[known] ** 2 + _SHRINKAGE * (scatter**2).sum(axis=0))
            noise += _WEEKLY_DEMAND_SD**2 * demands[known] @ demands[known].T + scatter.T @ scatter
            step = _fit_student(jacobian, mean[known] + jacobian @ scaled, noise) - scaled
            cost = _cost(mean[known], noise, scaled)
            for length in _STEP_LENGTHS:
                tried = scaled + length * step
                days = first_week(tried)
                new = _mean_residuals(days)[known]
                filled = np.where(np.isnan(new), mean[known], new)
                if np.isfinite(new).mean() > _LEAST_SOLVED and _cost(filled, noise, tried) < cost:
                    scaled = tried
                    break
            else:  # no step helps, so put the model back
                first_week(scaled)
                return

    def _set_parameters(self, groups: list[Floats]) -> None:
        """Friction and demand are logs of factors. Leaks are in m³/s, and heads in m."""
        self._old_leaks, friction, self._offsets, self._head_shifts, demand, (overall,) = groups
        zones, log_factors = self._channels.zones, np.zeros(len(self._network.link_ids))
        log_factors[self.causes.pipes] = np.clip(friction + overall, *_LOG_FRICTION_LIMITS)
        self._solver.set_lengths(self._network.lengths * np.exp(log_factors))
        self._demands = self._baseline.demands * np.exp(np.clip(demand, *_LOG_DEMAND_LIMITS))
        drawn = np.maximum(self._demands, 0)
        self._zone_totals, self._mean_totals = drawn @ zones.T, zones @ drawn.mean(axis=0)
        weights = drawn + _LEAST_USE * drawn.mean(axis=0)
        self._shares = weights / ((weights @ zones.T) @ zones + 1e-15)  # of its zone's use
        self._uses = self._zone_totals.copy()
        self._cache.clear()

    def _fit_hours(self, day: int, leaking: Floats) -> dict[int, _Hour]:
        """Fit each hour by Gauss-Newton steps, with the leaks `leaking`: m³/s by junction."""
        channels, zones = self._channels, self._channels.zones
        readings = self.record.values[day] - self._offsets
        waiting = np.flatnonzero(np.isfinite(readings).any(axis=1)).tolist()
        outflows = leaking * self._leak_pattern + np.minimum(self._demands, 0)
        balanced = np.nan_to_num(readings) @ channels.balances.T - outflows @ zones.T
        uses = np.where(self._is_balanced(readings), balanced, self._uses)
        boundaries = {hour: self._boundary(day, hour) for hour in waiting}
        fitted = {}
        for iteration in range(_ITERATIONS):
            self._solver.set_demands(self._shares * (uses @ zones) + outflows)
            unconverged = []
            for hour in waiting:
                if iteration == 0:
                    self._switches.guess(boundaries[hour], readings[hour])
                try:
                    state = self._solver.steer(hour, boundaries[hour])
                except SolveError:
                    self._switches.reset(hour)
                    continue
                fitted[hour], has_converged = self._fit_hour(
                    day, hour, state, readings[hour], uses[hour], boundaries[hour]
                )
                if not has_converged:
                    unconverged.append(hour)
            if not (waiting := unconverged):
                break
        self._uses = np.where(np.isfinite(uses), uses, self._uses)
        pressures = slice(len(channels.junctions))
        return {
            h: f for h, f in fitted.items() if not (abs(f.values[pressures]) > _MOST_RESIDUAL).any()
        }

    def _is_balanced(self, readings: Floats) -> NDArray[np.bool_]:
        """The zones whose use follows from their meters."""
        return (np.isnan(readings) @ np.abs(self._channels.balances.T) == 0) & self.causes.enclosed

    def _boundary(self, day: int, hour: int) -> BoundaryConditions:
        usual, measured = self._baseline.conditions[hour], self.record.heads[day, hour]
        heads, settings = np.where(np.isnan(measured), usual.heads, measured), usual.settings.copy()
        for supply, shift in zip(self.causes.supplies, self._head_shifts, strict=True):
            if supply.valve is None:
                heads[supply.node - self._network.n_junctions] += shift
            elif settings[supply.valve]:
                settings[supply.valve] = max(settings[supply.valve] + shift, _LEAST_SETTING)
        return BoundaryConditions(heads, usual.link_open.copy(), settings)

    def _fit_hour(
        self,
        day: int,
        hour: int,
        state: State,
        readings: Floats,
        uses: Floats,
        boundary: BoundaryConditions,
    ) -> tuple[_Hour, bool]:
        """Take one Gauss-Newton step in `uses` and `boundary`, and say whether it was small."""
        network, tanks = self._network, self._tanks - self._network.n_junctions
        residual = readings - self._channels.read(state)
        present, is_logged = np.isfinite(residual), np.isfinite(self.record.heads[day, hour, tanks])
        load = max(uses.sum() / self._mean_totals.sum(), _LEAST_LOAD)
        gaps = present.tobytes() + is_logged.tobytes()
        key = self._cache_key(round(np.log(load) / _LOAD_STEP), state.link_open.tobytes(), gaps)
        linear = self._cache.pop(key, None) or self._linearise(
            hour, state, uses, present, is_logged
        )
        self._cache[key] = linear  # as the latest used, it is the last to be dropped
        lowest, _, highest = network.tank_levels[self._tanks].T
        floors = network.elevations[self._tanks]
        above = (boundary.heads[tanks] - floors - (lowest + highest) / 2) * ~is_logged
        now = np.r_[uses - self._zone_totals[hour], above, np.zeros(len(self._switches.links))]
        # As if the model had been solved at the usual values, where the priors are centred.
        residual = np.where(present, np.nan_to_num(residual) + linear.jacobian @ now, 0)
        step = linear.gain @ residual - now
        more_use, higher, more_flow = np.split(step, np.cumsum([len(uses), len(tanks)]))
        values = linear.projection @ residual
        values[len(present) :] += self._zone_totals[hour]
        values[: len(present)][~present] = np.nan

        is_free = ~self._is_balanced(readings)
        uses[is_free] = (uses + more_use).clip(0, _MOST_USE * self._zone_totals.max(0))[is_free]
        margin = (highest - lowest) / TANK_MARGIN_DIVISOR
        levels = np.clip(boundary.heads[tanks] - floors + higher, lowest + margin, highest - margin)
        higher = (levels + floors - boundary.heads[tanks]) * ~is_logged
        boundary.heads[tanks] += higher
        has_switched = self._switches.correct(boundary, state, more_flow, present)
        is_small = (np.abs(more_use[is_free]) < _USE_TOLERANCE * self._mean_totals.sum()).all()
        is_small &= (np.abs(higher) < _LEVEL_TOLERANCE * (highest - lowest) + _LEVEL_FLOOR).all()
        chi_square = float(residual @ linear.precision @ residual)
        return _Hour(values, chi_square, linear), bool(is_small and not has_switched)

    def _cache_key(self, load: int, link_open: bytes, gaps: bytes) -> _Key:
        """An hour's own key, or the nearest in the cache once the day's work is used up."""
        key = load, link_open, gaps
        if key in self._cache or self._n_made < self._most_made:
            return key
        alike = [each for each in self._cache if each[2] == gaps]
        return min(alike, key=partial(_key_distance, key), default=key)

    def _linearise(
        self,
        hour: int,
        state: State,
        uses: Floats,
        present: NDArray[np.bool_],
        is_logged: NDArray[np.bool_],
    ) -> _LinearEstimator:
        """The linear Bayesian estimator (a Kalman gain) of the nuisance parameters in one state."""
        self._n_made += 1
        if len(self._cache) >= _DAYS_KEPT * self._most_made:
            del self._cache[next(iter(self._cache))]
        network, causes, channels = self._solver.network, self.causes, self._channels
        linear = Linearisation(network, state, causes.least_leak)
        response = channels.response(linear)
        outflow = response.outflow[:, : network.n_junctions]
        by_zone = (outflow * self._shares[hour]) @ channels.zones.T
        first, second = network.link_nodes[self._switches.links].T
        by_switch = response.outflow[:, first] - response.outflow[:, second]
        by_switch[len(channels.junctions) :] += channels.through(self._switches.links)
        jacobian = np.hstack([by_zone, response.held_head[:, self._tanks], by_switch])
        jacobian *= present[:, None]
        ranges = np.ptp(network.tank_levels[self._tanks], axis=1)
        priors = np.r_[_USE_SD * self._mean_totals, ranges * ~is_logged, self._switches.flows] ** 2
        demands = outflow * self._shares[hour] * (uses @ channels.zones)
        friction = response.head_loss * linear.drops * (network.lengths > 0)
        errors = np.hstack([_HOURLY_DEMAND_SD * demands, _HOURLY_FRICTION_SD * friction])
        errors *= present[:, None]
        covariance = errors @ errors.T + np.diag(causes.noises**2) + jacobian * priors @ jacobian.T
        precision = np.linalg.inv(covariance) * present
        gain = priors[:, None] * jacobian.T @ precision
        projection = np.vstack(
            [np.diag(present.astype(float)) - jacobian @ gain, gain[: len(uses)]]
        )
        leaks = outflow * self._leak_pattern[hour]
        signatures = projection @ causes.effects(leaks, friction, response.held_head, by_zone)
        losses = projection @ response.head_loss * (network.lengths > 0)
        return _LinearEstimator(
            gain, jacobian, projection, precision, signatures, projection @ demands, losses, linear
        )

    def _average(
        self, day: int, hours: dict[int, _Hour], leaks: dict[int, float]
    ) -> DailyResiduals:
        """Average the hours, and their signatures, over the night and over the rest of the day."""
        channels, n_channels = self._channels, len(self._channels.names)
        n_rows = n_channels + len(channels.zones)
        table = np.full((HOURS_IN_A_DAY, n_rows), np.nan)
        chi_squares = np.full(HOURS_IN_A_DAY, np.nan)
        for hour, fit in hours.items():
            table[hour], chi_squares[hour] = fit.values, fit.chi_square
        # Without one of its meters, a zone's balance is far less certain than usual.
        bounds = channels.balances != 0
        broken = (np.isnan(table[:, :n_channels]) & self.record.in_use(day)) @ bounds.T
        table[np.hstack([broken @ bounds, broken])] = np.nan
        uses = table[:, n_channels:]
        night = _quietest_hours(uses if np.isfinite(uses).any() else self._zone_totals)
        if hours:
            is_outlier = chi_squares > _OUTLIER * (np.nanmedian(chi_squares) + n_channels)
            table[is_outlier, :n_channels] = np.nan

        signatures = np.zeros((2, n_rows, len(self.causes.kinds)))
        demands = np.zeros((2, n_rows, self._network.n_junctions))
        means, deviations, typical = np.full((2, n_rows), np.nan), table.copy(), []
        needed = np.repeat([_CHANNEL_HOURS, _USE_HOURS], [n_channels, len(channels.zones)])
        for part, in_part in enumerate((night, ~night)):
            present = np.isfinite(table) & in_part[:, None]
            counts = present.sum(axis=0)
            weights = present / np.maximum(counts, 1)
            enough = counts >= np.maximum(needed * in_part.sum() * self.record.coverage, 1)
            means[part, enough] = (weights * np.nan_to_num(table)).sum(axis=0)[enough]
            deviations[in_part] -= means[part]
            shares: dict[int, tuple[_LinearEstimator, Floats]] = {}  # of each one in the mean
            for hour, (_, _, linear) in hours.items():
                if in_part[hour]:
                    _, share = shares.setdefault(id(linear), (linear, np.zeros(n_rows)))
                    share += weights[hour]
            for linear, share in shares.values():
                signatures[part] += share[:, None] * linear.signatures
                demands[part] += share[:, None] * linear.demand_jacobian
            if shares:
                typical.append(max(shares.values(), key=lambda each: each[1].sum())[0])
        signatures[1][:, self.causes.kinds == "night use"] = 0
        signatures[0][:, self.causes.kinds == "day use"] = 0
        stacked = signatures.reshape(2 * n_rows, -1)
        return DailyResiduals(
            means.ravel() + stacked[:, list(leaks)] @ np.array(list(leaks.values())),
            stacked.astype(np.float32),  # weeks of them are kept
            demands.reshape(2 * n_rows, -1).astype(np.float32),
            deviations,
            leaks,
            typical if len(typical) == 2 else [],
        )


class _Switches:
    """Estimates which pumps ran and which controlled pipes were open, without the controls."""

    def __init__(self, channels: Channels, usual: DiurnalBaseline, least_flow: float) -> None:
        self._channels, self._baseline = channels, usual
        kinds = channels.network.link_kinds
        is_switch = (kinds == "pump") | channels.network.controlled & (kinds == "pipe")
        is_metered = np.isin(np.arange(len(kinds)), channels.meters)
        self.links = np.flatnonzero(is_switch & (is_metered | (usual.running_flows > 0)))
        self.flows: Floats = np.maximum(usual.running_flows[self.links], least_flow)  # when on
        self.reset(0)
        opened = np.array([boundary.link_open for boundary in usual.conditions])
        # The links that switch with a metered one, as a bypass does: True if they open with it.
        self._interlocks: dict[int, dict[int, bool]] = {}
        for link in self.links[is_metered[self.links]].tolist():
            alike = opened == opened[:, [link]]
            follows = (alike == alike[0]).all(axis=0) & (opened[:, link] != opened[0, link]).any()
            others = self.links[(follows & ~is_metered)[self.links]].tolist()
            self._interlocks[link] = {other: bool(alike[0, other]) for other in others}

    def guess(self, boundary: BoundaryConditions, readings: Floats) -> None:
        """Set each link by its meter or its interlock, or else as it last was."""
        boundary.link_open[self.links] = self._last
        flows = readings[self._channels.kinds == "flow"]
        for link, flow in zip(self._channels.meters.tolist(), flows.tolist(), strict=True):
            if link in self._interlocks and np.isfinite(flow):
                runs = abs(flow) > _RUNS * self._baseline.running_flows[link]
                boundary.link_open[link] = runs
                for other, is_alike in self._interlocks[link].items():
                    boundary.link_open[other] = runs == is_alike

    def correct(
        self, boundary: BoundaryConditions, state: State, step: Floats, present: NDArray[np.bool_]
    ) -> bool:
        """Switch the unread links whose flow the fit's `step` changes much. Say if any were."""
        modelled, was_open = state.flows[self.links], boundary.link_open[self.links]
        fitted = np.abs(modelled + step)
        turned = np.where(was_open, fitted < _STOPS * abs(modelled), fitted > _STARTS * self.flows)
        read = self._channels.meters[present[self._channels.kinds == "flow"]]
        turned &= ~np.isin(self.links, read)
        boundary.link_open[self.links] = self._last = was_open ^ turned
        return bool(turned.any())

    def reset(self, hour: int) -> None:
        """Go back to the model's own states, as after a guess that could not be solved."""
        self._last = self._baseline.conditions[hour].link_open[self.links]


def mean_signatures(days: list[DailyResiduals]) -> Floats:
    return _mean([day.signatures for day in days], days)


def mean_demand_jacobian(days: list[DailyResiduals]) -> Floats:
    return _mean([day.demand_jacobian for day in days], days)


def _mean_residuals(days: list[DailyResiduals]) -> Floats:
    values = np.array([day.values for day in days])
    present = np.isfinite(values)
    weights = present / np.maximum(present.sum(axis=0), 1)
    return np.where(present.any(axis=0), (weights * np.nan_to_num(values)).sum(axis=0), np.nan)


def _mean(tables: list[Floats], days: list[DailyResiduals]) -> Floats:
    """Average each row over the days on which it has a residual."""
    present = np.isfinite([day.values for day in days])
    total = np.zeros(tables[0].shape)
    for table, weights in zip(tables, present / np.maximum(present.sum(axis=0), 1), strict=True):
        total += weights[:, None] * table
    return total


def _key_distance(one: _Key, other: _Key) -> int:
    switched = np.frombuffer(one[1], bool) != np.frombuffer(other[1], bool)
    return abs(one[0] - other[0]) + int(switched.sum())


def _quietest_hours(uses: Floats) -> NDArray[np.bool_]:
    """The night: the consecutive hours with the least use, whatever the logger's clock says."""
    known, hours = np.isfinite(uses), np.arange(HOURS_IN_A_DAY)
    totals = np.nansum(uses[:, known.any(axis=0)], axis=1)
    whole = known[:, known.any(axis=0)].all(axis=1)
    if whole.any():
        totals = np.interp(hours, hours[whole], totals[whole], period=HOURS_IN_A_DAY)
    spans = (hours[:, None] + np.arange(NIGHT_HOURS)) % HOURS_IN_A_DAY
    return np.isin(hours, spans[totals[spans].sum(axis=1).round(9).argmin()])


def _cost(residual: Floats, covariance: Floats, scaled: Floats) -> float:
    """The calibration's objective: chi-square, plus the penalty of the Student's priors."""
    penalty = _DEGREES_OF_FREEDOM * np.log1p(scaled**2 / _DEGREES_OF_FREEDOM).sum()
    return float(residual @ np.linalg.solve(covariance, residual) + penalty)


def _fit_student(jacobian: Floats, target: Floats, covariance: Floats) -> Floats:
    """The mode under Student's priors of scale 1, by iteratively reweighted least squares."""
    variances = np.ones(jacobian.shape[1])
    for _ in range(_REWEIGHTINGS):
        weighted = jacobian * variances
        scaled = weighted.T @ np.linalg.solve(weighted @ jacobian.T + covariance, target)
        variances = (_DEGREES_OF_FREEDOM + scaled**2) / _DEGREES_OF_FREEDOM
    return scaled
