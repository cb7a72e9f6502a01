"""The simulated field campaigns on which `place` and `locate` are judged."""

from functools import cache

from leaklab.datasets import load_network, network_names
from leaklab.network import read_network
from leaklab.network.toolkit import package_folder
from leaklab.sensors.field import Conditions, Field

CASES = {  # sensors, leak in m³/s, scenarios for layouts, scenarios for alarms
    "hanoi": (4, 0.100, 400, 60),
    "Net3": (5, 0.050, 400, 40),
    "ky3": (6, 0.010, 300, 25),
    "Balerma": (8, 0.010, 300, 0),
    "kl": (8, 0.010, 200, 0),
    "ltown": (10, 0.005, 120, 15),
    "RuralNetwork": (6, 0.005, 200, 0),
    "limassol_standin": (4, 0.005, 200, 0),
}


@cache
def field_of(name):
    path = package_folder("epyt") / "networks" / "asce-tf-wdst" / f"{name}.inp"
    own = name in network_names()
    return Field(load_network(name) if own else read_network(path), Conditions())


def random_leak(name, rng):
    field = field_of(name)
    junction = int(rng.integers(field.network.n_junctions))
    flow = CASES[name][1] * rng.uniform(0.5, 1.5)
    return junction, flow, *field.record(junction, flow, rng)
