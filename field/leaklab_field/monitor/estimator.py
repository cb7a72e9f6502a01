"""Fit the model to the first week: friction, demands, old leaks, loggers' offsets and supplies.

The model, driven hour by hour with what was measured, and what it leaves of each day.

In each hour the unknowns of operation are fitted: each zone's demand, the pumps, and the levels
that nobody logs. What then remains of the channels, and each zone's fitted use, are averaged over
the night and over the rest of the day. Every cause of a change passes through the same steps, so
that its signature can be set beside the readings.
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
from leaklab.network.scenarios import HOURS, BoundaryConditions, DiurnalBaseline, SteeredSolver
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.monitor.causes import Causes, Switches
from leaklab_field.monitor.record import HourlyRecord

NIGHT_HOURS = 4
_PASSES = 4
_SETTLED = 0.03  # of a zone's mean demand, or a tank's range: a smaller step is taken linearly
_WILD = 6  # times the day's usual misfit, at which an hour is left out
_ABSURD = 60.0  # m; a model that is so far off has its pumps or valves wrong in that hour
_MOST_USE = 4  # times the model's peak
_LINEAR_DAYS = 7  # for which a linearisation serves, unless the leaks change
_LOAD_STEP = 0.4  # in the log of the demand, between linearisations
# With many pumps no two hours are alike. Past so many numbers a day, the nearest one serves.
_DAILY_WORK, _DAYS_KEPT = 2_500_000, 6

_Key = tuple[int, bytes, bytes]  # the load, the open links, and the readings that are present


@dataclass(eq=False)
class Corrections:
    """What the calibration changes in the model."""

    friction: Floats  # (links,): the log of a factor
    demand: Floats  # (junctions,): likewise
    leaks: Floats  # (pipes,): m³/s that leak from the first day
    offsets: Floats  # (channels,)
    supplies: Floats  # m, added to each head that a source or a valve holds


@dataclass(frozen=True, eq=False)
class Day:
    """The night's rows, then the day's: one for each channel, and one for each zone's use."""

    values: Floats  # (rows,): what the leak-free model leaves; NaN for a gap
    effects: Floats  # (rows, causes): of a unit of each cause
    demands: Floats  # (rows, junctions): of twice each junction's demand
    deviations: Floats  # (hours, rows / 2): of each hour from its part of the day
    leaks: dict[int, float]  # that the model held
    typical: list["_Filter"]  # of the night and of the day; empty if either has no readings

    def signature_errors(self, junction: int) -> Floats:
        """(rows, links): what twice each link's friction does to a leak's signature."""
        parts = []
        for each in self.typical:
            first, second = each.linear.network.link_nodes.T
            rise = np.nan_to_num(
                each.linear.with_outflow(junction, 1).heads - each.linear.state.heads
            )
            parts.append(each.head_losses * (rise[first] - rise[second]))
        return np.vstack(parts)


class _Filter(NamedTuple):
    """The fit of an hour's unknowns, as linear maps of the channels' misfit."""

    gain: Floats  # (unknowns, channels)
    nuisance: Floats  # (channels, unknowns)
    rows: Floats  # (rows of one part, channels): what remains, then each zone's use
    precision: Floats  # (channels, channels)
    effects: Floats
    demands: Floats
    head_losses: Floats  # of 1 m more in each pipe
    linear: Linearisation


class _Hour(NamedTuple):
    values: Floats
    misfit: float
    filter: _Filter


