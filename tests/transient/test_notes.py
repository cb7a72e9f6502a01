"""What `simulate` says about a test that runs, but perhaps not as it was meant."""

import pytest

from leaklab.transient import AirVessel, Excitation, SurgeTank, Wall
from leaklab_field.simulate.simulation import simulate


@pytest.fixture(scope="module")
def notes(build, closure):
    line = build(junctions="V 10 10", reservoirs="R 50", pipes="P R V 200 300 120")
    return lambda **changes: " ".join(simulate(line, closure(**changes)).notes)


def pumping(build, delivery, **more):
    return build(
        junctions="A 0 0; B 0 0",
        reservoirs=f"R 30; S {delivery}",
        pipes="P B S 1000 300 120",
        pumps="U R A HEAD C",
        valves="W A B 300 TCV 1",
        curves="C 60 50",
        **more,
    )


def test_water_that_runs_through_a_pump_before_it_starts(build, closure):
    start = Excitation(link="U", speed=[(1, 0), (5, 1)])
    test = closure("B", excitation=start, flows="U")
    downhill = simulate(pumping(build, 25), test)
    (note,) = downhill.notes
    assert f"{1000 * downhill.flows['U'].iloc[0]:.3g} L/s run through pump U" in note
    assert not simulate(pumping(build, 35), test).notes

    opening = Excitation(link="W", opening=[(1, 0), (5, 1)])
    held = simulate(pumping(build, 25), closure("B", excitation=[start, opening], flows="U"))
    assert not held.notes and held.flows["U"].iloc[0] == pytest.approx(0, abs=1e-9)


def test_trip_of_a_pump_that_the_network_has_closed(build, closure):
    test = closure("B", excitation=Excitation(link="U", trip=1, inertia=30, rpm=1450))
    (note,) = simulate(pumping(build, 60, status="U Closed"), test).notes
    assert "starts with U closed" in note
    assert not simulate(pumping(build, 60), test).notes


def test_plastic_wall_with_the_wave_speed_of_steel(notes):
    walls = {"P": Wall("polyethylene")}
    assert "hardly creeps" in notes(walls=walls)
    assert not notes(walls=walls, wave_speed=400)
    assert not notes(walls={"P": Wall("steel")}, wave_speed=1400)
    assert "its wall would give 295 m/s" in notes(walls={"P": Wall("pe", thickness=0.0194)})


def test_throttle_in_square_centimetres(notes):
    said = notes(devices=[AirVessel("V", 2, 1, cda=0.02, cda_in=30)])
    assert said.startswith("device 1: cda_in is 30 m2")


def test_surge_tank_that_spills(notes):
    assert "at V spills" in notes(devices=[SurgeTank("V", 0.1, height=40.1)])
    assert not notes(devices=[SurgeTank("V", 0.1, height=45)])


def test_pressure_given_for_a_reservoirs_head(notes):
    assert "rather than a pressure" in notes(excitation=Excitation("R", head=[(0, 35), (1, 36)]))
