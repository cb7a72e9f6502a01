"""The tables that only the study of Lin and Yeh 2019 has, and their summaries in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from leaklab.network import Network
from leaklab.transient import Fault
from leaklab.transient.inversion import match_faults
from leaklab_studies.lin.tables import (
    beside_paper,
    describe,
    fault_names,
    fault_table,
    run_table,
    significant,
)
from leaklab_studies.lin.trials import TrialOutcome, compare_searches
from leaklab_studies.lin2019.experiment import LABELS, printed_faults

# The prefix of each fault's columns in Table 5, and the node from which the paper measures it.
_TABLE5_ENDS = {"L1": ("leak", "N3"), "B1": ("blockage", "N9"), "D1": ("reach", "N2")}


def search_table(outcomes: Mapping[Any, TrialOutcome], *keys: str) -> pd.DataFrame:
    """`run_table`, with how many faults each run found and whether that is all of them."""
    return run_table(outcomes, *keys).assign(
        faults_found=[int(outcome.matches.recovered.sum()) for outcome in outcomes.values()],
        success=[outcome.success for outcome in outcomes.values()],
    )


def found_in_table5(network: Network, truth: Sequence[Fault], table5: pd.DataFrame) -> pd.Series:
    """How many faults each run of the paper's Table 5 found, by our rule."""
    counts = {}
    for run in table5.to_dict("records"):
        found = [
            {
                "fault": name,
                "measured_from": end,
                **{
                    column: run.get(f"{kind}_{column}", np.nan)
                    for column in ("pipe", "position_m", "cda_m2", "length_m", "wave_speed_m_s")
                },
            }
            for (name, (kind, end)), fault in zip(_TABLE5_ENDS.items(), truth, strict=True)
            if run[f"{kind}_pipe"] == fault.pipe
        ]
        faults = printed_faults(network, pd.DataFrame(found)) if found else []
        matches = match_faults(network, truth, faults)
        counts[run["population"], run["method"]] = int(matches.recovered.sum())
    return pd.Series(counts, name="faults_found_paper")


def beside_table8(cases: Mapping[int, TrialOutcome], table8: pd.DataFrame) -> pd.DataFrame:
    """Our faults and the paper's, both measured from each pipe's first node."""
    trial = next(iter(cases.values())).trial
    positions = [fault.position for fault in printed_faults(trial.network, table8)]
    theirs = table8.assign(position_m=positions).drop(columns="measured_from")
    ours = fault_table(cases, "case")
    true = dict(zip(fault_names(trial.test), trial.test.faults, strict=True))
    ours.insert(
        2, "truth", [f"{true[name].pipe} at {true[name].position:g} m" for name in ours.fault]
    )
    return beside_paper(ours, theirs, "case", "fault")


def table3(twins: Mapping[str, TrialOutcome], paper: pd.DataFrame) -> pd.DataFrame:
    """The faults of the laboratory twins, beside those that the paper found in the real rigs."""
    ours = fault_table(twins, "pipeline").drop(columns="recovered")
    theirs = paper.drop(columns=["segment", "error_percent"])
    return beside_paper(ours, theirs, "pipeline", "fault").assign(data="simulated twin")


def creep_fits(runs: Mapping[tuple[str, str], TrialOutcome]) -> pd.DataFrame:
    """For each pipeline and model: the faults found, and how well they and the true ones fit."""
    rows = [
        {
            "pipeline": pipeline,
            "model": model,
            "wave_speed_m_s": run.trial.test.wave_speed,
            "faults": len(run.matches),
            "faults_found": run.matches.recovered.sum(),
            "rms_error_m": np.sqrt(run.inversion.search.value / len(run.inversion.heads)),
            "rms_error_of_truth_m": np.sqrt(run.true_misfit / len(run.inversion.heads)),
            "data": "simulated twin",
        }
        for (pipeline, model), run in runs.items()
    ]
    return significant(pd.DataFrame(rows), 2)


