"""Column separation, against a closed form and a measured rig."""

import math
from dataclasses import replace

import numpy as np
import pytest

from leaklab.transient import Excitation, Leak, Wall, prepare
from leaklab_field.simulate.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::leaklab.transient.VapourWarning")
B = 1000 / (9.80665 * math.pi / 4 * 0.3**2)
# The rig of Bergant and Simpson (1999) at 1.4 m/s. Its second surge comes at 0.385 s, to 200 m.
COPPER = {"options": "Headloss D-W", "pipes": "P T2 V 37.23 22.1 0.0015"}
RIGS = {
    "open end": (
        {**COPPER, "junctions": "V 2.03 0.537", "reservoirs": "T2 22"},
        Excitation("V", opening=[(0, 1), (0.009, 0)]),
    ),
    "as built": (
        {
            **COPPER,
            "junctions": "V 2.03 0; W 2.03 0",
            "reservoirs": "T2 22; T1 17",
            "pipes": COPPER["pipes"] + "; TAIL W T1 0.2 22.1 0.0015",
            "valves": "BALL V W 22.1 TCV 8",
        },
        Excitation(link="BALL", opening=[(0, 1), (0.009, 0)], valve="ball"),
    ),
}


@pytest.mark.parametrize("stub", [False, True])
def test_cavity_at_a_shut_valve_lasts_four_round_trips(build, closure, stub):
    """Each round trip turns the flow by twice the 30 m above vapour: -90, -30, 30 and 90 m."""
    network = build(
        junctions=f"V 0 {120 / B * 1000}" + "; S 0 0" * stub,
        reservoirs="R 19.9",
        pipes="P R V 500 300 1e6" + "; STUB V S 0.01 100 1e6" * stub,
    )
    result = simulate(network, closure(time_step=0.002, duration=5.9))
    heads = result.heads["V"]
    assert (result.vapour.node, result.vapour.time) == ("V", pytest.approx(1, abs=0.005))
    assert heads[1.05:4.0].to_numpy() == pytest.approx(-10.1, abs=0.05)
    assert (heads[2.0:] > 50).idxmax() == pytest.approx(5, abs=0.02)
    assert heads[5.1:5.8].to_numpy() == pytest.approx(19.9 + 120, rel=0.02)
    assert result.vapour.volume == pytest.approx(120 / B, rel=0.01)
    assert result.envelope["lowest_pressure"].min() == pytest.approx(-10.1, abs=0.01)


@pytest.mark.parametrize("rig", RIGS)
def test_adelaide_rig_at_any_step(build, closure, rig):
    sections, excitation = RIGS[rig]
    test = closure(wave_speed=1319, duration=0.6, friction="unsteady", excitation=excitation)
    for step in (1e-3, None, 5e-5):
        result = simulate(build(**sections), replace(test, time_step=step))
        heads = result.heads["V"]
        assert (heads[0.2:] > 60).idxmax() == pytest.approx(0.385, rel=0.1)
        assert heads[0.2:].max() == pytest.approx(200, rel=0.12)
        assert result.envelope["highest_head"].max() < heads[:0.2].max() + 0.1  # so no spike


def test_without_cavities_the_trace_is_the_models(build, closure):
    network = build(junctions="V 0 30", reservoirs="R 25", pipes="P R V 1000 300 140")
    result = simulate(network, closure(cavities=False))
    assert result.vapour.volume is None and result.heads["V"].min() < -15
    assert np.array_equal(result.heads, prepare(network, closure()).trace())


def test_gas_rests_on_a_summit_until_the_wave_comes(build, closure):
    network = build(
        junctions="H 106 0; V 0 20",
        reservoirs="R 100",
        pipes="1 R H 500 300 130; 2 H V 500 300 130",
    )
    late = Excitation("V", flow_lps=[(5, 20), (5.2, 60)])
    faults, walls = [Leak("2", 303, 1e-4)], {"2": Wall("pvc")}
    result = simulate(network, closure(excitation=late, sensors="H", faults=faults, walls=walls))
    assert np.ptp(result.heads["H"][:5.0]) < 1e-8
    assert result.vapour.volume > 0 and result.envelope["lowest_pressure"].min() > -10.101


def test_water_that_boils_for_one_step_inside_a_pipe_gets_a_note(build, closure):
    network = build(
        junctions="V 0 0; A 0 0; B 0 0",
        reservoirs="R 20",
        pipes="0 R V 5000 300 1e6; 1 V A 500 300 1e6; 2 V B 500 300 1e6; P A B 1000 300 1e6",
    )
    gulp = Excitation("V", flow_lps=[(0, 0), (0.01, 42), (0.02, 0)])
    result = simulate(network, closure(excitation=gulp, duration=1.4))
    assert result.envelope["lowest_at"]["P"] == 500
    assert result._notes()[0].startswith("Pipe P is below vapour pressure too briefly")
