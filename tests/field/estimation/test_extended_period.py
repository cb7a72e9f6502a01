"""Sound models that are fed by a tank, through a sustaining valve, or for some hours only."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError, SolveError
from leaklab.network import Solver, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.reader import parse_network
from leaklab_field.estimation.model import simulate_extended_period
from leaklab_field.locate.locator import locate_leak
from leaklab_field.place.covariance import build_signature_model
from leaklab_field.place.planner import place_sensors

CASES = Path(__file__).parents[2] / "cases"
FIXED_DEMANDS = ("DEMAND MODEL PDA", "")
BY_HEAD = [
    ("P1 Closed", ""),
    (
        "LINK P1 OPEN AT TIME 6\nLINK P1 CLOSED AT TIME 14",
        "[PATTERNS]\nH" + " 0" * 6 + " 1" * 8 + " 0" * 10,
    ),
    ("R1 60", "R1 60 H"),
]


def case(name, *changes):
    text = (CASES / name / "net.inp").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return parse_network(text, name)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["distance", "casillas", "soldevila"])
@pytest.mark.parametrize(
    "name", ["tank-fed-snapshot", "intermittent-supply", "psv-cuts-off", "dead-stub-pressure"]
)
def test_sound_models_get_a_plan(name, criterion):
    plan = place_sensors(case(name), 2, np.random.default_rng(0), criterion=criterion)
    assert len(set(plan.sensors) - {"J9", "J10"}) == 2
    assert np.isfinite(plan.junctions.expected_distance_m).all()


def test_a_tank_that_would_run_dry_after_the_file_ends_is_held():
    simulation = simulate_extended_period(case("tank-fed-snapshot"))
    assert simulation.pressures[:24, -1] == pytest.approx(2)
    assert np.isfinite(simulation.pressures).all() and "held" in simulation.notes[0]


def test_a_tank_that_runs_dry_within_the_file_supplies_until_then():
    simulation = simulate_extended_period(
        case("tank-fed-snapshot", ("DURATION 0", "DURATION 24")), 1
    )
    assert simulation.supplied.tolist() == [0, 1, 2, 3]  # 157 m³ at 12 L/s last 3.6 h


@pytest.mark.parametrize("changes", [[], [FIXED_DEMANDS], BY_HEAD, [*BY_HEAD, FIXED_DEMANDS]])
def test_only_the_hours_of_supply_count(changes):
    simulation = simulate_extended_period(case("intermittent-supply", *changes), 1)
    assert simulation.supplied.tolist() == list(range(6, 14))
    assert simulation.mean_demand == pytest.approx(0.017 * 0.95, rel=1e-3)
    assert "8 h" in simulation.notes[0]
    assert (
        build_signature_model(simulation, np.arange(8), np.arange(8), 0.002).signatures < 0
    ).all()


def test_a_junction_without_pressure_cannot_leak():
    changes = build_signature_model(
        simulate_extended_period(case("leak-draws-in"), 1), *[np.arange(2)] * 2, 0.002
    )
    assert changes.signatures[:, :, 0].all() and not changes.signatures[:, :, 1].any()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("tank-fed-snapshot", ("T 50 2", "T 50 0"), "tank T is empty"),
        ("tank-fed-snapshot", ("T 50 2", "T 5 2"), "head is below nodes A, B, C"),
        ("tank-fed-snapshot", ("300 200", "300 20"), "friction .* diameters"),
        ("intermittent-supply", ("LINK P1 OPEN AT TIME 6", ""), "pipe P1 is closed"),
    ],
)
def test_a_model_without_pressure_is_told_the_true_cause(name, change, cause):
    with pytest.raises(InputError, match=cause):
        simulate_extended_period(case(name, change), 1)


def test_controls_that_undo_each_other_are_not_passed_over():
    with pytest.raises(SolveError, match="P1 keeps switching"):
        simulate_extended_period(case("cycling-controls"), 1)


def test_a_pump_that_the_file_closes_pumps_in_the_other_settings():
    network = read_network(package_folder("wntr") / "library/networks/Net3.inp")
    pump = network.link_index("10")
    flows = [
        s.flows[pump] for s in simulate_extended_period(network).states[-96:] if s.link_open[pump]
    ]
    assert len(flows) >= 24 and min(flows) > 0.1


def test_a_leak_is_located_in_the_hours_of_supply():
    network, sensors = case("intermittent-supply"), ["J2", "J4", "J5", "J7", "J8"]
    nodes, days = [network.node_index(sensor) for sensor in sensors], []
    with Solver(network) as solver:
        for coefficient in (0, 6e-4):
            solver.set_emitter(network.node_index("J4"), coefficient)
            read = {s.time: np.nan_to_num(s.pressures[nodes]) for s in solver.run(23 * 3600, 900)}
            days.append(pd.DataFrame(read, index=sensors).T)
    found = locate_leak(network, days[1], days[0])
    assert found.leak_detected and found.candidates.node[0] == "J4"
