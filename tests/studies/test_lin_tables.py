"""How the two Lin studies put their results in words."""

from dataclasses import replace

import pandas as pd

from leaklab.datasets import load_network
from leaklab.transient import Leak
from leaklab.transient.inversion import Search, match_faults
from leaklab_studies.lin.tables import faults_in_words, worded
from leaklab_studies.lin.trials import SearchTrial, TrialOutcome
from leaklab_studies.lin2019.experiment import FAULTS_A, Interpretation
from leaklab_studies.lin2019.tables import table5_in_words


def test_a_fault_is_placed_from_a_named_node_or_said_to_be_missing():
    network = load_network("lin2019_a")
    trial = SearchTrial(
        network, Interpretation().test_a(0.1), Interpretation().sought(1, 1, 1), Search()
    )
    found = [Leak(node="N3", cda=2e-4), replace(FAULTS_A[2], position=700)]
    run = TrialOutcome(trial, None, match_faults(network, FAULTS_A, found), 0, 0)
    table = faults_in_words({"PEOS": run}, "method")
    assert list(table) == ["Search", "Fault", "Truth", "Ours"]
    assert table.Truth[1] == "P10, 900 m from N8: 0.056 m²"
    assert table.Ours.tolist() == [
        "at a junction: 2 cm²",
        "not reported",
        "P1, 700 m from N1: 80 m at 800 m/s",
    ]


def test_only_columns_with_a_heading_in_words_are_shown():
    table = pd.DataFrame({"method": ["PEOS"], "step_s": 0.01, "flow": 1, "other": 2})
    shown = worded(table.set_index("method"), flow="Flow (L/s)", step_s=None)
    assert list(shown) == ["Search", "Flow (L/s)"]


def test_a_population_that_the_paper_lacks_has_only_our_count():
    columns = {"population": [10, 30], "faults_found": [1, 3], "faults_found_paper": [3, None]}
    cells = table5_in_words(pd.DataFrame(columns).assign(method="PEOS"))
    assert cells.loc["PEOS"].tolist() == ["1 (paper: 3)", "3"]
