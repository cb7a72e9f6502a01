"""Score reports of leaks by the rule of BattLeDIM (Vrachimis et al. 2022)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.network import Network
from leaklab.sensors.monitoring.channels import pipe_distances

RADIUS = 300.0  # m
_WATER, _CREW = 0.8, 500.0  # € for each m³ saved; for a false report, or one at the radius


class Score(NamedTuple):
    """The outcome of all reports."""

    euros: float
    perfect: float  # if every leak were reported on its pipe as it starts
    reports: pd.DataFrame  # with `outcome` (true, repeat or false), `leak` and `distance_m`


def score(
    network: Network, reports: pd.DataFrame, leaks: pd.DataFrame, flows: pd.DataFrame
) -> Score:
    """`reports` has `pipe` and `reported`, and `leaks` has `pipe`, `start` and `end`.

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
        if away[leak] <= RADIUS and not found[leak]:
            outcome, found[leak] = "true", True
            saved = flows.iloc[:, leak][flows.index >= report.reported].sum() * step
            euros += _WATER * saved - _CREW * away[leak] / RADIUS
        else:
            outcome, leak = "repeat" if away.min() <= RADIUS else "false", int(away.argmin())
            euros -= _CREW * (outcome == "false")
        rows.append((report.pipe, report.reported, outcome, leak, away[leak]))
    table = pd.DataFrame(rows, columns=["pipe", "reported", "outcome", "leak", "distance_m"])
    return Score(float(euros), float(_WATER * flows.to_numpy().sum() * step), table)
