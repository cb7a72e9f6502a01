"""Run `monitor` and its rivals on a simulated record, and score them all."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.sensors.monitoring import Monitoring, monitor_record
from leaklab.sensors.monitoring.run import calibrated_twin
from leaklab.studies.monitoring import rivals
from leaklab.studies.monitoring.records import START, Scenario, Truth, simulate_record
from leaklab.studies.monitoring.scoring import Score, score

OURS, NIGHT_FLOW = "monitor", "Night-flow alarm, correlation"
_THRESHOLDS, _NIGHTS = (1, 2, 3, 5), (2, 4)


class Trial(NamedTuple):
    """One record, and what became of it."""

    name: str
    found: Monitoring
    truth: Truth
    scores: dict[tuple[str, str], Score]  # by method and setting


def run_trial(task: tuple[str, Scenario, Generator]) -> Trial:
    """An alarm that was withdrawn counts as a report, for each method that is given our alarms."""
    name, scenario, rng = task
    series, truth = simulate_record(scenario, rng)
    found = monitor_record(scenario.network, series)
    final = pd.concat([found.leaks, found.withdrawn], ignore_index=True)
    first = final.assign(pipe=[*found.leaks.first_pipe, *found.withdrawn["pipe"]])
    reports = {(OURS, ""): final, (f"{OURS}, as placed at the alarm", ""): first}
    alarms = [
        rivals.Alarm((row.start - START).days, (row.reported - START).days - 1)
        for row in final.itertuples()
    ]
    with calibrated_twin(scenario.network, series) as twin:
        others = rivals.Rivals(twin)
        locators: dict[str, Callable[[rivals.Symptom], int]] = {
            "Our alarms, Soldevila": partial(rivals.by_classifier, flows=scenario.flows),
            "Our alarms, Casillas": rivals.by_signature,
            "Our alarms, correlation": rivals.by_correlation,
        }
        reports |= {(method, ""): others.reports(alarms, how) for method, how in locators.items()}
        for threshold, nights in product(_THRESHOLDS, _NIGHTS):
            reports[NIGHT_FLOW, f"{threshold} sd for {nights} nights"] = others.reports(
                others.night_flow_alarms(threshold, nights), rivals.by_correlation
            )
    scores = {
        key: score(scenario.network, table, truth.leaks, truth.flows)
        for key, table in reports.items()
    }
    return Trial(name, found, truth, scores)


def compare_methods(trials: list[Trial]) -> pd.DataFrame:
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


def match_leaks(trials: list[Trial]) -> pd.DataFrame:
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
            if len(misfits) and misfits.min() < 0.5:
                matches[number] = misfits.idxmin()
        for number, leak in truth.leaks.iterrows():
            lost = truth.flows[number].sum() * step
            row: dict[str, object] = {
                "network": trial.name,
                "kind": "burst" if leak.is_burst else "gradual",
            }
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


def count_faults(trials: list[Trial]) -> pd.DataFrame:
    """How many faulty loggers were named, and how many sound ones."""
    rows = []
    for trial in trials:
        named = set(trial.found.sensor_faults.sensor)
        for sensor in (*trial.found.sensors, *trial.found.meters):
            rows.append((trial.truth.faults.get(sensor, "sound"), sensor in named))
    table = pd.DataFrame(rows, columns=["logger", "named"])
    return table.groupby("logger").named.agg(loggers=np.size, named="sum")
