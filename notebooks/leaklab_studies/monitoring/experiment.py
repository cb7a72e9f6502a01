"""Score `monitor` and its rivals on simulated records, by BattLeDIM's rule (Vrachimis et al. 2022).

The rivals are an alarm on the minimum night flow, and three locators. All have `monitor`'s
calibrated model. Each locator compares the residuals of the week before a leak with those of the
last days before its alarm.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab_field.benchmark.records import START, Scenario, Truth, simulate_record
from leaklab_field.monitor.causes import pipe_distances
from leaklab_field.monitor.estimator import StateEstimator
from leaklab_field.monitor.job import calibrated_estimator, monitor_record
from leaklab_field.monitor.record import LEARNING_DAYS, WEEK
from leaklab_field.monitor.result import Monitoring

OURS, NIGHT_FLOW = "monitor", "Night-flow alarm, correlation"
_RADIUS = 300.0  # m, within which a report finds a leak
_WATER, _CREW = 0.8, 500.0  # € for each m³ saved; for a false report, or one at the radius
_THRESHOLDS, _NIGHTS = (1, 2, 3, 5), (2, 4)  # the night-flow alarm's standard deviations and nights
_DEMAND_SD, _INFLOW_SD = 0.05, 0.02  # of a junction's demand, and of the inflow, for the classifier
_SAME_FLOWS = 0.5  # the relative error in the daily flows, below which an alarm is for that leak


class Score(NamedTuple):
    """The outcome of all reports."""

    euros: float
    perfect: float  # if every leak were reported on its pipe as it starts
    reports: pd.DataFrame  # with `outcome` (true, repeat or false), `leak` and `distance_m`


class ScoredRecord(NamedTuple):
    """One simulated record's truth, with what `monitor` found and every method's score."""

    name: str
    found: Monitoring
    truth: Truth
    scores: dict[tuple[str, str], Score]  # by method and setting


def run_trial(task: tuple[str, Scenario, Generator]) -> ScoredRecord:
    """Simulate a record and score every method on it. A withdrawn alarm counts as a report."""
    name, scenario, rng = task
    series, truth = simulate_record(scenario, rng)
    found = monitor_record(scenario.network, series)
    final = pd.concat([found.leaks, found.withdrawn], ignore_index=True)
    first = final.assign(pipe=[*found.leaks.first_pipe, *found.withdrawn["pipe"]])
    reports = {(OURS, ""): final, (f"{OURS}, as placed at the alarm", ""): first}
    alarms = [
        Alarm((row.start - START).days, (row.reported - START).days - 1)
        for row in final.itertuples()
    ]
    with calibrated_estimator(scenario.network, series) as estimator:
        others = Rivals(estimator)
        locators: dict[str, Callable[[ResidualChange], int]] = {
            "Our alarms, Soldevila": partial(by_classifier, flows=scenario.flows),
            "Our alarms, Casillas": by_signature,
            "Our alarms, correlation": by_correlation,
        }
        reports |= {(method, ""): others.reports(alarms, how) for method, how in locators.items()}
        for threshold, nights in product(_THRESHOLDS, _NIGHTS):
            reports[NIGHT_FLOW, f"{threshold} sd for {nights} nights"] = others.reports(
                others.night_flow_alarms(threshold, nights), by_correlation
            )
    scores = {
        key: score(scenario.network, table, truth.leaks, truth.flows)
        for key, table in reports.items()
    }
    return ScoredRecord(name, found, truth, scores)


def score(
    network: Network, reports: pd.DataFrame, leaks: pd.DataFrame, flows: pd.DataFrame
) -> Score:
    """Score `reports`, which has `pipe` and `reported`. `leaks` has `pipe`, `start` and `end`.

    `flows` has a column for each leak, in m³/s by time. A report without a pipe does not count.
    """
    step = (flows.index[1] - flows.index[0]).total_seconds()
    euros, found, rows = 0.0, np.zeros(len(leaks), dtype=bool), []
    leaking = [network.link_index(pipe) for pipe in leaks["pipe"]]
    for report in reports.dropna(subset="pipe").sort_values("reported").itertuples():
        running = (leaks.start <= report.reported) & (report.reported <= leaks.end)
        away = pipe_distances(network, np.array([network.link_index(report.pipe)]))[0, leaking]
        away[~running] = np.inf
        leak = int(np.where(found, np.inf, away).argmin())
        if away[leak] <= _RADIUS and not found[leak]:
            outcome, found[leak] = "true", True
            saved = flows.iloc[:, leak][flows.index >= report.reported].sum() * step
            euros += _WATER * saved - _CREW * away[leak] / _RADIUS
        else:
            outcome, leak = "repeat" if away.min() <= _RADIUS else "false", int(away.argmin())
            if outcome == "false":
                euros -= _CREW
        rows.append((report.pipe, report.reported, outcome, leak, away[leak]))
    table = pd.DataFrame(rows, columns=["pipe", "reported", "outcome", "leak", "distance_m"])
    return Score(float(euros), float(_WATER * flows.to_numpy().sum() * step), table)


class Alarm(NamedTuple):
    """An alarm at the end of `day`, for a leak that began on the day `onset`."""

    onset: int
    day: int


class ResidualChange(NamedTuple):
    """By night and by day, the change of each pressure and then of the inflow. Gaps are 0."""

    change: Floats  # (2, sensors + 1)
    leaks: Floats  # (2, sensors + 1, pipes): what 1 m³/s in each pipe would change
    demands: Floats  # (2, sensors + 1, junctions): likewise, for twice each demand
    noises: Floats  # (sensors + 1,)


class Rivals:
    """The daily residuals of a whole record, with no leak put into the model."""

    def __init__(self, estimator: StateEstimator) -> None:
        self._estimator = estimator
        days = range(len(estimator.record.values))
        self._values = np.array(
            [estimator.residuals(day, {}).values.reshape(2, -1) for day in days]
        )

    def night_flow_alarms(self, threshold: float, nights: int) -> list[Alarm]:
        """When a zone's night use stays `threshold` standard deviations over the weeks before."""
        uses = pd.DataFrame(self._values[:, 0, len(self._estimator.record.channels.names) :])
        past = uses.shift(nights).rolling(LEARNING_DAYS, min_periods=WEEK)
        is_high = uses.rolling(nights).min() > past.mean() + threshold * past.std()
        alarms: list[Alarm] = []
        for day in np.flatnonzero(is_high.any(axis=1)).tolist():
            if day >= LEARNING_DAYS and not (alarms and day <= alarms[-1].day + WEEK):
                alarms.append(Alarm(day + 1 - nights, day))
        return alarms

    def reports(
        self, alarms: list[Alarm], locator: Callable[[ResidualChange], int]
    ) -> pd.DataFrame:
        """The `pipe` and the time `reported` of each alarm."""
        names, time = self._estimator.causes.names, self._estimator.record.time
        rows = [(names[locator(self._change(alarm))], time(alarm.day + 1)) for alarm in alarms]
        return pd.DataFrame(rows, columns=["pipe", "reported"])

    def _change(self, alarm: Alarm) -> ResidualChange:
        causes, channels = self._estimator.causes, self._estimator.record.channels
        onset = max(alarm.onset, WEEK)
        before = self._values[onset - WEEK : onset]
        after = self._values[max(min(onset + 1, alarm.day), alarm.day - WEEK + 1) : alarm.day + 1]
        n_sensors, n_channels = len(channels.junctions), len(channels.names)

        def features(rows: Floats) -> Floats:
            rows = rows.reshape(2, n_channels + len(channels.zones), -1)
            return np.hstack([rows[:, :n_sensors], rows[:, n_channels:].sum(axis=1, keepdims=True)])

        first, last = (np.ma.masked_invalid(each).mean(axis=0) for each in (before, after))
        change = features((last - first).filled(np.nan))
        day, known = self._estimator.residuals(alarm.day, {}), np.isfinite(change)
        return ResidualChange(
            np.nan_to_num(change[..., 0]),
            features(day.signatures[:, : len(causes.pipes)]) * known,
            features(day.demand_jacobian) * known,
            np.r_[causes.noises[:n_sensors], _INFLOW_SD * causes.mean_uses.sum()],
        )


