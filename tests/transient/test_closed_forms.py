"""The solver against what can be worked out by hand."""

import math

import numpy as np
import pytest

from leaklab.transient import Blockage, Deterioration, Excitation, Leak, prepare
from leaklab_field.simulate.simulation import simulate

G = 9.80665
AREA = math.pi / 4 * 0.3**2
B = 1000 / (G * AREA)
FLOW = 0.02
SURGE = B * FLOW
SMOOTH = "1e6"  # a Hazen-Williams coefficient that leaves no friction


@pytest.fixture(scope="module")
def line(build):
    return build(junctions="V 0 20", reservoirs="R 100", pipes=f"P R V 1000 300 {SMOOTH}")


def test_joukowsky_rise_and_period(line, closure):
    heads = simulate(line, closure()).heads["V"]
    assert heads[0.5] - heads[0.0] == pytest.approx(1000 * FLOW / AREA / G, rel=1e-6)
    rises = heads.index[1:][np.diff(heads) > SURGE / 2]
    assert np.diff(rises) == pytest.approx([4.0, 4.0])
    assert heads[3.0] == pytest.approx(100 - SURGE, abs=1e-4)


def test_junction_passes_its_share(build, closure):
    network = build(
        junctions="J 0 0; E 0 0; V 0 20",
        reservoirs="R 100",
        pipes=f"1 R J 2000 400 {SMOOTH}; 2 J V 500 300 {SMOOTH}; 3 J E 2000 200 {SMOOTH}",
    )
    test = closure(sensors=["J", "V"], wave_speed={"default": 1000, "3": 400})
    heads = simulate(network, test).heads - 100
    passed = 2 * 300**2 / 1000 / (400**2 / 1000 + 300**2 / 1000 + 200**2 / 400)
    assert heads["J"][0.8] == pytest.approx(passed * SURGE, abs=1e-4)
    assert heads["V"][1.3] == pytest.approx((2 * passed - 1) * SURGE, abs=1e-4)


@pytest.mark.parametrize("position", [600, 603.7])
def test_leak_reflects(line, closure, position):
    heads = simulate(line, closure(faults=[Leak("P", position, 3e-4)])).heads["V"]
    half = B * 3e-4 * math.sqrt(2 * G) / 2
    at_leak = max(np.roots([1, half, -100 - SURGE - half * 10])) ** 2
    assert heads[0.78] == pytest.approx(100 + SURGE, abs=1e-4)
    assert heads[1.2] == pytest.approx(2 * at_leak - 100 - SURGE, abs=1e-4)


def test_blockage_reflects(line, closure):
    heads = simulate(line, closure(faults=[Blockage("P", 605, 2e-3)])).heads["V"]
    loss = 1 / (2 * G * 2e-3**2)
    assert heads[0.0] == pytest.approx(100 - loss * FLOW**2, abs=1e-5)
    flow = max(np.roots([loss, 2 * B, -loss * FLOW**2]))
    assert heads[1.2] - heads[0.5] == pytest.approx(2 * B * flow, abs=1e-4)


@pytest.mark.parametrize(("speed", "area"), [(800, None), (1250, None), (1000, 0.05), (800, 0.09)])
def test_change_of_impedance_reflects(line, closure, speed, area):
    heads = simulate(line, closure(faults=[Deterioration("P", 200, 400, speed, area)])).heads["V"]
    other = speed / (G * (area or AREA))
    assert heads[1.0] - heads[0.5] == pytest.approx(2 * SURGE * (other - B) / (other + B), abs=1e-4)


@pytest.mark.parametrize("length", [3.0, 77.0, 401.5])
def test_deterioration_delays_by_fractions_of_a_step(line, closure, length):
    """With the impedance matched nothing reflects, and the echo's delay is all that changes."""
    fault = Deterioration("P", 123.4, length, 830, AREA * 0.83)
    late, sound = (simulate(line, closure(faults=f, duration=3)).heads["V"] for f in ([fault], []))
    delay = (late - sound).sum() * 0.01 / (2 * SURGE)
    assert delay == pytest.approx(2 * length * (1 / 830 - 1 / 1000), abs=1e-6)


