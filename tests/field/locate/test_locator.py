"""`locate_leak` on full EPANET simulations of a network that differs from its model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.network import distances
from leaklab.network.reader import parse_network
from leaklab_field.benchmark.campaigns import CampaignErrors, SimulatedCampaign
from leaklab_field.estimation.model import Instruments, simulate_extended_period, with_sections
from leaklab_field.locate.locator import locate_leak
from leaklab_field.locate.matching import Matcher, to_blocks
from leaklab_field.locate.windows import as_window

pytestmark = pytest.mark.slow

RECORDS = Path(__file__).resolve().parents[4] / "shared" / "reference" / "ltown"
SENSORS = ["J5", "J12", "J32", "J50", "J64", "J72", "J94"]
LEAK, FLOW = "J70", 0.005


def record(field, leak, flow, rng, sensors=SENSORS):
    days = field.record(field.network.node_index(leak), flow, rng)
    return [pd.DataFrame(day, field.times, field.network.junction_ids)[sensors] for day in days]


@pytest.fixture(scope="module")
def days(town):
    return record(
        SimulatedCampaign(town, CampaignErrors(), 900), LEAK, FLOW, np.random.default_rng(0)
    )


def missed_by(network, found, leak=LEAK):
    assert found.leak_detected
    best = network.node_index(found.candidates.node[0])
    return distances(network, [network.node_index(leak)])[0, best]


def test_finds_the_leak_and_its_flow(town, days):
    found = locate_leak(town, days[1], days[0])
    table = found.candidates
    assert missed_by(town, found) <= 150
    assert LEAK in found.search_area
    assert table.flow_lps[0] == pytest.approx(1000 * FLOW, rel=0.25)
    assert table.probability.sum() == pytest.approx(1, abs=1e-3)
    assert table.probability.is_monotonic_decreasing
    assert table.probability[table.in_search_area].sum() >= 0.899
    assert found.explained and not found.notes


def test_a_lower_source_or_swapped_columns_give_no_confident_place(town):
    before, during = record(
        SimulatedCampaign(town, CampaignErrors()), LEAK, 0.0, np.random.default_rng(2)
    )
    swapped = during.rename(columns={"J5": "J94", "J94": "J5"})
    for readings in (during - 3, swapped):
        assert not locate_leak(town, readings, before).explained


def test_without_a_baseline_it_says_so(town, days):
    found = locate_leak(town, days[1])
    assert missed_by(town, found) <= 450
    assert "weaker" in found.notes[0]


def test_leak_free_days_raise_no_alarm_and_areas_hold_the_leak(town):
    field, rng = SimulatedCampaign(town, CampaignErrors(daily_total=0.1)), np.random.default_rng(1)
    held = []
    for leak in rng.choice(town.junction_ids, 10):
        before, during = record(field, leak, 0.0, rng)
        calm = locate_leak(town, during, before)
        assert not calm.leak_detected and calm.candidates.empty
        before, during = record(field, leak, FLOW, rng)
        held.append(leak in locate_leak(town, during, before).search_area)
    assert sum(held) >= 7  # 99 % of samples of 10 do, if the areas are true to their 90 %


def test_the_same_readings_twice_or_a_rise_in_pressure_are_no_leak(town, days):
    assert not locate_leak(town, days[0], days[0]).leak_detected
    assert not locate_leak(town, days[0], days[1]).leak_detected


@pytest.mark.parametrize("rows", [slice(30, None), slice(40, 64), slice(None, None, 8)])
def test_windows_of_other_length_and_unknown_hour(town, days, rows):
    window = days[1].iloc[rows]
    window = window.set_axis(window.index - window.index[0])
    assert missed_by(town, locate_leak(town, window, days[0])) <= 300


def test_timestamps_equal_elapsed_time_and_a_wrong_clock_is_reported(town, days):
    def stamped(day, start):
        return day.set_axis(pd.Timestamp(start) + pd.to_timedelta(day.index, unit="s"))

    right = locate_leak(town, stamped(days[1].iloc[20:], "2025-05-02"), days[0])
    pd.testing.assert_frame_equal(
        right.candidates, locate_leak(town, days[1].iloc[20:], days[0]).candidates
    )
    wrong = locate_leak(town, stamped(days[1], "2025-05-02 05:00"), days[0])
    assert "5 h earlier" in wrong.notes[0]
    assert missed_by(town, wrong) <= 150


@pytest.mark.parametrize(
    ("spoil", "note"),
    [
        (lambda column: column * np.nan, "dead"),
        (lambda column: column * 0, "dead"),
        (lambda column: column * 0 + column.iloc[0], "it is stuck"),
        (lambda column: column.where(column.index < 40_000).ffill(), "stuck in 52 rows"),
        (lambda column: column.where(column.index < 40_000, 0.0), "reads zero"),
        (lambda column: column / 10.197, "write (bar) after its id"),
        (lambda column: column + 500, "where the model has"),
    ],
)
def test_a_faulty_sensor_is_named_and_does_no_harm(town, days, spoil, note):
    found = locate_leak(town, days[1].assign(J50=spoil(days[1].J50)), days[0])
    assert "J50" in found.notes[0] and note in found.notes[0]
    assert missed_by(town, found) <= 150


def test_gaps_spikes_and_the_order_of_columns(town, days):
    rng = np.random.default_rng(2)
    before, during = (day.mask(rng.random(day.shape) < 0.25) for day in days)
    during.iloc[50:60] = np.nan
    during.iloc[10, 2] = 3.0
    area = locate_leak(town, during[SENSORS[::-1]], before).search_area
    assert LEAK in area and len(area) < 15


@pytest.mark.parametrize("spoilt", [0, 1])
@pytest.mark.parametrize(
    ("factor", "cause"),
    [(1.4223, "psi"), (0.09807, "bar"), (9.807, "kPa"), (3.281, "ft"), (50, "another unit")],
)
def test_other_units_are_named(town, days, spoilt, factor, cause):
    windows = [day * (factor if index == spoilt else 1) for index, day in enumerate(days)]
    with pytest.raises(InputError, match=f"^{('baseline', 'readings')[spoilt]}: .* {cause}"):
        locate_leak(town, windows[1], windows[0])


def test_heads_are_named(town, days):
    elevations = town.elevations[[town.node_index(sensor) for sensor in SENSORS]]
    with pytest.raises(InputError, match="heads, not pressures"):
        locate_leak(town, days[1] + elevations, days[0] + elevations)


def test_unusable_tables(town, days):
    before, during = days
    for readings, baseline, message in (
        (during.rename(columns={"J50": "j_50"}), None, "Did you mean 'J50'"),
        (during[["J5"]], before[["J12"]], "no working sensor in common"),
        (during * np.nan, None, "every value is missing"),
        (during * 0, None, "no sensor can be used"),
        (during.assign(J5="text"), None, "column 'J5': 'text' is not a number"),
    ):
        with pytest.raises(InputError, match=message):
            locate_leak(town, readings, baseline)


def test_one_row_of_one_sensor_proves_nothing(town, days):
    assert not locate_leak(town, days[1].iloc[:1, :1], days[0].iloc[:1, :1]).leak_detected


def test_a_pump_that_rests_while_the_models_runs_is_not_taken_for_a_leak():
    model = load_network("ltown")
    resting = with_sections(
        model, CONTROLS=[], STATUS=[["PUMP_1", "CLOSED"]], TANKS=[["T1", 98.68, 3.5, 0, 4, 60, 0]]
    )
    sensors = ["n54", "n105", "n163", "n288", "n429", "n506", "n613", "n644", "n726", "n769"]
    conditions, rng = replace(CampaignErrors(), offset=0.0), np.random.default_rng(3)
    before, _ = record(SimulatedCampaign(resting, conditions), "n1", 0.0, rng, sensors)
    _, during = record(
        SimulatedCampaign(model, conditions), "n1", 0.0, np.random.default_rng(3), sensors
    )
    assert not locate_leak(model, during, before).leak_detected


@pytest.mark.skipif(not RECORDS.is_dir(), reason="the L-Town records are not in ../shared")
@pytest.mark.parametrize("pipe", ["p158", "p232", "p538", "p628"])
def test_recorded_ltown_leaks_lie_within_battledims_radius(pipe):
    network = load_network("ltown")
    found = locate_leak(network, RECORDS / f"{pipe}_during.csv", RECORDS / f"{pipe}_before.csv")
    ends = network.link_nodes[network.link_index(pipe)]
    assert max(missed_by(network, found, network.node_ids[end]) for end in ends) <= 300


def test_a_steady_model_with_one_row_or_with_a_stuck_sensor(town):
    steady = parse_network(with_sections(town, PATTERNS=[["day", 1]]).text, "steady")
    exact = CampaignErrors(0, 0, 0, 0, 0, 0, 0, 0, noise=0.005)
    before, during = record(SimulatedCampaign(steady, exact), LEAK, FLOW, np.random.default_rng(4))
    assert LEAK in locate_leak(steady, during.iloc[:1], before.iloc[:1]).search_area
    found = locate_leak(steady, during.assign(J50=before.J50.iloc[0]), before)
    assert "J50 is left out: it is stuck" in found.notes[0]
    assert LEAK in found.search_area


def test_loggers_that_take_turns_give_the_same_answer(town, days):
    turns = [days[1][[node]].set_axis(days[1].index + 60 * n) for n, node in enumerate(SENSORS)]
    found = locate_leak(town, pd.concat(turns), days[0])
    pd.testing.assert_frame_equal(found.candidates, locate_leak(town, days[1], days[0]).candidates)


def test_a_slower_logger_counts_in_every_block(town, days):
    hourly = days[1].copy()
    hourly.loc[hourly.index % 3600 > 0, "J72"] = np.nan
    simulation = simulate_extended_period(town)
    matcher = Matcher(
        simulation, Instruments.at(simulation, list(map(town.node_index, SENSORS))), 0.02
    )
    blocks, _ = to_blocks(matcher, as_window(hourly, town, "readings"), 12, True, [])
    assert [block.counts[SENSORS.index("J72")] for block in blocks] == [2] * 12
    assert missed_by(town, locate_leak(town, hourly, days[0])) <= 150
