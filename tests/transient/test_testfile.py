import re
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from leaklab.errors import InputError
from leaklab.transient import Blockage, Deterioration, Excitation, Leak, prepare, read_test
from leaklab.transient.testfile import fault_entry
from leaklab_field.simulate.simulation import simulate

EXAMPLE = (Path(__file__).parents[2] / "examples" / "closure_with_leak.yaml").read_text()
LEAK = "kind: leak, pipe: P11, position: 300, cda: 2.5e-4"
OPENING = "opening: [[0, 1], [1, 1], [1.5, 0]]"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(text, encoding="utf-8"):
        path = tmp_path_factory.getbasetemp() / "test.yaml"
        path.write_bytes(text.encode(encoding))
        return path

    return save


def test_yaml_traps(saved):
    test = read_test(
        saved(
            "wave_speed: {default: 1e3, 1.10: 400}\r\nduration: 010\r\ntime_step:\r\n"
            "friction: Unsteady\r\nexcitation: {node: NO, flow_lps: [[0, -5], [.5, 0]]}\r\n"
            "sensors: [007, 1.10, null, Depósito]\r\n"
            "faults: [{kind: leak, node: 1e3, cda: 1e-4}]\r\n",
            "utf-16",
        )
    )
    assert test.wave_speed == {"default": 1000, "1.10": 400}
    assert (test.duration, test.time_step, test.friction) == (10, None, "unsteady")
    assert test.excitation == Excitation("NO", flow_lps=[(0, -5), (0.5, 0)])
    assert test.sensors == ("007", "1.10", "null", "Depósito")
    assert test.faults == (Leak(node="1e3", cda=1e-4),)


ids, sizes = st.text("0179.eNO-_ó", min_size=1, max_size=5), st.floats(1e-9, 1e4)
any_fault = st.one_of(
    st.builds(Leak, ids, sizes, sizes),
    st.builds(Leak, node=ids, cda=sizes),
    st.builds(Blockage, ids, sizes, sizes),
    st.builds(Deterioration, ids, sizes, sizes, st.floats(10, 2000), st.none() | sizes),
)


@given(st.lists(any_fault, max_size=4))
def test_faults_survive_a_file(saved, faults):
    entries = yaml.safe_dump({"faults": [fault_entry(fault) for fault in faults]})
    assert read_test(saved(EXAMPLE.split("faults:")[0] + entries)).faults == tuple(faults)


@given(st.data())
def test_any_damage_gives_a_test_or_a_message(saved, data):
    words = list(re.finditer(r"[\w.]+|\[[^\[\]]*\]", re.sub("#.*", "", EXAMPLE)))
    word = data.draw(st.sampled_from(words))
    other = data.draw(st.sampled_from(["", "[]", "{}", "{a: b}", "[[]]", "-1", "1e999", "~", "x"]))
    path = saved(word.string[: word.start()] + other + word.string[word.end() :])
    try:
        assert read_test(path).duration == 30
    except InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration:", "durration:", "unknown key 'durration'. Did you mean 'duration'?"),
        ("duration: 30", "", "the key 'duration' is missing"),
        ("duration: 30", "duration: 30\nduration: 5", "the key 'duration' stands twice"),
        ("duration: 30", "duration: 30 s", "duration must be a number, not '30 s'"),
        ("time_step: 0.01", "time_step: 0,01", "Write it with a decimal point"),
        ("time_step: 0.01", "time_step: 0", "time_step must be a number above zero"),
        ("time_step: 0.01", "time_step: 10", "a time_step of 10 s is too long"),
        (
            "time_step: 0.01",
            "time_step: 1e-9",
            "GB; the limit is 1e+07 points. A time_step of 1e-05",
        ),
        ("time_step: 0.01", "time_step: 2e-6", "hours; the limit is 1e+13 updates. A time_step of"),
        ("duration: 30", "duration: 1e6", "limit is 5e+07 heads. A time_step of 0.05 s would do"),
        ("duration: 30", "duration: 1e300", "shorten the duration"),
        ("wave_speed: 1000", "wave_speed: 1.2", "wave_speed must lie between 10 and 10000 m/s"),
        ("wave_speed: 1000", "wave_speed: {P1: 900}", "no value for pipe 'P2', and no default"),
        ("wave_speed: 1000", "wave_speed: {default: 900, P0: 400}", "has no link 'P0'"),
        ("demands: orifice", "demands: free", "demands must be orifice or fixed, not 'free'"),
        ("node: N8", "node: N88", "excitation: lin2019_a has no node 'N88'"),
        ("node: N8", "node: N1", "'N1' is a reservoir"),
        ("node: N8", "node: N7", "'N7' has no demand at time 0"),
        (OPENING, "opening: [[2, 1], [1, 0]]", "out of order: 1 s follows 2 s"),
        (OPENING, "opening: [[0, -1]]", "opening at 0 s must be a number zero or more"),
        (OPENING, "opening: [0, 1]", "opening must be a list of [time, value] pairs"),
        (OPENING, f"{OPENING}\n  flow_lps: [[0, 1]]", "exactly one of opening"),
        ("[N8, N3]", "[N8, N8]", "sensors names 'N8' twice"),
        ("[N8, N3]", "[n3]", "has no node 'n3'. Did you mean 'N3'"),
        ("[N8, N3]", "[]", "at least one node"),
        ("pipe: P11", "pipe: P12", "fault 1: lin2019_a has no link 'P12'"),
        ("position: 300", "position: 1251", "1251 m is past the end of pipe 'P11', 1250 m long"),
        ("cda: 2.5e-4", "cda: -1e-4", "fault 1: cda must be a number zero or more, not -0.0001"),
        ("kind: leak", "kind: burst", "kind must be leak, blockage or deterioration"),
        ("pipe: P11", "node: N3", "either a node, or a pipe and a position"),
        (
            LEAK,
            "kind: deterioration, pipe: P1, position: 950, length: 80, wave_speed: 800",
            "position 950 m plus length 80 m is past the end",
        ),
    ],
)
def test_bad_input_is_named(saved, looped, old, new, message):
    assert old in EXAMPLE
    path = saved(EXAMPLE.replace(old, new))
    with pytest.raises(InputError, match=re.escape(message)) as error:
        simulate(looped, path)
    assert str(error.value).startswith(str(path))


