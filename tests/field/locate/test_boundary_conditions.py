"""Sources that stand elsewhere than in the model."""

import re

import numpy as np
import pytest

import leaklab

LEAK = {"J70": 0.005}
SWING = 3 * np.sin(np.arange(24) / 2.5)  # m


def pressures(day):
    return day.filter(regex="^J")


def metres_higher(note):
    metres, way = re.search(r"([\d.]+) m (higher|lower)", note).groups()
    return float(metres) * (1 if way == "higher" else -1)


def assert_finds_the_leak(found):
    assert found.explained and "J70" in found.search_area and len(found.search_area) < 15
    assert found.candidates.flow_lps[0] == pytest.approx(5, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("rise", [8, -8])
def test_a_source_that_always_stands_elsewhere_is_estimated(town, town_days, rise):
    before, calm, during = (
        pressures(town_days(day, leaks, 65 + rise))
        for day, leaks in (("2025-03-04", {}), ("2025-03-11", {}), ("2025-03-11", LEAK))
    )
    found = leaklab.locate(town, during, before)
    assert_finds_the_leak(found)
    assert "the source Source" in found.notes[0]
    assert metres_higher(found.notes[0]) == pytest.approx(rise, abs=0.3)
    assert not leaklab.locate(town, calm, before).leak_detected
    assert not leaklab.locate(town, calm).leak_detected


def test_a_source_that_rose_since_the_baseline_hides_no_leak(town, town_days):
    before, during = town_days("2025-03-04"), town_days("2025-03-11", LEAK, 73)
    found = leaklab.locate(town, pressures(during), pressures(before))
    assert_finds_the_leak(found)
    assert metres_higher(found.notes[0]) == pytest.approx(8, abs=0.6)


def test_the_inflow_tells_a_fallen_source_from_a_burst(town, town_days):
    before, after = town_days("2025-03-04"), town_days("2025-03-11", head=60)
    assert not leaklab.locate(town, pressures(after), pressures(before)).explained
    found = leaklab.locate(town, after.drop(columns="Source"), before.drop(columns="Source"))
    assert found.explained and not found.leak_detected


@pytest.mark.slow
@pytest.mark.parametrize("head", [64.7, 62 + SWING, 73 + SWING], ids=["near", "lower", "higher"])
def test_a_measured_head_is_followed(town, town_days, head):
    before, calm, during = (
        day.drop(columns="Feed (L/s)")
        for day in (
            town_days("2025-03-04", head=65 - SWING),
            town_days("2025-03-11", head=head),
            town_days("2025-03-11", LEAK, head),
        )
    )
    found = leaklab.locate(town, during, before)
    assert_finds_the_leak(found)
    assert "Source" in found.sensors
    found = leaklab.locate(town, calm, before)
    assert found.explained and not found.leak_detected


def test_a_depth_of_water_is_not_taken_for_a_head(town, town_days):
    before, during = town_days("2025-03-04"), town_days("2025-03-11", LEAK)
    found = leaklab.locate(town, during.assign(Source=3.2), before.assign(Source=3.1))
    assert_finds_the_leak(found)
    assert "Source is left out" in found.notes[0] and "Source" not in found.sensors


def test_absolute_pressures_are_named_as_a_likely_cause(town, town_days):
    before, during = town_days("2025-03-04"), town_days("2025-03-11", LEAK)
    found = leaklab.locate(town, pressures(during) + 10.33, pressures(before) + 10.33)
    assert_finds_the_leak(found)
    assert "Absolute pressures" in found.notes[0]
