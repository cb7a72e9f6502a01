"""The tables of the Soldevila notebook, each followed by the summary that is shown of it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from leaklab.arrays import Floats, Integers
from leaklab.sensors.bayes import LeakData
from leaklab_studies.soldevila2018.experiment import (
    WRAPPER_AGAIN,
    NetworkCase,
    Sensors,
    paired_difference,
)

Paper = Mapping[int, pd.DataFrame]  # its tables, by number

# The search behind each of the paper's tables.
METHODS = {4: "exhaustive", 5: "wrapper", 6: "hybrid", 7: "wrapper", 8: "hybrid"}

INTERPRETATION_HEADINGS = {
    "data": "Data",
    "best_sensors": "Best sensors",
    "test_atd": "Test ATD (pipes)",
}
LOCATOR_HEADINGS = {
    "layout": "Layout",
    "bayes_atd": "Classifier, one hour (ATD in pipes)",
    "signature_atd": "Signatures, one hour",
    "bayes_atd_24_h": "Classifier, 24 hours",
    "signature_atd_24_h": "Signatures, 24 hours",
    "signature_atd_on_exact_data": "Signatures, exact data",
}
_ATD = ("ATD (pipes)", "+.2f")
_MEASURES = {
    "test_atd": _ATD,
    "atd": _ATD,
    "evaluations": ("evaluations", "+.0f"),
    "seconds": ("time (s)", "+,.0f"),
}


def one_reading(sensors: Sensors, reading: Floats) -> str:
    inflow, *residuals = reading
    seen = (f"{r:+.3f} m at junction {at}" for r, at in zip(residuals, sensors, strict=True))
    return f"The inflow is {1000 * inflow:,.0f} L/s, and the residuals are {' and '.join(seen)}."


def likeliest(data: LeakData, leak: int, junctions: Integers, chances: Floats) -> pd.DataFrame:
    columns = {
        "Junction": [data.network.junction_ids[junction] for junction in junctions],
        "Probability (%)": (100 * chances[junctions]).round(1),
        "Pipes from the true leak": data.hops[leak, junctions],
    }
    return pd.DataFrame(columns)


def beside_paper(case: NetworkCase, number: int, paper: Paper) -> pd.DataFrame:
    """One of Tables 4 to 8."""
    ours = _joined(case.first_runs(METHODS[number])).set_index("data_set")
    theirs = paper[number].set_index("data_set").add_prefix("paper_")
    kept = ["candidates"] if METHODS[number] == "hybrid" else []
    table = ours[["sensors", *kept, "evaluations", "test_atd"]].join(theirs)
    means = table.mean(numeric_only=True).to_frame("mean").T
    return pd.concat([table, means]).rename_axis("data_set").round(2)


def beside_paper_summary(case: NetworkCase, numbers: Sequence[int], paper: Paper) -> pd.DataFrame:
    """Some of Tables 4 to 8, a column each. Junctions are named only on the paper's network."""
    columns = {}
    for number in numbers:
        ours, theirs = case.first_runs(METHODS[number]), paper[number]
        sensors = {
            "Most frequent sensors, ours": _commonest(ours.sensors.map(" ".join)),
            "Most frequent sensors, paper": _commonest(theirs.sensors),
        }
        filtered = "candidates" in theirs
        columns[f"{METHODS[number].capitalize()} (Table {number})"] = {
            "Test ATD, ours (pipes)": _mean_and_range(ours.test_atd),
            "Test ATD, paper (pipes)": _mean_and_range(theirs.atd),
            **(sensors if case.own else {}),
            "Junctions searched, ours": f"{ours.candidates.mean():.0f}" if filtered else "all",
            "Junctions searched, paper": f"{theirs.candidates.mean():.0f}" if filtered else "all",
            "Evaluations, ours": f"{ours.evaluations.mean():,.0f}",
            "Time, paper (s)": f"{theirs.seconds.mean():,.0f}",
        }
    return pd.DataFrame(columns).rename_axis("Over the data sets")


