import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.transient import Excitation, Leak, TransientTest, prepare
from leaklab.transient.inversion import Search, Sought, invert, observe
from leaklab.transient.inversion.inverse import mid_pipe_leaks
from leaklab.transient.inversion.space import fault_rows, leak_flows
from leaklab.transient.solver.layout import LENGTH, POSITION, SIZE

NETWORK = load_network("lin2017_a")
TEST = TransientTest(
    wave_speed=1000,
    duration=15,
    time_step=0.05,
    demands="fixed",
    excitation=Excitation("Valve", flow_lps=[(0, 80), (1, 0)]),
    sensors=["Valve"],
)
GENES = st.lists(st.floats(0, 1), min_size=13, max_size=13)


@pytest.fixture(scope="module")
def model():
    return prepare(NETWORK, TEST)


@given(GENES)
def test_faults_lie_on_the_grid_and_inside_their_pipes(model, genes):
    rows = fault_rows(model, Sought(2, 1, 1, spacing=30), model.pipes, np.array([genes]))[0]
    assert not (rows[:, [POSITION, LENGTH]] % 30).any()
    assert (rows[:, POSITION] + rows[:, LENGTH] <= NETWORK.lengths[rows[:, 1].astype(int)]).all()


def test_every_point_of_the_grid_is_equally_likely(model):
    genes = np.column_stack([np.zeros(110), (np.arange(110) + 0.5) / 110, np.ones(110)])
    rows = fault_rows(model, Sought(leaks=1, spacing=100), model.pipes, genes)
    assert rows[:, 0, POSITION].tolist() == np.repeat(np.arange(0, 1001, 100), 10).tolist()


@given(GENES)
def test_leaks_lose_the_metered_flow_and_keep_their_least_size(model, genes):
    free = Sought(2, 1, 1, least_cda=1e-5, narrowest_blockage=0.2)
    before, rows = (
        fault_rows(model, sought, model.pipes, np.array([genes]))
        for sought in (free, dataclasses.replace(free, leakage=0.02))
    )
    assert leak_flows(model, rows).sum() == pytest.approx(0.02, rel=1e-4)
    assert min(rows[0, :2, SIZE].min(), before[0, :2, SIZE].min()) >= 1e-5
    assert (rows[0, 2:] == before[0, 2:]).all()


def test_the_leakage_is_what_meters_at_the_source_would_show(model):
    leaks = model.encode([Leak("P6", 300, 2.5e-4), Leak("P3", 900, 4e-4)])
    steady = model.changed(sensors=["N2", "N4"]).trace(leaks, times=[0])[0]
    lengths, diameters = np.array([1000, 1250]), np.array([0.305, 0.405])  # P1 and P4
    supply = ((120 - steady) * 100**1.852 * diameters**4.871 / (10.667 * lengths)) ** (1 / 1.852)
    assert leak_flows(model, leaks[None]).sum() == pytest.approx(supply.sum() - 0.08, rel=0.01)


def test_the_screening_tries_one_leak_where_its_size_is_told(model):
    metered = mid_pipe_leaks(model, Sought(leaks=2, leakage=0.02))
    assert leak_flows(model, metered).ravel() == pytest.approx([0.02] * 8, rel=1e-4)
    told = mid_pipe_leaks(model, Sought(leaks=2, leakage=0.02, trial_cda=3e-4))
    assert told[:, 0, SIZE].tolist() == [3e-4] * 8


def test_a_metered_leak_on_the_grid_is_fitted_exactly(model):
    leak = Leak("P6", 450, 2.5e-4)
    heads = observe(prepare(NETWORK, dataclasses.replace(TEST, faults=[leak])))
    leakage = leak_flows(model, model.encode([leak])[None]).sum()
    sought, search = Sought(leaks=1, spacing=50, leakage=leakage), Search("LDOSOS", 10, 5)
    found = invert(NETWORK, TEST, heads, sought, np.random.default_rng(0), search)
    assert found.search.value < 1e-4
    assert (found.faults[0].pipe, found.faults[0].position) == ("P6", 450)


@pytest.mark.parametrize("name", ["spacing", "least_cda", "leakage", "trial_cda"])
@pytest.mark.parametrize("value", [-1, float("nan"), "ten"])
def test_bad_settings_are_named(name, value):
    with pytest.raises(InputError, match=name):
        Sought(leaks=1, **{name: value})


def test_settings_that_contradict_each_other_are_refused(model):
    with pytest.raises(InputError, match="at least one leak"):
        Sought(blockages=1, leakage=0.01)
    with pytest.raises(InputError, match="below the largest"):
        fault_rows(model, Sought(leaks=1, least_cda=1), model.pipes, np.ones((1, 3)))


def test_sizes_are_multiples_of_their_step(model):
    genes = np.random.default_rng(0).random((20, 6))
    sizes = fault_rows(model, Sought(leaks=2, cda_step=1e-5), model.pipes, genes)[..., SIZE]
    assert sizes / 1e-5 == pytest.approx(np.rint(sizes / 1e-5))


def test_remembering_candidates_changes_no_decision(model, monkeypatch):
    heads = observe(prepare(NETWORK, dataclasses.replace(TEST, faults=[Leak("P6", 420, 2e-4)])))
    sought = Sought(leaks=1, spacing=50, cda_step=1e-5)

    def history():
        rng = np.random.default_rng(0)
        return invert(NETWORK, TEST, heads, sought, rng, Search("LDSOS", 5, 30)).search.history

    remembered = history()
    monkeypatch.setattr("leaklab.transient.inversion.inverse.memoised", lambda scores: scores)
    assert remembered.tolist() == history().tolist()