@pytest.mark.parametrize(("within", "step"), [(5, 0.02), (0.05, 0.005), (0, 0.02), (1e-6, 0.001)])
def test_chosen_step_resolves_the_pipes_and_the_event(build, closure, within, step):
    network = build(junctions="V 0 5", reservoirs="R 100", pipes="P R V 2005 300 100")
    assert prepare(network, closure(within=within, time_step=None)).time_step == step


MAIN = Path(__file__).parents[2] / "examples" / "rising_main.inp"
TRIP = MAIN.with_name("pump_trip.yaml").read_text()
EVENT = "{link: Pump, trip: 2, inertia: 1.2, rpm: 1450}"


def test_a_list_of_events_and_the_other_keys(saved):
    record = saved("").with_name("well.csv")
    record.write_text("time (ms);Logger (ft)\n0;50,0\n500;\n1000;40,0\n")
    events = (
        f"\n- {EVENT}\n- {{node: Well, head: well.csv}}"
        "\n- {link: Reducer, opening: [[1, 1], [9, 0]], valve: Ball}\ncavities: No"
    )
    text = TRIP.replace(EVENT, events).replace("M3@450", "{pipe: M3, position: 450.0}")
    test = read_test(saved(text.replace("time: 5", "time: {default: 3, Reducer: Frozen}")))
    assert test.events == (
        Excitation(link="Pump", trip=2, inertia=1.2, rpm=1450),
        Excitation("Well", head=[(0, 50 * 0.3048), (1, 40 * 0.3048)]),
        Excitation(link="Reducer", opening=[(1, 1), (9, 0)], valve="ball"),
    )
    assert (test.sensors[-1], test.flows, test.cavities) == ("M3@450", ("Pump", "M1"), False)
    assert test.response_time == {"default": 3, "Reducer": "frozen"}
    assert record in simulate(MAIN, replace(test, duration=1)).inputs.files


@given(st.data())
def test_any_damage_to_events_and_devices_gives_a_test_or_a_message(saved, data):
    words = list(re.finditer(r"[\w.]+|\[[^\[\]]*\]|{[^{}]*}", re.sub("#.*", "", TRIP)))
    word = data.draw(st.sampled_from(words))
    other = data.draw(st.sampled_from(["", "[]", "{}", "{a: b}", "[[]]", "-1", "1e999", "~", "x"]))
    path = saved(word.string[: word.start()] + other + word.string[word.end() :])
    try:
        assert read_test(path).duration == 90
    except InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("link: Pump", "link: M1", "excitation: 'M1' is a pipe, not a valve or a pump"),
        ("link: Pump", "link: Reducer", "'Reducer' is a prv, so it takes opening, not trip"),
        ("link: Pump", "node: Station", "give a node exactly one of opening, flow_lps, cda and"),
        ("inertia: 1.2, ", "", "the trip of 'Pump' needs its inertia"),
        ("1450", "1450, efficiency: 80", "efficiency is a fraction"),
        ("1450", "1450, valve: gate", "valve does not go with the other keys"),
        (EVENT, "{link: Pump, opening: [[0, 1]]}", "is a pump, so it takes speed or trip"),
        (EVENT, "{link: Pump, speed: [[0, 1450]]}", "speed is a fraction"),
        (EVENT, "{link: Reducer, opening: [[0, 100]]}", "a fraction of 0 to 1, not 100"),
        (EVENT, "{link: Reducer, opening: [[0, 0], [1, 1]]}", "no reservoir or tank feeds one"),
        (EVENT, "{link: Reducer, opening: [[0, 1]], valve: tap}", "valve must be one of linear"),
        (EVENT, "{link: Reducer, opening: [[0, 1]], loss_curve: [[50, 9]]}", "are fractions"),
        (EVENT, "{node: Ridge, head: [[0, 70]]}", "only a reservoir or tank has a head"),
        (EVENT, "{node: Well, head: none.csv}", "none.csv: no such file"),
        (EVENT, f"[{EVENT}, {EVENT}]", "two events act on 'Pump'"),
        (EVENT, f"[{EVENT}, {{node: X, cda: [[0, 1]]}}]", "event 2: "),
        ("volume: 4", "volume: 1.6", "device 1: the air_vessel at 'Station' empties at"),
        ("volume: 4", "volume: 1", "device 1: 1.5 m3 of gas leave no water"),
        ("kind: air_vessel", "kind: tank", "kind must be surge_tank or air_vessel"),
        ("time: 5", "time: 0", "response_time, unless it is frozen, must be a number above"),
        ("time: 5", "time: {M1: 5}", "response_time: 'M1' is a pipe, not a PRV"),
        ("time: 5", "time: 5\ncavities: maybe", "cavities must be true or false"),
        ("M3@450", "M3@901", "sensors: 'M3@901' needs a position from 0 to 900"),
        ("[Pump, M1]", "[Pump@1]", "flows: 'Pump' is a pump, not a pipe"),
    ],
)
def test_bad_events_and_devices_are_named(saved, old, new, message):
    assert old in TRIP
    path = saved(TRIP.replace(old, new))
    with pytest.raises(InputError, match=re.escape(message)) as error:
        simulate(MAIN, path)
    assert str(error.value).startswith(str(path))