def by_correlation(seen: ResidualChange) -> int:
    """The pipe whose sensitivities point most nearly the way of the pressures' change."""
    change = seen.change[:, :-1].ravel()
    leaks = seen.leaks[:, :-1].reshape(len(change), -1)
    return int((change @ leaks / (np.linalg.norm(leaks, axis=0) + 1e-12)).round(9).argmax())


def by_signature(seen: ResidualChange) -> int:
    """Casillas et al. 2015: the nearest in ratios to one sensor, here that which fell most."""
    change, leaks = seen.change[:, :-1, None], seen.leaks[:, :-1]
    sensor = [change.sum(axis=0).argmin()]
    ratios = [each / np.minimum(each[:, sensor], -1e-12) for each in (change, leaks)]
    return int(np.linalg.norm(ratios[0] - ratios[1], axis=1).sum(axis=0).round(9).argmin())


def by_classifier(seen: ResidualChange, flows: tuple[float, float]) -> int:
    """Soldevila et al. 2018: the likeliest Gaussian class, for leaks of sizes within `flows`.

    Each class has the mean and covariance that endless training on the linear model would give.
    """
    mean, variance = np.mean(flows), np.ptp(flows) ** 2 / 12
    total = np.zeros(seen.leaks.shape[-1])
    for change, leaks, demands in zip(seen.change, seen.leaks, seen.demands, strict=True):
        shared = _DEMAND_SD**2 * demands @ demands.T + np.diag(seen.noises**2 / 4)
        whitener = np.linalg.inv(np.linalg.cholesky(shared))
        leaks = whitener @ leaks
        misfits = (whitener @ change)[:, None] - mean * leaks
        widening = 1 + variance * (leaks**2).sum(axis=0)
        along = variance * (misfits * leaks).sum(axis=0) ** 2 / widening
        total += (misfits**2).sum(axis=0) - along + np.log(widening)
    return int(total.round(6).argmin())


