"""The simulated field holds the burst that it admits to."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import leaklab
from leaklab.network.epanet import package_folder
from leaklab.transient import Excitation, Leak, TransientTest


@pytest.fixture(scope="module")
def town():
    return leaklab.read_network(leaklab.example("town.inp"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_record_steps_at_the_burst_by_its_flow(town, seed):
    """Against the same field without the burst, whose demands are the same."""
    field = leaklab.simulated_field(town, seed=seed)
    more = field.record(["J20"]) - replace(field, flow_lps=0.0).record(["J20"])
    assert more[more.index < field.start].abs().max().max() == 0
    midnights = more["Feed (L/s)"][field.start :].at_time("00:00")
    assert midnights.mean() == pytest.approx(field.flow_lps, rel=0.05)


def test_the_trace_is_nearer_to_the_stated_leak_than_to_none_or_to_one_elsewhere(town):
    field = leaklab.simulated_field(town)
    first = town.node_ids[town.link_nodes[town.link_index(field.pipe), 0]]
    closure = Excitation(first, cda=[(0.1, 1e-4), (0.15, 0)])
    test = TransientTest(
        wave_speed=1000, duration=0.4, time_step=0.002, excitation=closure, sensors=first
    )
    trace = field.trace(test)

    def misfit(*positions):
        leaks = [Leak(field.pipe, at, field.flow_lps / 1000 / 30) for at in positions]
        return np.std(
            leaklab.simulate(town, replace(test, faults=leaks)).heads.values - trace.values
        )

    assert misfit(field.position) < min(misfit(), misfit((field.position + 75) % 150)) / 2
    pd.testing.assert_frame_equal(field.trace(test), trace)


@pytest.mark.slow
def test_a_network_in_feet_logs_its_tanks_and_pumps():
    net3 = package_folder("wntr") / "library/networks/Net3.inp"
    record = leaklab.simulated_field(net3).record(["123"])
    assert {"123", "1", "2", "3", "10 (L/s)", "335 (L/s)"} <= set(record)
    assert 30 < record["123"].mean() < 60  # m; the model has 47


def test_an_unknown_sensor_is_refused(town):
    with pytest.raises(leaklab.InputError, match="no node 'J200'"):
        leaklab.simulated_field(town).record(["J200"])
