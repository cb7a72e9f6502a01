"""The tables that only the study of Lin 2017 has."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from leaklab.transient import prepare
from leaklab_studies.lin.tables import significant
from leaklab_studies.lin.trials import TrialOutcome
from leaklab_studies.lin2017.experiment import Runs, located


def successes(groups: Mapping[tuple[str, str], Runs], *keys: str) -> pd.DataFrame:
    """A row for each group: how many of its runs succeed, and how many iterations those took."""
    rows = []
    for name, runs in groups.items():
        won = [run.inversion.search.iterations for run in runs if located(run)]
        lost = [run.inversion.search for run in runs if not located(run)]
        rows.append(
            dict(zip(keys, name, strict=True))
            | {
                "step_s": runs[0].trial.test.time_step,
                "runs": len(runs),
                "successes": len(won),
                "iterations_to_succeed": np.median(won) if won else np.nan,
                "iterations_of_failures": max((run.iterations for run in lost), default=np.nan),
                "misfit_of_failures_m2": np.median([r.value for r in lost]) if lost else np.nan,
            }
        )
    return significant(pd.DataFrame(rows), 2)


def prediction_errors(runs: Mapping[tuple[int, str, str], TrialOutcome]) -> pd.DataFrame:
    """Table 6, by scenario, case and interpretation. `sound_see_m` is the error with no leak."""
    rows = []
    for (scenario, case, interpretation), run in runs.items():
        observed, model = run.trial.observed(), prepare(run.trial.network, run.trial.test)
        sound = observed.to_numpy() - model.trace(times=observed.index)
        rows.append(
            {
                "scenario": scenario,
                "case": case,
                "reading": interpretation,
                "step_s": model.time_step,
                "noise_m": run.trial.noise,
                "me_m": round(run.inversion.mean_error, 5) + 0.0,
                "see_m": round(run.inversion.standard_error, 5),
                "sound_see_m": np.sqrt(np.mean(sound**2)),
            }
        )
    return significant(pd.DataFrame(rows).sort_values(["scenario", "case"], kind="stable"), 2)


def best_pulses_in_words(table4: pd.DataFrame) -> pd.DataFrame:
    """Our best pulse at each node beside the paper's, and the energies of both."""

    def pulses(y: str, z: str) -> list[str]:
        return [f"{y:g} s, {z:g} m³/min" for y, z in zip(table4[y], table4[z], strict=True)]

    columns = {
        "Paper's best pulse": pulses("y_s_paper", "z_m3_min_paper"),
        "Its energy, paper": table4.energy_paper,
        "Its energy, ours": table4.printed_pulse,
        "Our best pulse": pulses("y_s", "z_m3_min"),
        "Its energy": table4.energy,
    }
    return pd.DataFrame(columns).rename_axis("Node")