def compare_methods(trials: list[ScoredRecord]) -> pd.DataFrame:
    """By network and method. The night-flow alarm has its best setting there, in hindsight."""
    rows = [
        {
            "network": trial.name,
            "method": method,
            "setting": setting,
            "euros": each.euros,
            "perfect": each.perfect,
            "leaks": len(trial.truth.leaks),
            "found": (each.reports.outcome == "true").sum(),
            "false": (each.reports.outcome == "false").sum(),
        }
        for trial in trials
        for (method, setting), each in trial.scores.items()
    ]
    keys = ["network", "method"]
    totals = pd.DataFrame(rows).groupby([*keys, "setting"], sort=False, as_index=False).sum()
    best = totals.loc[totals.groupby(keys, sort=False).euros.idxmax()]
    best.insert(3, "percent_of_perfect", (100 * best.euros / best.perfect).round().astype(int))
    return best.drop(columns=["euros", "perfect"]).set_index(keys)


def match_leaks(trials: list[ScoredRecord]) -> pd.DataFrame:
    """Each true leak, beside the alarm for it: one at its place, or else at its time and size.

    This asks what `monitor` knew, so a misplaced alarm counts, though the score calls it false.
    """
    rows = []
    for trial in trials:
        truth, free = trial.truth, trial.found.leaks
        scored = trial.scores[OURS, ""].reports.query("outcome == 'true'").set_index("leak")
        step = (truth.flows.index[1] - truth.flows.index[0]).total_seconds()
        matches: dict[int, int] = {}
        for number, report in scored.iterrows():
            same = free[(free["pipe"] == report["pipe"]) & (free.reported == report.reported)]
            if len(same):
                matches[number] = same.index[0]
        daily = 1000 * truth.flows.resample("D").mean()
        for number in truth.leaks.index.difference(list(matches)):
            own, theirs = daily[number], trial.found.flows.drop(columns=list(matches.values()))
            misfits = theirs.sub(own, axis=0).abs().sum() / own.sum()
            if len(misfits) and misfits.min() < _SAME_FLOWS:
                matches[number] = misfits.idxmin()
        for number, leak in truth.leaks.iterrows():
            lost = truth.flows[number].sum() * step
            kind = "burst" if leak.is_burst else "gradual"
            row: dict[str, object] = {"network": trial.name, "kind": kind}
            row |= {"flow_lps": daily[number].max(), "seen": number in matches}
            if number in matches:
                ours = free.loc[matches[number]]
                row |= {
                    "days_to_alarm": (ours.reported - leak.start) / pd.Timedelta(days=1),
                    "loss_error": abs(ours.lost_m3 / lost - 1),
                    "searched": leak["pipe"] in ours.search_pipes,
                    "search_km": ours.search_length_m / 1000,
                }
            rows.append(row)
    columns = ["days_to_alarm", "loss_error", "searched", "search_km"]
    table = pd.DataFrame(rows, columns=["network", "kind", "flow_lps", "seen", *columns])
    return table.astype(dict.fromkeys(columns, float))


def summarise_leaks(leaks: pd.DataFrame) -> pd.DataFrame:
    """Counts and medians of `match_leaks`, by kind."""
    groups = leaks.groupby("kind")
    return pd.DataFrame(
        {
            "leaks": groups.size(),
            "seen": groups.seen.sum(),
            "among the pipes to search": groups.searched.sum().astype(int),
            "km to search": groups.search_km.median().round(1),
            "days to the alarm": groups.days_to_alarm.median().round(),
            "error of the loss (%)": (100 * groups.loss_error.median()).round(),
        }
    )


def count_faults(trials: list[ScoredRecord]) -> pd.DataFrame:
    """How many faulty loggers were named, and how many sound ones."""
    rows = []
    for trial in trials:
        named = set(trial.found.sensor_faults.sensor)
        for sensor in (*trial.found.sensors, *trial.found.meters):
            rows.append((trial.truth.faults.get(sensor, "sound"), sensor in named))
    table = pd.DataFrame(rows, columns=["logger", "named"])
    return table.groupby("logger").named.agg(loggers=np.size, named="sum")
