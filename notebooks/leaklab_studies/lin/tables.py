"""Tables of the searches' outcomes, as they are kept and as a notebook shows them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from leaklab.network import Network
from leaklab.report.tables import flatten
from leaklab.transient import Deterioration, Fault, TransientTest
from leaklab_studies.lin.trials import Matched, TrialOutcome

_HEADINGS = {
    "network": "Network",
    "scenario": "Scenario",
    "case": "Case",
    "node": "Test at",
    "pipeline": "Rig",
    "reading": "Reading",
    "model": "Model",
    "method": "Search",
    "fault": "Fault",
    "step_s": "Time step (s)",
    "runs": "Runs",
    "successes": "Successes",
    "iterations": "Iterations",
    "iterations_paper": "Iterations, paper",
    "iterations_to_succeed": "Iterations of a success (median)",
    "misfit_of_failures_m2": "Misfit of a failure (median, m²)",
    "evaluations": "Evaluations",
    "misfit_m2": "Misfit (m²)",
    "ended_by": "Ended by",
    "me_m": "ME (m)",
    "me_m_paper": "ME, paper (m)",
    "see_m": "SEE (m)",
    "see_m_paper": "SEE, paper (m)",
}


def significant(table: pd.DataFrame, digits: int = 3) -> pd.DataFrame:
    """Round to `digits` significant digits, but keep every digit before the decimal point."""

    def rounded(cell: Any) -> Any:
        if not isinstance(cell, float):
            return cell
        return float(f"{cell:.0f}" if abs(cell) >= 10**digits else f"{cell:.{digits}g}")

    return table.map(rounded)


def fault_names(test: TransientTest) -> list[str]:
    """L1, L2, B1, D1 and so on, as the papers call them."""
    kinds = [fault.kind for fault in test.faults]
    return [f"{kind[0].upper()}{kinds[: n + 1].count(kind)}" for n, kind in enumerate(kinds)]


def fault_table(outcomes: Mapping[Any, TrialOutcome | Matched], *keys: str) -> pd.DataFrame:
    """A row for each run and true fault, with what was found for it. `keys` name the runs' keys."""
    parts = {
        key: outcome.matches.set_axis(fault_names(outcome.trial.test))
        for key, outcome in outcomes.items()
    }
    table = pd.concat(parts, names=[*keys, "fault"]).drop(columns=["kind", "size_error"])
    table = table.round(dict.fromkeys(["position", "length", "distance"], 0))
    reaches = table["length"].notna()
    table.insert(2, "cda_m2", table["size"].mask(reaches))
    table.insert(3, "wave_speed_m_s", table.pop("size").where(reaches))
    units = {"position": "position_m", "length": "length_m", "distance": "off_by_m"}
    return significant(table.rename(columns=units).dropna(axis="columns", how="all")).reset_index()


def run_table(outcomes: Mapping[Any, TrialOutcome], *keys: str) -> pd.DataFrame:
    """A row for each run: its grid, its cost, its misfit and why it ended."""
    rows = [
        {
            **dict(zip(keys, key if len(keys) > 1 else [key], strict=True)),
            "step_s": outcome.trial.test.time_step,
            "iterations": outcome.inversion.search.iterations,
            "evaluations": outcome.inversion.search.evaluations,
            "misfit_m2": outcome.inversion.search.value,
            "ended_by": outcome.inversion.ending,
        }
        for key, outcome in outcomes.items()
    ]
    return significant(pd.DataFrame(rows), 2)


def beside_paper(ours: pd.DataFrame, theirs: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """Join the paper's rows to ours. A column of theirs that we have too ends in `_paper`."""
    return ours.merge(theirs, on=list(keys), suffixes=("", "_paper"))


def worded(table: pd.DataFrame, **headings: str | None) -> pd.DataFrame:
    """Select and rename the columns that have a usual or given heading. None hides a column."""
    flat = flatten(table)
    words = {name: word for name, word in (_HEADINGS | headings).items() if word}
    return flat[[name for name in flat if name in words]].rename(columns=words)


def describe(network: Network, fault: Fault) -> str:
    """Where a fault is, from which end of its pipe, and how severe it is."""
    if isinstance(fault, Deterioration):
        return _in_words(network, fault.pipe, fault.position, fault.wave_speed, fault.length)
    return _in_words(network, fault.pipe, fault.position, fault.cda)


def faults_in_words(
    outcomes: Mapping[Any, TrialOutcome | Matched], *keys: str, paper: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A row for each run and true fault: the truth, our answer and, if given, the paper's.

    `paper` has the columns `keys`, `fault`, `pipe`, `position_m` and `cda_m2`.
    """
    rows = []
    for key, outcome in outcomes.items():
        network, test = outcome.trial.network, outcome.trial.test
        named = dict(zip(keys, key if len(keys) > 1 else [key], strict=True))
        matches = outcome.matches[["pipe", "position", "size", "length"]].to_dict("records")
        for name, true, match in zip(fault_names(test), test.faults, matches, strict=True):
            ours = _in_words(network, *match.values())
            rows.append(named | {"fault": name, "truth": describe(network, true), "ours": ours})
            if paper is not None:
                theirs = paper.set_index([*keys, "fault"]).loc[(*named.values(), name)]
                rows[-1]["paper"] = _in_words(network, *theirs[["pipe", "position_m", "cda_m2"]])
    return worded(pd.DataFrame(rows), truth="Truth", ours="Ours", paper="Paper")


def _in_words(
    network: Network, pipe: Any, position: float, size: float, length: float = np.nan
) -> str:
    """`size` is a wave speed in m/s if there is a `length`, and else CdA in m²."""
    if np.isnan(size):
        return "not reported"
    if not np.isnan(length):
        severity = f"{length:.0f} m at {size:.0f} m/s"
    else:
        severity = f"{size:.3g} m²" if size >= 0.01 else f"{1e4 * size:.3g} cm²"
    if pd.isna(pipe):
        return f"at a junction: {severity}"
    first = network.node_ids[network.link_nodes[network.link_index(pipe), 0]]
    return f"{'Pipe ' if pipe.isdigit() else ''}{pipe}, {position:.0f} m from {first}: {severity}"
