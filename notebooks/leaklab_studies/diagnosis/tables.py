"""The diagnosis study's counts, in words and shares."""

from collections.abc import Mapping, Sequence

import pandas as pd
from scipy.stats import binomtest

from leaklab_studies.diagnosis.experiment import summarise

_SHARES = {
    "Detectable faults found": ("detectable and found", "detectable"),
    "Cases with a false fault": ("cases with a false fault", "cases"),
    "Cases left unexplained": ("unexplained", "cases"),
    "Positions within their interval": ("position in interval", "found"),
    "Sizes within their interval": ("size in interval", "found"),
}


def counts_by(column: str, by_case: pd.DataFrame, by_fault: pd.DataFrame) -> pd.DataFrame:
    """`summarise` for each value of a column of both tables, and for all."""
    rows = {
        name: summarise(own, by_fault[by_fault[column] == name])
        for name, own in by_case.groupby(column, sort=False)
    }
    return counts_table(rows | {"all": summarise(by_case, by_fault)}, column)


def counts_table(rows: Mapping[str, Mapping[str, float]], name: str) -> pd.DataFrame:
    """Results of `summarise`, a row each."""
    return pd.DataFrame.from_dict(dict(rows), orient="index").round().rename_axis(name)


def in_words(counts: pd.DataFrame, heading: str) -> pd.DataFrame:
    """A table of counts with cells such as "5 of 6"."""
    columns = {
        words: [f"{hits} of {tries}" for hits, tries in counts[list(pair)].to_numpy()]
        for words, pair in list(_SHARES.items())[:4]
        if pair[1] in counts
    }
    names = {heading: [name[:1].upper() + name[1:] for name in counts.index]}
    errors = {"Median error of position (m)": counts["median error (m)"].to_numpy()}
    return pd.DataFrame(names | columns | errors)


def shares(total: Mapping[str, float]) -> pd.DataFrame:
    """Each share of one result of `summarise`, with its exact 95 % confidence interval."""
    rows = []
    for words, pair in _SHARES.items():
        hits, tries = (int(total[key]) for key in pair)
        low, high = binomtest(hits, tries).proportion_ci() if tries else (0, 1)
        percent = round(100 * hits / tries, 1) if tries else float("nan")
        rows.append((words, f"{hits} of {tries}", percent, f"{100 * low:.0f} to {100 * high:.0f}"))
    return pd.DataFrame(rows, columns=["Measure", "Count", "Share (%)", "95 % confidence (%)"])


def outcomes_in_words(
    judged: Sequence[Mapping[str, object]], signals: Sequence[float]
) -> list[str]:
    """For each row of `judge`, what became of the fault, and its signal in brackets."""
    words = []
    for row, signal in zip(judged, signals, strict=True):
        verdict = f"found, {row['error']:.0f} m off" if row["found"] else "not found"
        verdict = "an alternative" if row["named"] else verdict
        words.append(f"{verdict} ({float(f'{signal:.2g}'):.0f})")
    return words
