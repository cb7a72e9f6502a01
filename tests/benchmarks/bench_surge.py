"""Valves, pumps, devices, cavities and creep beside RTHYM-MOC: agreement, and processor time.

Each case is a main of 1,000 reaches, with something at its middle. If the water boils, our time
is that of both runs. The peer has no creep, and has cavities at its nodes alone.
"""

import importlib.util
import math
import time
from dataclasses import replace

import harness
import numpy as np
import pandas as pd
from bench_transient import GALLONS_A_MINUTE, PEER_SPEED

from leaklab.network import Solver
from leaklab.network.model import FOOT
from leaklab.network.reader import parse_network
from leaklab.transient import AirVessel, Excitation, SurgeTank, TransientTest, Wall, prepare
from leaklab_field.simulate.simulation import run_test

STEP, BORE, INCH, POUND = 0.001, 0.3, 0.0254, 0.45359237
LENGTH = 250 * PEER_SPEED * STEP
TEST = TransientTest(
    wave_speed=PEER_SPEED, time_step=STEP, duration=10, demands="fixed", sensors="D"
)
CUT = Excitation("V", flow_lps=[(1, 40), (1.5, 20)])


def main_with(middle, supply=60, end=None):
    """R, U, A, then any `middle` link to B, then D, and V: a demand, or a reservoir at `end`."""
    pairs = ("R U", "U A", "B D" if middle else "A D", "D V")
    rows = [
        *("[JUNCTIONS]", "U 0", "A 0", "B 0" if middle else "", "D 0", "" if end else "V 0 40"),
        *("[RESERVOIRS]", f"R {supply}", f"V {end}" if end else ""),
        *("[PIPES]", *(f"{pair[0]} {pair} {LENGTH} 300 130" for pair in pairs)),
        *(middle, "[OPTIONS]", "Units LPS"),
    ]
    return parse_network("\n".join(rows), "main")


def cases():
    """By name: our network, our changes to the test, and the peer's node in the middle."""
    plain, valve = main_with(""), "[VALVES]\nM A B 300 "
    shut = Excitation(link="M", opening=[(1, 1), (4, 0.02)])
    pump = main_with("[PUMPS]\nM A B HEAD C\n[CURVES]\nC 40 30", 40, 68.53)
    duty = {"design_head": 30 / FOOT, "design_flow": 0.04 / GALLONS_A_MINUTE, "type": "Pump"}
    rotor = {"inertia_wr2": 3 / POUND / FOOT**2, "speed_rpm": 1450, "efficiency": 0.75}
    vessel = {"gas_volume": 0.5 / FOOT**3, "tank_volume": 2 / FOOT**3, "diameter": 0.1 / INCH}
    vessel |= {"type": "HydropneumaticTank", "loss_coeff_in": 0.7, "loss_coeff_out": 0.7}
    return {
        "A valve closes": (
            main_with(valve + "TCV 0", 60, 57),
            {"excitation": shut},
            {"type": "Valve", "diameter": BORE / INCH},
        ),
        "A pump slows": (
            pump,
            {"excitation": Excitation(link="M", speed=[(1, 1), (5, 0.85)])},
            duty,
        ),
        "A pump trips": (
            pump,
            {"excitation": Excitation(link="M", trip=0, inertia=3, rpm=1450)},
            {**duty, **rotor, "has_power": False},
        ),
        "A reservoir rises": (
            plain,
            {"excitation": Excitation("R", head=[(1, 60), (1.5, 70)])},
            {},
        ),
        "A surge tank": (
            plain,
            {"excitation": CUT, "devices": [SurgeTank("A", 0.05)]},
            {"type": "Standpipe", "tank_area": 0.05 / FOOT**2},
        ),
        "An air vessel": (
            plain,
            {"excitation": CUT, "devices": [AirVessel("A", 2, 0.5, cda=0.7 * math.pi / 400)]},
            vessel,
        ),
        "A PRV": (
            main_with(valve + "PRV 40", 100),
            {"excitation": Excitation("V", flow_lps=[(1, 40), (1.5, 39)]), "response_time": STEP},
            {"type": "PRV", "diameter": BORE / INCH, "head": 40 / FOOT},
        ),
        "The column parts": (
            main_with("", 30),
            {"excitation": Excitation("V", flow_lps=[(1, 40), (1.2, 0)])},
            {},
        ),
        "Polyethylene": (plain, {"excitation": CUT, "walls": {"default": Wall("pe", 0.15)}}, {}),
    }


