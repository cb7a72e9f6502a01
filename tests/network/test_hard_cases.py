"""Models that EPANET 2.3 misreads or missolves, against values by hand or from EPANET 2.2."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import wntr
from wntr.network import controls

from leaklab import simulate
from leaklab.errors import InputError, SolveError
from leaklab.network import Solver, epanet, read_network
from leaklab.network.reader import parse_network

CASES = Path(__file__).parents[1] / "cases"
PUBLIC = epanet.package_folder("epyt") / "networks" / "asce-tf-wdst"
HOUR = 3600


def case(name, *changes, more="", file="net.inp"):
    text = (CASES / name / file).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return parse_network(text.replace("[END]", more), name)


def loop(more):
    """R feeds A through P1 and B through P3. A has 48.4 m, or 13.7 m with P1 closed."""
    return case("timed-control", ("LINK P1 CLOSED AT TIME 5", ""), more=more)


def solve(network, time=0, **options):
    with Solver(network, **options) as solver:
        return solver.solve(time)


def test_a_metric_pump_delivers_its_power():
    network = case("pump-power-kw")
    assert network.pump_powers.max() == pytest.approx(6000)
    assert solve(network).pressures[[0, 3]] == pytest.approx([20.40, 19.00], abs=0.01)


@pytest.mark.parametrize(("unit", "ten"), [("LPS", 10), ("CMH", 36), ("MLD", 0.864), ("CMS", 0.01)])
@pytest.mark.parametrize("speed", [1, 0.8])
def test_power_in_any_metric_unit_goes_with_the_cube_of_the_speed(unit, ten, speed):
    changes = ("LPS", unit), (" 0 10\n", f" 0 {ten}\n"), ("POWER 6", f"POWER 6 SPEED {speed}")
    with Solver(case("pump-power-kw", *changes, more="[PIPES]\nC A D 900 50 100 0 CV")) as solver:
        for _ in range(2):
            assert solver.solve().pressures[0] == pytest.approx(20.40 * speed**3, abs=0.01)
            solver.set_link_open(solver.network.link_index("C"), False)  # reopens the analysis


def test_a_pump_that_a_pressure_starts_delivers_its_power():
    more = "[PIPES]\nP4 S A 500 200 130\n[RESERVOIRS]\nS 15\n[STATUS]\nU Closed\n"
    network = case("pump-power-kw", more=more + "[CONTROLS]\nLINK U OPEN IF NODE D BELOW 14")
    state, pump = solve(network), network.link_index("U")
    assert 9802 * state.flows[pump] * state.heads[0] == pytest.approx(6000, rel=2e-3)


RULE = "[RULES]\nRULE 1\nIF SYSTEM {}\nTHEN LINK P1 STATUS IS CLOSED\n"


@pytest.mark.parametrize(
    ("more", "closed_hours"),
    [
        ("[CONTROLS]\nLINK P1 CLOSED AT TIME 5", [5, 10, 30]),
        ("[CONTROLS]\nLINK P1 CLOSED AT TIME 0\nLINK P1 OPEN AT TIME 5", [0, 4]),
        (
            "[CONTROLS]\nLINK P1 CLOSED AT CLOCKTIME 3 AM\nLINK P1 OPEN AT CLOCKTIME 9 AM",
            [4, 5, 30],
        ),
        ("[TIMES]\nSTART CLOCKTIME 8 PM\n[CONTROLS]\nLINK P1 CLOSED AT CLOCKTIME 2 AM", [10, 30]),
        ("[CONTROLS]\nLINK P1 CLOSED IF NODE A ABOVE 20 DISABLED", []),
        (RULE.format("TIME >= 5"), [5, 10, 30]),
        (RULE.format("CLOCKTIME >= 7 AM") + "ELSE LINK P1 STATUS IS OPEN", [10]),
    ],
)
def test_a_solve_has_the_links_as_controls_and_rules_leave_them(more, closed_hours):
    with Solver(loop(more)) as solver:
        for hour in (10, 0, 30, 4, 5):
            expected = 13.7 if hour in closed_hours else 48.4
            assert solver.solve(hour * HOUR).pressures[0] == pytest.approx(expected, abs=0.05)
        *_, last = solver.run(10 * HOUR)
    assert last.link_open[0] == (10 not in closed_hours)


def test_controls_act_on_a_link_that_was_set_by_hand():
    with Solver(loop("[CONTROLS]\nLINK P1 OPEN AT TIME 5")) as solver:
        assert solver.solve(2 * HOUR).link_open[0]
        solver.set_link_open(0, False)
        assert [solver.solve(hour * HOUR).link_open[0] for hour in (2, 6)] == [False, True]
        solver.restore()
        assert solver.solve(2 * HOUR).link_open[0]


def test_the_pumps_of_net3_run_as_in_its_simulation():
    with Solver(PUBLIC / "Net3.inp") as solver:
        links = [solver.network.link_index(link) for link in ("10", "335", "330")]
        ran = [state.flows[links] != 0 for state in solver.run(23 * HOUR, HOUR)]
        solved = [solver.solve(hour * HOUR) for hour in range(24)]
    assert np.any(ran, axis=0).all() and not np.all(ran, axis=0).any()
    np.testing.assert_array_equal([state.flows[links] != 0 for state in solved], ran)
    np.testing.assert_allclose(solved[9].heads[-3:], solved[0].heads[-3:])  # the tanks


@pytest.mark.parametrize("hidden_by", ["", "[JUNCTIONS]\nC 70 0.1\n[PIPES]\nP4 R C 10 100 100"])
def test_controls_that_undo_each_other_are_an_error(hidden_by):
    with pytest.raises(SolveError, match="link P1 keeps switching"):
        solve(case("cycling-controls", more=hidden_by))  # a negative pressure has its own warning


def test_a_failure_on_the_way_leaves_later_links_unknown():
    more = "[STATUS]\nP0 Closed\n[CONTROLS]\nLINK P0 OPEN AT TIME 3\n"
    more += "[JUNCTIONS]\nZ 0 0\n[PIPES]\nP0 R Z 1 500 120"
    with Solver(case("cycling-controls", ("P1 R A", "P1 Z A"), more=more)) as solver:
        assert solver.solve(2 * HOUR).pressures[0] == pytest.approx(13.7, abs=0.05)
        for _ in range(2):
            with pytest.raises(SolveError, match=r"at 3:00: .*P1 keeps switching"):
                solver.solve(4 * HOUR)


@pytest.mark.parametrize(
    "link",
    [
        "[PUMPS]\nx R C POWER 2",
        "[PUMPS]\nx R C HEAD c SPEED 0.9",
        "[PUMPS]\nx R C HEAD c PATTERN s",
        *(f"[VALVES]\nx D C 100 {kind}" for kind in ("PRV 49", "PSV 49.99", "PBV 1", "FCV 4")),
        *(f"[VALVES]\nx D C 100 {kind}" for kind in ("TCV 50", "GPV c", "PCV 30 5")),
    ],
)
def test_a_link_that_the_file_closes_works_when_opened(link):
    more = "[JUNCTIONS]\nC 0 0\nD 0 0\n[PIPES]\nPC C B 10 200 120\nPD R D 50 200 120\n"
    more += f"[CURVES]\nc 10 2\n[PATTERNS]\ns 1.1\n{link}\n"
    working = solve(loop(more))
    with Solver(loop(more + "[STATUS]\nx Closed")) as solver:
        index = solver.network.link_index("x")
        solver.set_link_open(index, False)
        assert solver.solve().flows[index] == 0
        solver.set_link_open(index, True)
        np.testing.assert_allclose(solver.solve().flows, working.flows, atol=1e-8)
    assert working.flows[index] > 1e-3


@pytest.mark.parametrize("own", [0, 0.5])
def test_a_leak_without_pressure_passes_nothing(own):
    with Solver(case("leak-draws-in", more=f"[EMITTERS]\nB {own}\n[TIMES]\nDURATION 2")) as solver:
        intact = solver.solve()
        solver.set_emitter(1, 0.002)
        for state in (solver.solve(), solver.solve(warm=True), *solver.run()):
            np.testing.assert_allclose(state.heads, intact.heads, atol=1e-6)
            np.testing.assert_allclose(state.outflows, intact.outflows, atol=1e-8)


def test_a_leak_flows_again_when_the_pressure_returns_and_stops_when_removed():
    more = "[PATTERNS]\nhead 1 1.4 1.4\n[TIMES]\nDURATION 2"
    with Solver(case("leak-draws-in", ("R 50", "R 50 head"), more=more)) as solver:
        solver.set_emitter(1, 0.002)
        run = solver.run()
        low, high = next(run), next(run)
        solver.set_emitter(1, 0)
        assert [low.outflows[1], next(run).outflows[1]] == pytest.approx([0, 0], abs=1e-12)
    assert high.outflows[1] == pytest.approx(0.002 * high.pressures[1] ** 0.5)


def test_requested_demands_leave_out_emitters_leakage_and_a_lack_of_pressure():
    more = "[LEAKAGE]\nP1 10 0\n[EMITTERS]\nA 1\n[OPTIONS]\nDEMAND MODEL PDA\nREQUIRED PRESSURE 90"
    with Solver(loop(more)) as solver:
        solver.solve()
        assert solver.requested_demands() == pytest.approx([0.01, 0.01])


def test_nodes_behind_a_closed_pipe_have_no_pressure_even_without_demand():
    network = case("dead-stub-pressure")
    cut_off = np.isnan(solve(network).pressures)
    assert np.array(network.node_ids)[cut_off].tolist() == ["J9", "J10"]


def test_a_zone_that_is_cut_off_draws_nothing_if_demand_follows_pressure():
    with Solver(case("intermittent-supply")) as solver:
        off, on = solver.solve(3 * HOUR), solver.solve(8 * HOUR)
    assert np.isnan(off.pressures[:8]).all() and not off.outflows[:8].any()
    assert on.pressures[:8].min() > 40


def test_a_well_supplies_its_zone_if_demand_follows_pressure():
    network = case("intermittent-supply", ("J1 9 2 D", "J1 9 -4 D"))
    state = solve(network)
    assert np.isfinite(state.pressures).all()
    assert state.outflows[1:8].sum() == pytest.approx(0.002, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("tank-fed-snapshot", ("T 50 2", "T 50 0"), "nodes A, B, C: tank T is empty"),
        ("pump-power-kw", ("POWER 6", "POWER 6 SPEED 0"), "nodes B, C, D: pump U is off"),
        ("psv-cuts-off", ("PSV 52", "FCV 5"), "node D: valve V passes less than the demand"),
        ("psv-cuts-off", ("[END]", "[STATUS]\nV Closed"), "node D: valve V is closed"),
    ],
)
def test_a_demand_that_is_cut_off_is_told_why(name, change, cause):
    with pytest.raises(SolveError, match=cause):
        solve(case(name, change))


@pytest.mark.parametrize("setting", [52, 49.8, 49.6])  # shut, throttled and just too high
def test_a_sustaining_valve_that_cannot_hold_its_setting_stands_open(setting):
    network = case("psv-cuts-off", ("PSV 52", f"PSV {setting}"))
    assert solve(network).pressures[3] == pytest.approx(48.51, abs=0.01)


def test_a_sustaining_valve_regulates_again_when_it_can():
    more = "[RESERVOIRS]\nS 60\n[PIPES]\nP4 S D 9 200 110 0 Closed\n[TIMES]\nDURATION 1\n"
    network = case(
        "psv-cuts-off", ("PSV 52", "PSV 49.8"), more=more + "[CONTROLS]\nLINK P4 OPEN AT TIME 1"
    )
    with Solver(network) as solver:
        alone, helped = solver.run()
        assert solver.solve(HOUR).pressures[0] == pytest.approx(49.8)
    assert alone.pressures[3] == pytest.approx(48.51, abs=0.01)
    assert helped.pressures[0] == pytest.approx(49.8)


def test_a_full_tank_takes_no_more_and_a_second_run_is_the_same():
    more = "[TANKS]\nT 59.59 3 0.5 6 11.04706 0\n[PIPES]\nP4 A T 100 200 120"
    network = case("timed-control", ("R 50", "R 80"), ("TIME 5", "TIME 99"), more=more)
    with Solver(network) as solver:
        first, second = (list(solver.run(6 * HOUR)) for _ in range(2))
    assert first[-1].pressures[-1] == pytest.approx(6) and first[-1].outflows[-1] == 0
    np.testing.assert_allclose([s.heads for s in first], [s.heads for s in second], atol=1e-9)


def test_a_network_at_rest_with_a_zone_cut_off_is_solved():
    with Solver(PUBLIC / "Battle of the Calibration Networks System.inp") as solver:
        assert len(list(solver.run(8 * HOUR, 900))) == 33


@pytest.mark.parametrize(
    ("file", "changes", "pressure"),
    [
        ("points.inp", (), 40),
        ("points.inp", [("50 40 20 25 32", "40 20")], 40),
        ("power.inp", (), 30.6),
    ],
)
def test_the_pump_rows_of_epanet_1(file, changes, pressure):
    state = solve(case("old-pump-rows", *changes, file=file))
    assert state.pressures[0] == pytest.approx(pressure, abs=0.01)


@pytest.mark.parametrize(
    ("numbers", "message"), [("50 40 20", "needs 1 number"), ("30 40 20 25 32", "curve")]
)
def test_a_broken_old_pump_row_gets_its_line(numbers, message):
    with pytest.raises(InputError, match=f"line 11: .*{message}"):
        case("old-pump-rows", ("50 40 20 25 32", numbers), file="points.inp")


def test_a_smooth_pipe_needs_darcy_weisbach():
    assert solve(case("smooth-dw-pipe")).pressures[:2] == pytest.approx([39.39, 37.94], abs=0.01)
    with pytest.raises(InputError, match="line 7"):
        case("smooth-dw-pipe", ("D-W", "H-W"))


VALVE = "[JUNCTIONS]\nC 0 1\n[VALVES]\nV B C 100 PRV 20\n"
EMITTER = "[EMITTERS]\nB 0.2\n"


@pytest.mark.parametrize("part", ["", VALVE, EMITTER])
@pytest.mark.parametrize("gravity", [1, 1.2])
@pytest.mark.parametrize("pressure", ["METERS", "KPA", "PSI"])
@pytest.mark.parametrize("flow", ["LPS", "GPM"])
def test_there_is_a_note_just_where_epanet_22_differs(flow, pressure, gravity, part, tmp_path):
    text = loop(
        f"{part}[OPTIONS]\nUNITS {flow}\nPRESSURE {pressure}\nSPECIFIC GRAVITY {gravity}"
    ).text
    if flow == "GPM":
        text = text.replace(" 200 ", " 2 ").replace(" 150 ", " 2 ").replace("R 50", "R 150")
    (path := tmp_path / "net.inp").write_text(text)
    network = read_network(path)
    old = wntr.epanet.toolkit.ENepanet(version=2.2)
    old.ENopen(str(path), str(tmp_path / "net.rpt"), "")
    old.ENopenH(), old.ENinitH(0), old.ENrunH()
    heads = [old.ENgetnodevalue(node + 1, 10) for node in range(len(network.node_ids))]
    old.ENcloseH(), old.ENclose()
    metre = 0.3048 if flow == "GPM" else 1
    differs = not np.allclose(solve(network).heads, metre * np.array(heads), atol=2e-3, rtol=0)
    assert any("EPANET 2.2" in note for note in network.notes) == differs


def _leak(model):
    model.get_node("B").add_leak(model, area=1e-3, start_time=0)


def _own_pressure(model):
    model.options.hydraulic.demand_model = "PDD"
    model.get_node("B").required_pressure = 60


def _repeating(model):
    action = controls.ControlAction(model.get_link("P2"), "status", 0)
    condition = controls.SimTimeCondition(model, "=", HOUR, repeat=True)
    model.add_control("daily", controls.Control(condition, action))


def _on_head(model):
    action = controls.ControlAction(model.get_link("P2"), "status", 0)
    condition = controls.ValueCondition(model.get_node("A"), "head", "<", 30)
    model.add_control("low", controls.Control(condition, action))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (_leak, "add_leak put at node B"),
        (_own_pressure, "required_pressure of junction B"),
        (_repeating, "'daily', which repeats"),
        (_on_head, "'low' on the head of A"),
    ],
)
def test_what_a_wntr_model_would_lose_is_refused_by_name(change, message):
    model = wntr.network.WaterNetworkModel(str(CASES / "timed-control" / "net.inp"))
    assert solve(model, 10 * HOUR).pressures[0] == pytest.approx(13.7, abs=0.05)
    change(model)
    with pytest.raises(InputError, match=message):
        read_network(model)


def test_a_wntr_model_with_level_controls_is_read():
    assert read_network(wntr.network.WaterNetworkModel(str(PUBLIC / "Net1.inp"))).controlled.any()


@pytest.fixture
def load(monkeypatch):
    monkeypatch.delenv("LEAKLAB_EPANET", raising=False)
    return epanet.load_library.__wrapped__


def test_a_named_library_is_used(load, tmp_path):
    copy = shutil.copy(load()._name, tmp_path)
    script = "import sys; from leaklab.network import Solver, epanet\n"
    script += "print(epanet.load_library()._name, round(Solver(sys.argv[1]).solve().heads[0], 1))"
    command = [sys.executable, "-c", script, str(CASES / "pump-power-kw" / "net.inp")]
    output = subprocess.check_output(command, env=os.environ | {"LEAKLAB_EPANET": copy}, text=True)
    assert output.strip() == f"{copy} 20.4"


def test_a_named_library_must_be_epanet_23(load, monkeypatch, tmp_path):
    old = wntr.epanet.toolkit.ENepanet(version=2.2).ENlib._name
    for path, cause in ((old, "an older EPANET"), (tmp_path / "absent.so", "absent.so")):
        monkeypatch.setenv("LEAKLAB_EPANET", str(path))
        with pytest.raises(OSError, match=f"LEAKLAB_EPANET must name .*{cause}"):
            load()


def test_without_epyts_library_owa_epanet_serves_or_the_message_says_how(
    load, monkeypatch, tmp_path
):
    shipped = load()._name
    monkeypatch.setattr(epanet, "package_folder", lambda package: tmp_path / package)
    with pytest.raises(OSError, match=r"pip install owa-epanet.*LEAKLAB_EPANET"):
        load()
    (tmp_path / "epanet").mkdir()
    copy = shutil.copy(shipped, tmp_path / "epanet")
    assert load()._name == copy


@pytest.mark.parametrize(("name", "head"), [("pump-power-kw", 20.40), ("psv-cuts-off", 68.51)])
def test_a_transient_starts_from_the_corrected_state(name, head):
    heads = simulate(CASES / name / "net.inp", CASES / name / "test.yaml").heads
    assert heads.loc[:0.9].to_numpy() == pytest.approx(head, abs=0.01)