class Twin:
    """Follows a record with the model."""

    def __init__(
        self, record: HourlyRecord, solver: SteeredSolver, routine: DiurnalBaseline
    ) -> None:
        self.record, self._solver, self._routine = record, solver, routine
        channels = self._channels = record.channels
        network = self._network = channels.network
        self.causes = causes = Causes(channels, routine)
        self.corrections = Corrections(
            np.zeros(len(network.link_ids)),
            np.zeros(network.n_junctions),
            np.zeros(len(causes.pipes)),
            np.zeros(len(channels.names)),
            np.zeros(len(causes.supplies)),
        )
        self._switches = Switches(channels, routine, causes.least_leak)
        self._tanks = np.flatnonzero(network.node_kinds == "tank")
        self._filters: dict[_Key, _Filter] = {}
        self._n_made = 0
        self._most_made = max(_DAILY_WORK // (len(channels.names) * len(causes.kinds)), 2)
        self._filtered: tuple[int, Floats] = (0, np.zeros(network.n_junctions))
        self._roots = np.sqrt(
            np.fmax([state.pressures[: network.n_junctions] for state in routine.states], 1)
        )
        self._roots /= self._roots.mean(axis=0)  # a leak follows the square root of the pressure
        self.recalibrate()

    def recalibrate(self) -> None:
        """Take up changed `corrections`."""
        self._solver.set_lengths(self._network.lengths * np.exp(self.corrections.friction))
        self._demands = self._routine.demands * np.exp(self.corrections.demand)
        self._zone_totals = np.maximum(self._demands, 0) @ self._channels.zones.T
        # An hour in which the model has next to no demand may have some in the field.
        means = np.maximum(self._demands, 0).mean(axis=0)
        shapes = np.maximum(self._demands, 0) + 0.05 * means
        self._spread = shapes / ((shapes @ self._channels.zones.T) @ self._channels.zones + 1e-15)
        self._mean_totals = self._channels.zones @ means
        self._uses = self._zone_totals.copy()
        self._filters.clear()

    def follow(self, day: int, leaks: Mapping[int, float]) -> Day:
        """One day of the record, with `leaks` in the model: m³/s by their cause."""
        flows = self.corrections.leaks.copy()
        flows[list(leaks)] += list(leaks.values())
        outflows = self.causes.at_junctions(flows)
        since, before = self._filtered
        moved = np.abs(outflows - before).sum() > 0.05 * self._mean_totals.sum()
        if moved or abs(day - since) >= _LINEAR_DAYS:
            self._filters.clear()
            self._filtered = day, outflows
        self._n_made = 0
        hours = self._fit_hours(day, outflows)
        return self._average(day, hours, dict(leaks))

    def _fit_hours(self, day: int, leaking: Floats) -> dict[int, _Hour]:
        channels, zones = self._channels, self._channels.zones
        readings = self.record.values[day] - self.corrections.offsets
        waiting = np.flatnonzero(np.isfinite(readings).any(axis=1)).tolist()
        outflows = leaking * self._roots + np.minimum(self._demands, 0)
        balanced = np.nan_to_num(readings) @ channels.balances.T - outflows @ zones.T
        uses = np.where(self._is_balanced(readings), balanced, self._uses)
        positions = {hour: self._position(day, hour) for hour in waiting}
        fitted = {}
        for attempt in range(_PASSES):
            self._solver.set_demands(self._spread * (uses @ zones) + outflows)
            unsettled = []
            for hour in waiting:
                if attempt == 0:
                    self._switches.guess(positions[hour], readings[hour])
                try:
                    state = self._solver.steer(hour, positions[hour])
                except SolveError:
                    self._switches.reset(hour)
                    continue
                fitted[hour], is_settled = self._fit_hour(
                    day, hour, state, readings[hour], uses[hour], positions[hour]
                )
                if not is_settled:
                    unsettled.append(hour)
            if not (waiting := unsettled):
                break
        self._uses = np.where(np.isfinite(uses), uses, self._uses)
        is_pressure = np.r_[channels.kinds == "pressure", np.zeros(len(zones), dtype=bool)]
        return {
            hour: fit
            for hour, fit in fitted.items()
            if not (np.abs(fit.values[is_pressure]) > _ABSURD).any()
        }

    def _is_balanced(self, readings: Floats) -> NDArray[np.bool_]:
        """The zones whose use follows from their meters."""
        return (np.isnan(readings) @ np.abs(self._channels.balances.T) == 0) & self.causes.enclosed

    def _position(self, day: int, hour: int) -> BoundaryConditions:
        network, usual = self._network, self._routine.positions[hour]
        measured = self.record.heads[day, hour]
        heads, settings = np.where(np.isnan(measured), usual.heads, measured), usual.settings.copy()
        for supply, shift in zip(self.causes.supplies, self.corrections.supplies, strict=True):
            if supply.valve is None:
                heads[supply.node - network.n_junctions] += shift
            elif settings[supply.valve]:
                settings[supply.valve] = max(settings[supply.valve] + shift, 0.01)
        return BoundaryConditions(heads, usual.link_open.copy(), settings)

    def _fit_hour(
        self,
        day: int,
        hour: int,
        state: State,
        readings: Floats,
        uses: Floats,
        position: BoundaryConditions,
    ) -> tuple[_Hour, bool]:
        """Fit the unknowns, move `uses` and `position` to them, and say if they were near."""
        network, fixed = self._network, self._tanks - self._network.n_junctions
        misfit = readings - self._channels.read(state)
        present, is_logged = np.isfinite(misfit), np.isfinite(self.record.heads[day, hour, fixed])
        linear = self._filter(hour, state, uses, present, is_logged)
        lowest, _, highest = network.tank_levels[self._tanks].T
        floors = network.elevations[self._tanks]
        above = (position.heads[fixed] - floors - (lowest + highest) / 2) * ~is_logged
        now = np.r_[uses - self._zone_totals[hour], above, np.zeros(len(self._switches.links))]
        # As if the model had been solved at the usual values, where the priors are centred.
        misfit = np.where(present, np.nan_to_num(misfit) + linear.nuisance @ now, 0)
        more_use, higher, more_flow = np.split(
            linear.gain @ misfit - now, np.cumsum([len(uses), len(fixed)])
        )
        values = linear.rows @ misfit
        values[len(present) :] += self._zone_totals[hour]
        values[: len(present)][~present] = np.nan

        is_free = ~self._is_balanced(readings)
        most = _MOST_USE * self._zone_totals.max(axis=0)
        uses[is_free] = (uses + more_use).clip(0, most)[is_free]
        margin = (highest - lowest) / 50
        levels = np.clip(position.heads[fixed] - floors + higher, lowest + margin, highest - margin)
        higher = (levels + floors - position.heads[fixed]) * ~is_logged
        position.heads[fixed] += higher
        is_turned = self._switches.correct(position, state, more_flow, present)
        is_settled = (
            (np.abs(more_use[is_free]) < _SETTLED * self._mean_totals.sum()).all()
            and (np.abs(higher) < 3 * _SETTLED * (highest - lowest) + 0.01).all()
            and not is_turned
        )
        return _Hour(values, float(misfit @ linear.precision @ misfit), linear), bool(is_settled)

    def _filter(
        self,
        hour: int,
        state: State,
        uses: Floats,
        present: NDArray[np.bool_],
        is_logged: NDArray[np.bool_],
    ) -> _Filter:
        load = max(uses.sum() / self._mean_totals.sum(), 0.1)
        key = (
            round(np.log(load) / _LOAD_STEP),
            state.link_open.tobytes(),
            present.tobytes() + is_logged.tobytes(),
        )
        if key not in self._filters and self._n_made >= self._most_made:
            alike = [each for each in self._filters if each[2] == key[2]]
            key = min(alike, key=partial(_apart, key), default=key)
        if key in self._filters:
            self._filters[key] = self._filters.pop(key)  # the last to be dropped
            return self._filters[key]
        self._n_made += 1
        if len(self._filters) >= _DAYS_KEPT * self._most_made:
            del self._filters[next(iter(self._filters))]
        network, causes, size = self._solver.network, self.causes, self._network.n_junctions
        linear = Linearisation(network, state, causes.least_leak)
        response = self._channels.respond(linear)
        outflow = response.outflow[:, :size]
        by_zone = (outflow * self._spread[hour]) @ self._channels.zones.T
        first, second = network.link_nodes[self._switches.links].T
        passing = response.outflow[:, first] - response.outflow[:, second]
        passing[len(self._channels.junctions) :] += self._channels.through(self._switches.links)
        nuisance = np.hstack([by_zone, response.held_head[:, self._tanks], passing])
        nuisance *= present[:, None]
        ranges = np.ptp(network.tank_levels[self._tanks], axis=1)
        priors = np.r_[3 * self._mean_totals, ranges * ~is_logged, self._switches.flows] ** 2
        demands = outflow * self._spread[hour] * (uses @ self._channels.zones)
        friction = response.head_loss * linear.drops * (network.lengths > 0)
        errors = np.hstack([0.2 * demands, 0.03 * friction]) * present[:, None]
        covariance = errors @ errors.T + np.diag(causes.noises**2) + nuisance * priors @ nuisance.T
        precision = np.linalg.inv(covariance) * present
        gain = priors[:, None] * nuisance.T @ precision
        rows = np.vstack([np.diag(present * 1.0) - nuisance @ gain, gain[: len(uses)]])
        effects = causes.effects(outflow * self._roots[hour], friction, response.held_head, by_zone)
        self._filters[key] = made = _Filter(
            gain,
            nuisance,
            rows,
            precision,
            rows @ effects,
            rows @ demands,
            rows @ response.head_loss * (network.lengths > 0),
            linear,
        )
        return made

    def _average(self, day: int, hours: dict[int, _Hour], leaks: dict[int, float]) -> Day:
        channels, n_channels = self._channels, len(self._channels.names)
        n_rows = n_channels + len(channels.zones)
        table, misfits = np.full((HOURS, n_rows), np.nan), np.full(HOURS, np.nan)
        for hour, fit in hours.items():
            table[hour], misfits[hour] = fit.values, fit.misfit
        # Without one of its meters, a zone's balance is far less certain than usual.
        bounds = channels.balances != 0
        broken = (np.isnan(table[:, :n_channels]) & self.record.in_use(day)) @ bounds.T
        table[np.hstack([broken @ bounds, broken])] = np.nan
        uses = table[:, n_channels:]
        night = _quietest(uses if np.isfinite(uses).any() else self._zone_totals)
        if hours:
            table[misfits > _WILD * (np.nanmedian(misfits) + n_channels), :n_channels] = np.nan

        effects = np.zeros((2, n_rows, len(self.causes.kinds)))
        demands = np.zeros((2, n_rows, self._network.n_junctions))
        means, deviations = np.full((2, n_rows), np.nan), table.copy()
        typical = []
        for part, rows in enumerate((night, ~night)):
            present = np.isfinite(table) & rows[:, None]
            counts = present.sum(axis=0)
            weights = present / np.maximum(counts, 1)
            needed = np.r_[np.full(n_channels, 0.4), np.full(len(channels.zones), 0.7)]
            enough = counts >= np.maximum(needed * rows.sum() * self.record.coverage, 1)
            means[part, enough] = (weights * np.nan_to_num(table)).sum(axis=0)[enough]
            deviations[rows] -= means[part]
            shares: dict[int, tuple[_Filter, Floats]] = {}
            for hour, fit in hours.items():
                if rows[hour]:
                    shares.setdefault(id(fit.filter), (fit.filter, np.zeros(n_rows)))[1][:] += (
                        weights[hour]
                    )
            for linear, share in shares.values():
                effects[part] += share[:, None] * linear.effects
                demands[part] += share[:, None] * linear.demands
            if shares:
                typical.append(max(shares.values(), key=lambda each: each[1].sum())[0])
        self.causes.confine_to_parts(effects)
        stacked = effects.reshape(2 * n_rows, -1)
        values = means.ravel() + stacked[:, list(leaks)] @ np.array(list(leaks.values()))
        return Day(
            values,
            stacked.astype(np.float32),  # weeks of them are kept
            demands.reshape(2 * n_rows, -1).astype(np.float32),
            deviations,
            leaks,
            typical * (len(typical) == 2),
        )


def _apart(one: _Key, other: _Key) -> int:
    switched = np.frombuffer(one[1], bool) != np.frombuffer(other[1], bool)
    return abs(one[0] - other[0]) + int(switched.sum())


def _quietest(uses: Floats) -> NDArray[np.bool_]:
    """The hours on end with the least use. They follow a clock that ignores summer time."""
    known = np.isfinite(uses)
    totals = np.nansum(uses[:, known.any(axis=0)], axis=1)
    whole = known[:, known.any(axis=0)].all(axis=1)
    hours = np.arange(HOURS)
    if whole.any():
        totals = np.interp(hours, hours[whole], totals[whole], period=HOURS)
    spans = (hours[:, None] + np.arange(NIGHT_HOURS)) % HOURS
    return np.isin(hours, spans[totals[spans].sum(axis=1).round(9).argmin()])


CALIBRATION_DAYS, _ROUNDS = 7, 4
_TAIL = 3  # Student's degrees of freedom, since a few pipes are shut and a few loggers far off
_REWEIGHTINGS = 8
_SHARES = (1, 0.3, 0.1)  # of a step, tried until the fit is better
_OWN_SWINGS = 0.1  # of a row's variance over the days; so few days do not show all ways to swing
# Standard deviations before the record is seen.
_FRICTION, _ALL_FRICTION, _DEMAND = 0.2, 0.2, 0.15  # in the log
_OFFSET, _METER_OFFSET = 10.0, 1.0  # in units of a channel's noise
_RESERVOIR, _VALVE = 3.0, 1.0  # m


def calibrate(twin: Twin) -> None:
    """Move the twin's corrections to their likeliest values, by Gauss and Newton's method."""
    causes, fixes, channels = twin.causes, twin.corrections, twin.record.channels
    n_pipes, is_level = len(causes.pipes), channels.kinds == "level"
    offsets = causes.noises * np.where(channels.kinds == "pressure", _OFFSET, _METER_OFFSET)
    spreads = [
        np.full(n_pipes, causes.least_leak * 2 / np.sqrt(n_pipes)),
        np.full(n_pipes, _FRICTION),
        offsets * ~is_level,
        np.array([_RESERVOIR if each.valve is None else _VALVE for each in causes.supplies]),
        np.full(len(fixes.demand), _DEMAND),
        np.array([_ALL_FRICTION]),
    ]
    prior = np.concatenate(spreads)
    is_fitted = ~np.isin(causes.kinds, ("night use", "day use"))
    floor = np.tile(np.r_[causes.noises / 3, np.full(len(channels.zones), np.nan)], 2)

    def follow(values: Floats) -> list[Day]:
        leaks, friction, fixes.offsets, fixes.supplies, demand, (overall,) = np.split(
            values * prior, np.cumsum([len(each) for each in spreads[:-1]])
        )
        fixes.leaks, fixes.demand = leaks, np.clip(demand, -3, 3)
        fixes.friction[causes.pipes] = np.clip(friction + overall, -3, 8)
        twin.recalibrate()
        return [twin.follow(day, {}) for day in range(CALIBRATION_DAYS)]

    values = np.zeros(len(prior))
    days = follow(values)
    for _ in range(_ROUNDS):
        misfit, effects, demands = _mean_day(days)
        known = np.isfinite(misfit + floor)
        if not known.any():
            raise InputError(
                f"{channels.network.name}: the model cannot follow the record's first week. It has "
                "too few readings, or the model cannot be solved with them."
            )
        together = effects[:, causes.kinds == "friction"].sum(axis=1, keepdims=True)
        slopes = np.hstack([effects[:, is_fitted], demands, together])[known] * prior
        swings = np.nan_to_num([day.values - misfit for day in days])[:, known] / CALIBRATION_DAYS
        noise = np.diag(floor[known] ** 2 + _OWN_SWINGS * (swings**2).sum(axis=0))
        noise += 0.03**2 * demands[known] @ demands[known].T + swings.T @ swings
        step = _heavy_tailed_fit(slopes, misfit[known] + slopes @ values, noise) - values
        cost = _cost(misfit[known], noise, values)
        for share in _SHARES:
            tried = follow(values + share * step)
            left = np.where(np.isnan(new := _mean_day(tried)[0]), misfit, new)[known]
            if (
                np.isfinite(new[known]).mean() > 0.9
                and _cost(left, noise, values + share * step) < cost
            ):
                values, days = values + share * step, tried
                break
        else:
            follow(values)
            return


def _cost(misfit: Floats, noise: Floats, values: Floats) -> float:
    return float(
        misfit @ np.linalg.solve(noise, misfit) + _TAIL * np.log1p(values**2 / _TAIL).sum()
    )


def _mean_day(days: list[Day]) -> tuple[Floats, Floats, Floats]:
    values = np.array([day.values for day in days])
    present = np.isfinite(values)
    weights = present / np.maximum(present.sum(axis=0), 1)
    means = np.where(present.any(axis=0), (weights * np.nan_to_num(values)).sum(axis=0), np.nan)
    effects = sum(weight[:, None] * day.effects for weight, day in zip(weights, days, strict=True))
    demands = sum(weight[:, None] * day.demands for weight, day in zip(weights, days, strict=True))
    return means, np.asarray(effects), np.asarray(demands)


def _heavy_tailed_fit(slopes: Floats, misfit: Floats, noise: Floats) -> Floats:
    """The likeliest values under Student's priors of scale 1, by reweighted least squares."""
    variances = np.ones(slopes.shape[1])
    for _ in range(_REWEIGHTINGS):
        spread = slopes * variances
        values = spread.T @ np.linalg.solve(spread @ slopes.T + noise, misfit)
        variances = (_TAIL + values**2) / _TAIL
    return values