def build_peer(network, test, middle):
    """The peer's valves and pumps are nodes, so its A is our A, M and B. D is the sensor."""
    import rthym_moc

    with Solver(network) as solver:
        state = solver.solve()
    peer, flow = rthym_moc.MOCSolver(), state.flows[0] / GALLONS_A_MINUTE
    heads = dict(zip(network.node_ids, state.heads / FOOT, strict=True))
    ends_in_reservoir = network.node_kinds[network.node_index("V")] == "reservoir"
    nodes = {
        "R": {"type": "PressureBoundary", "head": heads["R"]},
        "U": {"head": heads["U"]},
        "A": {"head": heads["A"], **middle},
        "D": {"head": heads["D"]},
        "V": {
            "head": heads["V"],
            **({"type": "PressureBoundary"} if ends_in_reservoir else {"demand": flow}),
        },
    }
    for name, values in nodes.items():
        node = rthym_moc.NodeInput()
        for key, value in {"id": name, "type": "Junction", **values}.items():
            setattr(node, key, value)
        peer.add_node(node)
    for first, second in ("RU", "UA", "AD", "DV"):
        pipe = rthym_moc.PipeInput()
        pipe.id, pipe.from_node, pipe.to_node = first + second, first, second
        pipe.length, pipe.diameter = LENGTH / FOOT, BORE / INCH
        pipe.roughness, pipe.flow_gpm = 130, flow
        peer.add_pipe(pipe)
    event = test.excitation
    if event.kind != "trip":
        schedule, node, unit = {
            "opening": (peer.set_valve_schedule, "A", 0.01),
            "speed": (peer.set_pump_schedule, "A", 0.01),
            "head": (peer.set_head_schedule, "R", FOOT),
            "flow_lps": (peer.set_demand_schedule, "V", 1000 * GALLONS_A_MINUTE),
        }[event.kind]
        schedule(node, [(moment, value / unit) for moment, value in event.schedule])
    return peer


def run_peer(peer, cavities):
    import rthym_moc

    model = rthym_moc.CavitationModel.DVCM if cavities else None
    return peer.run(TEST.duration, STEP, -14.36, STEP, 0.0, model)


def processor_times(*jobs, repeats=15):
    """The least of each. They take turns, since a shared machine's speed drifts."""
    times = np.empty((repeats, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        start = time.process_time()
        jobs[index]()
        times[turn, index] = time.process_time() - start
    return times.min(axis=0)


def compare(name, network, changes, middle):
    test = replace(TEST, **changes)
    model, no_faults = prepare(network, test), np.empty((0, 6))
    found, peer = run_test(model, no_faults), build_peer(network, test, middle)
    parts = found.cavity is not None
    result = run_peer(peer, parts)
    theirs = np.asarray(result["node_head"]["D"]) * FOOT
    ours = np.interp(result["time"], model.times, found.readings[:, 0])
    our_time, peer_time = processor_times(
        lambda: run_test(model, no_faults), lambda: run_peer(peer, parts)
    )
    harness.report_ratio(name, our_time, "RTHYM-MOC", peer_time, 5)
    return {
        "Case": name,
        "Swing (m)": f"{np.ptp(ours):.1f}",
        "Difference (m RMS)": "" if test.walls else f"{np.sqrt(np.mean((ours - theirs) ** 2)):.2f}",
    }


def main():
    if not importlib.util.find_spec("rthym_moc"):
        print('RTHYM-MOC is not installed. To compare with it: pip install -e ".[peer]"')
        return
    table = pd.DataFrame([compare(name, *case) for name, case in cases().items()])
    harness.write_evidence("surge", table)


if __name__ == "__main__":
    main()
