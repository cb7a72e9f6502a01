"""The paper's tests and tables, as we read them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.files import PUBLISHED_DATA
from leaklab.transient import prepare
from leaklab.transient.inversion import Search, match_faults, observe
from leaklab.transient.inversion.space import fault_rows
from leaklab_studies.lin.trials import SearchTrial, run_trials
from leaklab_studies.lin2019.experiment import (
    FAULTS_A,
    FAULTS_B,
    Interpretation,
    printed_faults,
)
from leaklab_studies.lin2019.steady import orifice_flows
from leaklab_studies.lin2019.tables import found_in_table5
from leaklab_studies.lin2019.verdicts import check_parameters


@pytest.fixture(scope="module")
def network():
    return load_network("lin2019_a")


def published(name):
    return pd.read_csv(PUBLISHED_DATA / "lin2019" / f"{name}.csv", comment="#")


@pytest.mark.parametrize("case", [1, 2, 3])
def test_table_8_lies_within_a_grid_point_of_the_truth_once_converted(case):
    large, table8 = load_network("lin2019_b"), published("table8")
    found = printed_faults(large, table8[table8.case == case])
    assert match_faults(large, FAULTS_B, found).recovered.all()


def test_table_5_is_counted_as_the_paper_describes_it(network):
    found = found_in_table5(network, FAULTS_A, published("table5"))
    assert found.tolist() == [0, 0, 3, 3, 0, 2, 3, 3, 3, 3, 3, 3]


def test_the_fitted_closure_gives_the_heads_of_figure_4(network):
    heads = observe(prepare(network, Interpretation().test_a(0.01))).N8
    assert (heads.min(), heads.max()) == pytest.approx((20, 140), abs=5)


def test_the_leak_passes_what_the_inflow_leaves_over(network):
    flows = orifice_flows(prepare(network, Interpretation().test_a(0.1)))
    assert flows == pytest.approx([400 - 390], abs=1)


@pytest.mark.parametrize("narrow", [False, True])
def test_the_truth_lies_in_the_space_that_is_searched(network, narrow):
    interpretation = Interpretation(narrow=narrow)
    model = prepare(network, interpretation.test_a(0.1))
    closed = (1 - 0.056 / (np.pi / 4 * 0.3**2)) / 0.95
    hole = np.sqrt(2.5e-4 / (0.05 * np.pi / 4 * 0.3**2))
    leak, blockage = [10.5 / 11, 30.5 / 126, hole], [9.5 / 11, 90.5 / 110.5, closed]
    genes = np.array([[*leak, *blockage, 0.5 / 11, 72.5 / 93, 0.2 / 0.7, 8.5 / 31]])
    rows = fault_rows(model, interpretation.sought(1, 1, 1), model.pipes, genes)[0]
    assert rows == pytest.approx(model.encode(model.test.faults))


def test_a_narrow_reach_of_the_wrong_bore_is_not_found(network):
    narrow = Interpretation(narrow=True).faults(FAULTS_A)[1]
    found = [match_faults(network, [narrow], [replace(narrow, area=a)]) for a in (0.055, 0.03)]
    assert [matches.recovered[0] for matches in found] == [True, False]


@pytest.mark.slow
def test_trials_keep_their_order_and_a_control_has_the_same_budget(network):
    search = Search("PEPSO", 5, 19, exact_fit=0, unordered_pipes=True)
    long = SearchTrial(
        network, Interpretation().test_a(0.1), Interpretation().sought(1, 1, 1), search
    )
    short = replace(long, search=replace(search, iterations=1))
    outcomes = run_trials({"short": short, "long": long, "control": long.control()})
    spent = {name: outcome.inversion.search.evaluations for name, outcome in outcomes.items()}
    assert list(spent.items()) == [("short", 10), ("long", 100), ("control", 85)]


class Ones(dict):
    def __missing__(self, name):
        return None if name.startswith("own_") else 1


def test_a_network_is_the_papers_by_name_unless_a_parameter_says_otherwise():
    values = Ones(populations=[10], network_a="lin2019_a", network_b="mine.inp")
    setting = check_parameters(values)
    assert (setting.own_a, setting.own_b) == (True, False)
    setting = check_parameters(Ones(values, own_network_a=False, own_network_b=True))
    assert (setting.own_a, setting.own_b) == (False, True)


@pytest.mark.parametrize("bad", [{"populations": []}, {"tries": 0}, {"exact_fit": -1}])
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        check_parameters(Ones({"populations": [10]} | bad))
