"""What `monitor` says of leaks, and of what only looks like one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr

import leaklab
from leaklab.network import distances

pytestmark = pytest.mark.slow

DAY = pd.Timedelta(days=1)
FLOW = "Feed (L/s)"


def day_of(time, record):
    return (time - record.index[0]) / DAY


def metres_between(town, pipe, junction):
    ends = town.link_nodes[town.link_index(pipe)]
    return distances(town, [town.node_index(junction)])[0, ends].min()


@pytest.fixture(scope="module")
def found(town, burst):
    return leaklab.monitor(town, burst)


def test_a_burst_is_timed_sized_and_placed(town, burst, found):
    (leak,) = found.leaks.itertuples()
    assert day_of(leak.start, burst) == pytest.approx(20.5, abs=0.3)
    assert day_of(leak.end, burst) == pytest.approx(33.25, abs=0.3)
    assert 21 <= day_of(leak.reported, burst) <= 23.5
    assert leak.flow_lps == pytest.approx(3, rel=0.15)
    assert leak.lost_m3 == pytest.approx(3 * 86.4 * 12.75, rel=0.15)
    assert found.flows[1].sum() * 86.4 == pytest.approx(leak.lost_m3)
    assert metres_between(town, leak.pipe, "J57") <= 300
    assert min(metres_between(town, pipe, "J57") for pipe in leak.search_pipes) == 0
    lengths = town.lengths[[town.link_index(pipe) for pipe in leak.search_pipes]]
    assert leak.search_length_m == lengths.sum() < town.lengths.sum() / 4
    assert found.sensor_faults.empty and found.withdrawn.empty and not found.notes


@pytest.fixture(scope="module")
def crowded(make_record):
    leaks = {
        "J90": lambda day: 2 + 0 * day,
        "J21": lambda day: np.clip(day - 18, 0, 40) / 10,
        "J57": lambda day: 3 * (day >= 45.3),
    }
    return make_record(70, leaks, seed=2)


def test_a_burst_is_told_from_a_growing_leak_and_an_old_one_is_baseline(town, crowded):
    leaks = leaklab.monitor(town, crowded).leaks.set_index("kind")
    assert sorted(leaks.index) == ["burst", "gradual"] and leaks.end.isna().all()
    assert min(metres_between(town, pipe, "J21") for pipe in leaks.search_pipes.gradual) == 0
    assert leaks.search_length_m.max() < town.lengths.sum() / 4
    assert metres_between(town, leaks["pipe"].burst, "J57") <= 300
    assert leaks.flow_lps[["gradual", "burst"]].tolist() == pytest.approx([4, 3], rel=0.2)


def test_a_record_cut_at_an_alarm_gives_it_and_one_cut_a_day_sooner_does_not(town, crowded):
    leaks = leaklab.monitor(town, crowded).leaks
    assert len(leaks) == 2
    for leak in leaks.itertuples():
        then = leaklab.monitor(town, crowded[crowded.index < leak.reported]).leaks
        assert (leak.first_pipe, leak.reported) in zip(then["pipe"], then.reported, strict=True)
        sooner = leaklab.monitor(town, crowded[crowded.index < leak.reported - DAY]).leaks
        assert len(sooner) == len(then) - 1


@pytest.mark.parametrize(
    "use",
    [
        lambda day: 1 + 0.25 * ((day >= 25) & (day < 32)),
        lambda day: 1 - 0.3 * ((day >= 25) & (day < 27) & (day % 1 > 0.25)),
        lambda day: 1 + 0.005 * day,
    ],
    ids=["a hot week", "a holiday", "the season"],
)
def test_other_demand_is_no_leak(town, make_record, use):
    found = leaklab.monitor(town, make_record(42, {}, use, seed=3))
    assert found.leaks.empty and found.withdrawn.empty


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("stuck", lambda values, since: values.mask(since > 0).ffill()),
        ("zero", lambda values, since: values.mask(since > 0, 0)),
        ("step", lambda values, since: values - 0.4 * (since > 0)),
        ("drift", lambda values, since: values - 0.02 * np.maximum(since, 0)),
    ],
)
def test_a_faulty_logger_is_named_and_is_no_leak(town, quiet, kind, spoil):
    since = day_of(quiet.index, quiet).to_numpy() - 20.4
    found = leaklab.monitor(town, quiet.assign(J64=spoil(quiet.J64, since)))
    (fault,) = found.sensor_faults.itertuples()
    assert (fault.sensor, fault.kind) == ("J64", kind)
    assert day_of(fault.start, quiet) == pytest.approx(20.4, abs=5 if kind == "drift" else 1)
    assert found.leaks.empty


def test_flows_alone_give_times_and_sizes(town, burst):
    found = leaklab.monitor(town, burst[[FLOW]])
    (leak,) = found.leaks.itertuples()
    assert pd.isna(leak.pipe) and leak.zone == "the whole network"
    assert day_of(leak.start, burst) == pytest.approx(20.5, abs=1)
    assert leak.flow_lps == pytest.approx(3, rel=0.25)
    assert "Without pressures" in found.notes[0]


def test_pressures_alone_work_and_say_that_they_are_weaker(town, burst):
    found = leaklab.monitor(town, burst.drop(columns=FLOW))
    (leak,) = found.leaks.itertuples()
    assert metres_between(town, leak.pipe, "J57") <= 300
    assert "weaker" in found.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_gaps_and_the_order_of_columns_hardly_matter(town, burst, seed):
    rng = np.random.default_rng(seed)
    ragged = burst.mask(rng.random(burst.shape) < 0.05).sample(frac=1, axis=1, random_state=seed)
    ragged.iloc[(start := 24 * rng.integers(2, 17)) : start + 40] = np.nan
    (leak,) = leaklab.monitor(town, ragged).leaks.itertuples()
    assert day_of(leak.start, burst) == pytest.approx(20.5, abs=1)
    assert leak.flow_lps == pytest.approx(3, rel=0.2)


@pytest.mark.parametrize("flow", [0, 8])
def test_a_pump_on_other_hours_is_no_leak(tmp_path, flow):
    """EPANET's first example, whose tank is kept lower from day 20, and fuller from day 30."""
    path = Path(wntr.__file__).parent / "library/networks/Net1.inp"
    model, rng = wntr.network.WaterNetworkModel(str(path)), np.random.default_rng(0)
    model.options.time.duration, model.options.time.report_timestep = 40 * 86400 - 900, 900
    model.options.quality.parameter = "NONE"
    for name in list(model.control_name_list):
        model.remove_control(name)
    level, rules = wntr.network.controls.ValueCondition, wntr.network.controls
    for start, end, low, high in ((0, 20, 34, 42), (20, 30, 32, 36), (30, 41, 40, 44)):
        since = rules.SimTimeCondition(model, ">=", start * 86400)
        period = rules.AndCondition(since, rules.SimTimeCondition(model, "<", end * 86400))
        for relation, limit, status in (("<", low, 1), (">", high, 0)):
            when = rules.AndCondition(period, level(model.get_node("2"), "level", relation, limit))
            action = rules.ControlAction(model.get_link("9"), "status", status)
            model.add_control(f"rule{start}_{status}", rules.Rule(when, [action]))
    model.add_pattern("leak", 1.0 * (np.arange(12 * 40) >= 12 * 25))
    model.get_node("22").add_demand(flow / 1000, "leak")
    run = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
    record = run.node["pressure"][["11", "13", "23", "31", "32", "2"]].astype(float)
    record += rng.normal(0, 0.01, record.shape)
    record["9 (L/s)"] = 1000 * run.link["flowrate"]["9"]
    found = leaklab.monitor(path, record.rename_axis("time (s)"))
    assert (found.leaks.start / DAY).tolist() == pytest.approx([25] if flow else [], abs=1)
    assert found.withdrawn.empty