def chosen_runs(small: NetworkCase, large: NetworkCase) -> dict[tuple[int, str], pd.Series]:
    """The run that each rule keeps, by the paper's table and the rule."""
    runs = {}
    for number, method in METHODS.items():
        case = small if number <= 6 else large
        runs[number, "test"] = case.chosen_on_test(method)
        runs[number, "validation"] = case.chosen_on_validation(method)
    return runs


def final_choices(runs: Mapping[tuple[int, str], pd.Series]) -> pd.DataFrame:
    table = pd.DataFrame(runs).T.infer_objects().rename_axis(["table", "chosen_on"])
    return _joined(table)[["method", "data_set", "sensors", "test_atd"]].round(2)


def final_choices_summary(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the paper's tables, with the two rules side by side."""
    columns = {"Search": table.method.xs("test", level="chosen_on")}
    for rule in ("test", "validation"):
        rows = table.xs(rule, level="chosen_on")
        columns[f"Chosen on {rule} data"] = rows.sensors
        columns[f"Test ATD of the {rule} choice (pipes)"] = rows.test_atd
    return pd.DataFrame(columns).rename_axis("Table")


def all_runs(cases: Sequence[NetworkCase]) -> pd.DataFrame:
    """Every run, without its seconds."""
    runs = pd.concat(_joined(case.trials).assign(network=case.network.name) for case in cases)
    return runs.drop(columns=["seconds", "filter_seconds"]).set_index("network").round(4)


def mean_seconds(small: NetworkCase, large: NetworkCase) -> dict[str, float]:
    """Of one run of each search, and of the filter."""
    steps = {}
    for name, case in {"small": small, "large": large}.items():
        for method, seconds in case.trials.groupby("method").seconds.mean().items():
            steps[f"{name}: {method}, mean of a run"] = seconds
        steps[f"{name}: filter"] = case.first_runs("hybrid").filter_seconds.mean()
    return steps


def differences(cases: Sequence[NetworkCase], paper: Paper) -> pd.DataFrame:
    """Each search against the wrapper alone, in our runs and in the paper's."""
    ours = [("evaluations", "hybrid")]
    ours += [("test_atd", method) for method in ("hybrid", "forward", "random", WRAPPER_AGAIN)]
    theirs = [("seconds", "hybrid"), ("atd", "hybrid")]
    sources = [(case.network.name, case.trials, ours) for case in cases]
    sources += [(f"Tables {n} and {n + 1}", printed_runs(paper, n, n + 1), theirs) for n in (5, 7)]
    rows = []
    for source, runs, contrasts in sources:
        for column, method in contrasts:
            gap = paired_difference(runs, column, method, "wrapper")
            finding = "could be chance"
            if gap.high < 0:
                finding = "lower"
            elif gap.low > 0:
                finding = "higher"
            rows.append((source, method, column, *gap, finding))
    columns = ["source", "method", "measure", "difference", "low", "high", "finding"]
    return pd.DataFrame(rows, columns=columns).round(3)


def differences_summary(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each search and measure, and a column for each network or pair of tables."""
    columns: dict[str, dict[str, str]] = defaultdict(dict)
    for row in table.itertuples():
        measure, style = _MEASURES[row.measure]
        gap = f"{row.difference:{style}} ({row.low:{style}} to {row.high:{style}})"
        columns[row.source][f"{row.method.capitalize()}: {measure}"] = f"{gap}, {row.finding}"
    return pd.DataFrame(columns).rename_axis("Difference from the wrapper")


def printed_runs(paper: Paper, *numbers: int) -> pd.DataFrame:
    """Some of the paper's tables, laid out as our trials are."""
    return pd.concat(paper[number].assign(method=METHODS[number]) for number in numbers)


def _joined(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(sensors=runs.sensors.map(" ".join))


def _mean_and_range(values: pd.Series) -> str:
    return f"{values.mean():.2f}, from {values.min():.2f} to {values.max():.2f}"


def _commonest(sensors: pd.Series) -> str:
    first, *_ = sensors.mode()
    count = (sensors == first).sum()
    return f"{first} ({count} of {len(sensors)})" if count > 1 else "all differ"
