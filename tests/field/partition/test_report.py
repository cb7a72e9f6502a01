"""What `partition` tells its user, while it runs and afterwards."""

import io
import threading
import time
from functools import partial

import pytest

import leaklab
from leaklab.parallel import mapping
from leaklab_field.partition import heartbeat


@pytest.fixture(scope="module")
def design():
    return leaklab.partition(leaklab.example("town.inp"), 20, districts=3, feeds=2, effort=0.2)


@pytest.mark.slow
def test_valves_that_do_not_restore_supply_say_so(design):
    table = design.emergency_table
    dry = table[table.lowest_pressure_m < 0]
    assert set(dry.supply) == {"not restored"}
    assert set(table.supply[table.lowest_pressure_m.between(0, 14)]) <= {"low pressure"}
    (warning,) = (line for line in str(design).splitlines() if "not restore supply" in line)
    assert all(f"{link} (-" in warning for link in dry.failed_link)


@pytest.mark.slow
def test_the_main_table_names_each_districts_meters_and_valves(design):
    links = design.boundary_table
    for number, row in design._table().fillna("").iterrows():
        edge = links[(links.from_district == number) | (links.to_district == number)]
        assert row.meters == ", ".join(edge.index[edge.device == "meter"])
        assert row.closed_valves == ", ".join(edge.index[edge.device == "valve"])


@pytest.mark.slow
def test_one_district_has_no_devices_to_name():
    whole = leaklab.partition(leaklab.example("town.inp"), 20, districts=1, effort=0.05)
    assert whole._table()[["meters", "closed_valves"]].isna().all(axis=None)


@pytest.mark.parametrize(("mode", "is_logged"), [("lines", True), ("bar", False)])
def test_a_step_without_progress_of_its_own_is_named_in_a_log(monkeypatch, mode, is_logged):
    monkeypatch.setenv("LEAKLAB_PROGRESS", mode)
    monkeypatch.setattr("sys.stderr", log := io.StringIO())
    monkeypatch.setattr(mapping, "_LOG_SECONDS", 0.02)
    monkeypatch.setattr(heartbeat, "_TICK", 0.005)
    meter = partial(mapping.progress_meter, quiet=0, disable=False)
    monkeypatch.setattr(heartbeat, "progress_meter", meter)
    with heartbeat.heartbeat() as announce:
        announce("repairing")
        time.sleep(0.3)
    assert (log.getvalue().count("partition: repairing [00:0") >= 2) == is_logged
    assert not any("tick" in thread.name for thread in threading.enumerate())