@pytest.mark.parametrize("demands", ["orifice", "fixed"])
def test_partial_closure(line, closure, demands):
    test = closure(excitation=Excitation("V", opening=[(0, 1), (0, 0.5)]), demands=demands)
    through_orifice = max(np.roots([1, SURGE / 20, -100 - SURGE])) ** 2
    expected = through_orifice if demands == "orifice" else 100 + SURGE / 2
    assert simulate(line, test).heads["V"][1.0] == pytest.approx(expected, abs=1e-4)


def test_hydrant_opens_from_zero(build, closure):
    still = build(junctions="V 0 0", reservoirs="R 100", pipes=f"P R V 1000 300 {SMOOTH}")
    drawn = closure(excitation=Excitation("V", flow_lps=[(0, 0), (0.2, 20)]))
    assert simulate(still, drawn).heads["V"][1.0] == pytest.approx(100 - SURGE, abs=1e-4)
    opened = closure(excitation=Excitation("V", cda=[(0, 0), (0.2, 5e-4)]))
    expected = max(np.roots([1, B * 5e-4 * math.sqrt(2 * G), -100])) ** 2
    assert simulate(still, opened).heads["V"][1.0] == pytest.approx(expected, abs=1e-4)


def test_mass_is_conserved(build, closure):
    network = build(junctions="V 0 20", reservoirs="R 100", pipes="P R V 1000 300 100")
    model = prepare(network, closure(within=0.5, duration=1.7, demands="fixed", time_step=0.002))
    field = model.field(model.encode([Leak("P", 400, 3e-4)]))
    heads, flows = field.steady_heads + field.head_changes, field.steady_flows + field.flow_changes
    leak = 3e-4 * np.sqrt(2 * G * heads[:, np.argmin(abs(field.positions - 400))])
    gained = np.trapezoid(flows[:, 0] - flows[:, -1] - leak, field.times)
    stored = G * AREA / 1000**2 * np.trapezoid(field.head_changes[-1], field.positions)
    assert stored > 0.005
    assert gained == pytest.approx(stored, rel=1e-3)


def test_error_shrinks_with_the_step(looped, closure):
    faults = [
        Leak("P11", 303.3, 2.5e-4),
        Blockage("P10", 871.1, 0.02),
        Deterioration("P9", 121.7, 83.1, 790),
    ]

    def trace(step):
        model = prepare(looped, closure("N8", within=0.5, time_step=step))
        return model.trace(model.encode(faults), times=np.arange(0, 10, 0.05))

    finest = trace(0.001)
    errors = np.array([np.std(trace(step) - finest) for step in (0.05, 0.025, 0.01, 0.005)])
    assert (errors[1:] < 0.65 * errors[:-1]).all()
    assert errors[2] < 0.01


def test_unsteady_friction_damps_as_its_weighting_function_says(build, closure):
    """The fundamental decays at Re(2 iω √ν / (D √(iω + 4ν B*/D²))), by Laplace transform."""
    network = build(junctions="V 0 0.5", reservoirs="R 100", pipes=f"P R V 250 50 {SMOOTH}")

    def decay(friction):
        test = closure(within=0.2, duration=12, time_step=0.005, friction=friction)
        heads = simulate(network, test).heads["V"].to_numpy()
        first, last = (abs(np.fft.rfft(heads[at : at + 200])[1]) for at in (400, 2200))
        return math.log(first / last) / 9

    viscosity, omega = network.viscosity, 2 * math.pi
    reynolds = 4 * 0.5e-3 / (math.pi * 0.05 * viscosity)
    fading = reynolds ** math.log10(15.29 / reynolds**0.0567) / 12.86 * 4 * viscosity / 0.05**2
    expected = (2j * omega * math.sqrt(viscosity) / 0.05 / (1j * omega + fading) ** 0.5).real
    assert decay("steady") == pytest.approx(0, abs=1e-5)
    assert decay("unsteady") == pytest.approx(expected, rel=0.1)


def test_unsteady_friction_converges_with_the_time_step(build, closure):
    network = build(junctions="V 0 20", reservoirs="R 100", pipes="P R V 1000 200 130")

    def heads(step):
        test = closure(within=0.2, duration=10, time_step=step, friction="unsteady")
        return simulate(network, test).heads["V"].to_numpy()[:: round(0.01 / step)]

    finest = heads(0.001)
    errors = np.array([np.std(heads(step) - finest) for step in (0.01, 0.005, 0.0025)])
    assert (errors[1:] < 0.6 * errors[:-1]).all()