def interpretations(records: pd.DataFrame, runs: Mapping[Any, TrialOutcome]) -> pd.DataFrame:
    """`records_a`, with the outcome of the runs, which are keyed by interpretation and round."""
    searched = search_table(runs, *LABELS, "round").groupby(LABELS)
    outcomes = searched.agg(
        runs=("success", "size"), successes=("success", "sum"), iterations=("iterations", "median")
    )
    return significant(records.join(outcomes), 2)


def table6(
    repeats: Mapping[float, Mapping[str, Sequence[TrialOutcome]]],
    equal_cost: int,
    paper: pd.DataFrame,
) -> pd.DataFrame:
    """`compare_searches` at each time step, beside the paper's means."""
    ours = {step: compare_searches(methods, equal_cost) for step, methods in repeats.items()}
    table = pd.concat(ours, names=["step_s"]).join(paper.add_suffix("_paper"), on="method")
    return significant(table, 2)


def table9(runs: Mapping[Any, TrialOutcome], paper: pd.DataFrame) -> pd.DataFrame:
    """The cost and the errors of each run on network B, beside the paper's errors."""
    ours = search_table(runs, "case").set_index("case").drop(columns="success")
    ours["me_m"] = [round(run.inversion.mean_error, 6) + 0.0 for run in runs.values()]
    ours["see_m"] = [run.inversion.standard_error for run in runs.values()]
    return significant(ours, 2).join(paper.add_suffix("_paper"))


def ageing_in_words(pipes: pd.DataFrame) -> pd.DataFrame:
    """From `steady.checked_pipes`: a row for each age, with the range of the paper's C."""
    ages = pipes.groupby("years")
    low, high = ages.c.min(), ages.c.max()
    columns = {
        "Pipes": ages.size(),
        "C, paper": low.astype(str).where(low == high, low.astype(str) + " to " + high.astype(str)),
        "C, in one step": ages.c_one_step.first(),
        "C, year by year": ages.c_yearly.first(),
    }
    return pd.DataFrame(columns).rename_axis("Age (years)")


def table5_in_words(table5: pd.DataFrame) -> pd.DataFrame:
    """A row for each search and a column for each population: the faults found."""
    found = table5.faults_found.astype(str)
    printed = table5.faults_found_paper.map(lambda n: "" if pd.isna(n) else f" (paper: {n:.0f})")
    cells = table5.assign(found=found + printed).drop_duplicates(["method", "population"])
    wide = cells.pivot(index="method", columns="population", values="found")
    wide.columns = pd.Index([f"Faults found with a population of {size}" for size in wide])
    return wide.rename_axis("Search")


def table8_in_words(cases: Mapping[int, TrialOutcome], table8: pd.DataFrame) -> pd.DataFrame:
    """A row for each fault: how far along the pipes our answer and the paper's are from it."""
    trial = next(iter(cases.values())).trial
    network, truth = trial.network, trial.test.faults
    summary = pd.DataFrame({"Fault": fault_names(trial.test)})
    summary["Truth"] = [describe(network, fault) for fault in truth]
    for case, outcome in cases.items():
        theirs = match_faults(network, truth, printed_faults(network, table8[table8.case == case]))
        summary[f"Case {case}: off by (m)"] = [
            f"{ours:,.0f} (paper: {printed:,.0f})"
            for ours, printed in zip(outcome.matches.distance, theirs.distance, strict=True)
        ]
    return summary


def printed_errors_in_words(errors: pd.DataFrame, printed: pd.Series) -> pd.DataFrame:
    """From `printed_errors`: a row for each case, with its range over interpretations."""
    columns = {
        "Case": printed.index,
        "SEE, paper (m)": printed.to_numpy(),
        "Least in our record (m)": significant(errors, 2).min().to_numpy(),
        "Most in our record (m)": significant(errors, 2).max().to_numpy(),
    }
    return pd.DataFrame(columns)
