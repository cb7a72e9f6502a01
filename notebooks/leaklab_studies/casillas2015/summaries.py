"""The sentences and short tables that the Casillas notebook shows, with their headings."""

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.sensors.signature import LeakResiduals, SignaturePlacement
from leaklab.sensors.signature.signatures import leak_signatures
from leaklab_studies.casillas2015.scoring import CLEAN, ON_PRESSURE, ON_RESIDUAL, overlap_matrix
from leaklab_studies.casillas2015.searches import OUR_PSO, RANDOM

_LOCATED = {
    CLEAN: "Located, no noise (%)",
    ON_RESIDUAL: "Located, noise on residual (%)",
    ON_PRESSURE: "Located, noise on pressure (%)",
}
_COST = {"evaluations": "Evaluations", "runs": "Runs", "optimal": "Optimal runs"}

RANGES = {"nodes": "Sensors at", "paper": "Located, paper (%)", **_LOCATED}
REACHED = {
    "network": "Network",
    "sensors": "Sensors",
    "method": "Search",
    **_COST,
    "optimal at random": "Optimal runs of random search",
}
RESTARTS = {"search": "Search", **_COST, "mean overlaps": "Mean overlaps"}
PERIODS = {"sensors": "Sensors", "method": "Period read", "overlaps": "Overlaps", **_LOCATED}
UNSEEN = PERIODS | {"unseen": "Unseen leaks located, no noise (%)"}
PROJECTIONS = {
    "projection": "Projection sensor",
    "mean residual (m)": "Its mean residual (m)",
    "overlaps": "Overlaps",
    "efficiency at 0.01 m": "Located, noise of 0.01 m (%)",
}


def leaks_in(network: Network, leaks: LeakResiduals) -> str:
    flows = 1000 * leaks.leak_flows
    return (
        f"In {network.name}, {flows.shape[1]} sizes at each of {network.n_junctions} junctions "
        f"give leaks of {flows.min():.1f} to {flows.max():.1f} L/s."
    )


def one_leak(
    leaks: LeakResiduals, pair: SignaturePlacement, leak: int, drops: Floats, ratios: Floats
) -> pd.DataFrame:
    """What two sensors read of each size of one leak."""
    (other,) = set(pair.sensors) - {pair.projection}
    flows = 1000 * leaks.leak_flows[0, :, leak]
    columns = {f"Leak at junction {leaks.junction_ids[leak]} (L/s)": flows.round(1)}
    for sensor, readings in zip(pair.sensors, drops.T, strict=True):
        columns[f"Residual at {sensor} (m)"] = readings.round(3)
    return pd.DataFrame(columns | {f"Ratio of {other} to {pair.projection}": ratios.round(4)})


def nearest_rival(leaks: LeakResiduals, pair: SignaturePlacement, leak: int) -> str:
    """Two sentences on the signature that lies nearest to this leak's."""
    (centres, *_), (radii, *_) = leak_signatures(leaks, pair)
    signatures = centres.ravel()
    gaps = np.nan_to_num(np.abs(signatures - signatures[leak]), nan=np.inf)
    gaps[leak] = np.inf
    rival = int(gaps.argmin())
    outcome = (
        "The two radii bridge the gap, so these leaks can be confused."
        if overlap_matrix(centres, radii)[leak, rival]
        else "The gap is wider than both radii together, so the sensors can tell these leaks apart."
    )
    return (
        f"The nearest other signature is that of junction {leaks.junction_ids[rival]}, at "
        f"{signatures[rival]:.4f} with the radius {radii[rival]:.4f}. {outcome}"
    )


def beside_paper(table: pd.DataFrame, junctions: bool) -> pd.DataFrame:
    """One of Tables 1 to 6, without the searches that the paper does not have."""
    places = {"nodes": "Junctions, ours", "nodes paper": "Junctions, paper"} if junctions else {}
    headings = {
        "sensors": "Sensors",
        "method": "Search",
        **places,
        "overlaps": "Overlaps, ours",
        "overlaps paper": "Overlaps, paper",
        **_LOCATED,
        "efficiency paper": "Located, paper (%)",
    }
    rows = table[~table.method.isin([OUR_PSO, RANDOM])]
    return rows[list(headings)].rename(columns=headings)


def overlaps_by_search(spread: pd.DataFrame) -> pd.DataFrame:
    """A row for each search, and a column for each number of sensors."""
    columns = {"Evaluations": spread.groupby("method", sort=False).evaluations.mean().round()}
    for n, rows in spread.set_index("method").groupby("sensors"):
        shown = [f"{row.mean:g} ({row.fewest:g} to {row.most:g})" for row in rows.itertuples()]
        columns[f"Overlaps, {n} sensors"] = pd.Series(shown, rows.index)
    return pd.DataFrame(columns).rename_axis("Search")
