"""Random small networks, solved by leaklab and by the EPANET 2.2 that WNTR ships.

A disagreement is settled by calculation: our state must obey the laws in `broken_laws`, and that
of 2.2 must break one. LEAKLAB_TEST_NETWORKS sets the number of networks.
"""

import ctypes
import os
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from wntr.epanet.toolkit import ENepanet

from leaklab.errors import SolveError
from leaklab.network import Solver, read_network
from leaklab.network.inp import join_sections

pytestmark = pytest.mark.slow

NETWORKS = int(os.environ.get("LEAKLAB_TEST_NETWORKS", 88))
FOOT, GALLON, DAY = 0.3048, 3.785411784e-3, 86_400
US_FLOWS = {
    "CFS": FOOT**3,
    "GPM": GALLON / 60,
    "MGD": 1e6 * GALLON / DAY,
    "IMGD": 4546.09 / DAY,
    "AFD": 1233.48184 / DAY,
}
FLOWS = US_FLOWS | {
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1e3 / DAY,
    "CMH": 1 / 3600,
    "CMD": 1 / DAY,
}
HOURS, TRIALS = 8, 200
HEAD, FLOW = 0.03, 1e-4  # m and m³/s that count as a difference
_SECTIONS = "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES DEMANDS EMITTERS STATUS PATTERNS CURVES"


class RandomNetwork:
    """Quantities are drawn in SI, and written in the file's units."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        unit = list(FLOWS)[seed % len(FLOWS)]
        self.flow = FLOWS[unit]
        us = unit in US_FLOWS
        self.metre, self.bore, self.kilowatt = (FOOT, 0.0254, 0.7457) if us else (1, 1e-3, 1)
        self.pressure = FOOT / 0.4333 if us else 1
        self.rows = {name: [] for name in f"{_SECTIONS} CONTROLS RULES TIMES OPTIONS".split()}
        self.junctions = [f"J{i}" for i in range(rng.integers(5, 10))]
        self.switchable = {}  # id: kind
        self.headloss = self.pick("H-W", "D-W", "C-M")
        self.add("OPTIONS", "UNITS", unit)
        self._options()
        self._junctions()
        self._links()
        self._sources()
        for number in range(rng.integers(3)):
            self._control()
            if self.chance(0.6):
                self._rule(number)
        self.text = join_sections(self.rows)

    def add(self, section, *words):
        self.rows[section].append([f"{w:.7g}" if isinstance(w, float) else w for w in words])

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def draw(self, low, high, unit=1):
        return float(self.rng.uniform(low, high) / unit)

    def _options(self):
        self.add("OPTIONS", "HEADLOSS", self.headloss)
        self.add("OPTIONS", "ACCURACY", 1e-5)
        self.add("OPTIONS", "TRIALS", TRIALS)
        self.add("OPTIONS", "DEMAND", "MULTIPLIER", self.draw(0.7, 1.3))
        self.add("OPTIONS", "EMITTER", "EXPONENT", self.pick(0.5, 0.5, 0.9))
        self.add("OPTIONS", "VISCOSITY", self.pick(1.0, 1.3))
        if self.chance(0.3):
            self.add("OPTIONS", "DEMAND", "MODEL", "PDA")
            self.add("OPTIONS", "MINIMUM", "PRESSURE", self.draw(0, 5, self.pressure))
            self.add("OPTIONS", "REQUIRED", "PRESSURE", self.draw(20, 50, self.pressure))
            self.add("OPTIONS", "PRESSURE", "EXPONENT", self.pick(0.5, 0.8))
        self.add("TIMES", "DURATION", HOURS)
        self.add("TIMES", "PATTERN", "TIMESTEP", self.pick(1, 2))
        self.add("TIMES", "PATTERN", "START", self.pick(0, 0, 2))
        self.start = self.pick(0, 7, 21)
        self.add("TIMES", "START", "CLOCKTIME", self.start)
        for name, low, high in (("use", 0.4, 1.6), ("speed", 0.9, 1.1), ("head", 0.95, 1.05)):
            self.add("PATTERNS", name, *(self.draw(low, high) for _ in range(5)))

    def _junctions(self):
        for name in self.junctions:
            demand = self.draw(1e-3, 4e-3, self.flow) * self.chance(0.85)
            self.add(
                "JUNCTIONS", name, self.draw(0, 15, self.metre), demand, *["use"] * self.chance(0.7)
            )
            if self.chance(0.1):
                self.add("DEMANDS", name, self.draw(1e-3, 2e-3, self.flow), "use")
                self.add("DEMANDS", name, self.draw(0, 1e-3, self.flow))
            if self.chance(0.1):
                self.add("EMITTERS", name, self.draw(2e-5, 1e-4, self.flow))

    def _pipe(self, first, second, status="Open"):
        name = f"P{len(self.rows['PIPES'])}"
        roughness = {
            "H-W": self.draw(90, 140),
            "D-W": self.pick(0.0, 0.05, 1.0),
            "C-M": self.draw(0.01, 0.014),
        }[self.headloss]
        size = self.draw(100, 600, self.metre), self.draw(0.12, 0.25, self.bore)
        self.add("PIPES", name, first, second, *size, roughness, self.pick(0, 0, 4), status)
        if status != "CV":
            self.switchable[name] = "PIPE"

    def _links(self):
        """A tree from J0, with valves that share no node, and then some loops."""
        valved = set()
        for index, node in enumerate(self.junctions[1:], start=1):
            parent = self.junctions[self.rng.integers(index)]
            if parent not in valved and self.chance(0.3):
                valved |= {parent, node}
                self._valve(f"V{index}", parent, node)
            else:
                self._pipe(parent, node, "CV" if self.chance(0.1) else "Open")
        for _ in range(self.rng.integers(1, 5)):
            ends = self.rng.choice(self.junctions, 2, replace=False)
            self._pipe(*ends, self.pick("Open", "Open", "Open", "CV", "Closed"))

    def _setting(self, kind):
        low, high, unit = {
            "PRV": (20, 55, self.pressure),
            "PSV": (35, 60, self.pressure),
            "PBV": (1, 4, self.pressure),
            "FCV": (3e-3, 15e-3, self.flow),
            "TCV": (5, 200, 1),
            "PUMP": (0.9, 1.15, 1),
        }[kind]
        return self.draw(low, high, unit)

    def _valve(self, name, first, second):
        kind = self.switchable[name] = self.pick("PRV", "PSV", "PBV", "FCV", "TCV", "GPV")
        if kind == "GPV":
            self._curve(name, (0, 0), (0.01, 1), (0.05, 12))
        setting = name if kind == "GPV" else self._setting(kind)
        self.add("VALVES", name, first, second, 0.15 / self.bore, kind, setting, self.pick(0, 3))
        if self.chance(0.25):
            self.add("STATUS", name, self._action(name))

    def _curve(self, name, *points):
        for flow, head in points:
            self.add("CURVES", name, flow / self.flow, head / self.metre)

    def _sources(self):
        self.tank = self.chance(0.5)
        if self.tank:
            levels = [level / self.metre for level in (self.draw(52, 60), 3.0, 0.5, 6.0)]
            shape = [self.draw(8, 16, self.metre), 0]
            if self.chance(0.3):
                shape.append("volume")
                for level, volume in ((0, 0), (3, 250), (7, 900)):
                    self.add("CURVES", "volume", level / self.metre, volume / self.metre**3)
            self.add("TANKS", "T", *levels, *shape)
            self._pipe("T", self.pick(*self.junctions))
        pumps = self.pick(0, 1, 1, 2)
        head = self.draw(15, 25, self.metre) if pumps else self.draw(58, 70, self.metre)
        self.add("RESERVOIRS", "R", head, *["head"] * self.chance(0.3))
        for number in range(pumps):
            self._pump(f"U{number}")
        if not pumps:
            self._pipe("R", "J0")

    def _pump(self, name):
        self.switchable[name] = "PUMP"
        flow, head = self.draw(0.02, 0.035), self.draw(40, 48)
        form = self.pick("power", "one", "three", "many", "old power", "old one", "old three")
        power = self.draw(5, 9, self.kilowatt)
        three = (0, 1.3 * head), (flow, head), (1.7 * flow, 0.5 * head)
        old = [1.3 * head / self.metre, head / self.metre, flow / self.flow]
        old += [0.5 * head / self.metre, 1.7 * flow / self.flow]
        curves = {"one": [(flow, head)], "three": three, "many": [*three, (2 * flow, 0.1 * head)]}
        self._curve(name, *curves.get(form, ()))
        words = {
            "power": ["POWER", power],
            "old power": [power],
            "old one": old[1:3],
            "old three": old,
        }
        row = words.get(form, ["HEAD", name])
        if not form.startswith("old"):
            row += self.pick([], ["SPEED", self._setting("PUMP")], ["PATTERN", "speed"])
        self.add("PUMPS", name, "R", "J0", *row)
        if self.chance(0.2):
            self.add("STATUS", name, self._action(name))

    def _action(self, link):
        kind = self.switchable[link]
        if kind not in ("PIPE", "GPV") and self.chance(0.4):
            return self._setting(kind)
        return self.pick("OPEN", "CLOSED")

    def _target(self):
        equipment = [link for link, kind in self.switchable.items() if kind != "PIPE"]
        return self.pick(*(equipment if equipment and self.chance(0.7) else self.switchable))

    def _clock(self):
        hour, minutes = (self.start + self.rng.integers(HOURS)) % 24, self.pick("00", "30")
        twelve = [f"{hour % 12 or 12}:{minutes}", "AM" if hour < 12 else "PM"]
        return self.pick(twelve, [f"{hour}:{minutes}"])

    def _control(self):
        link, side = self._target(), self.pick("ABOVE", "BELOW")
        conditions = [
            ["AT", "TIME", self.pick(0, 1, 2.5, 4, "5:15")],
            ["AT", "CLOCKTIME", *self._clock()],
            ["IF", "NODE", self.pick(*self.junctions), side, self.draw(35, 60, self.pressure)],
            *[["IF", "NODE", "T", side, self.draw(2, 4, self.metre)]] * self.tank,
        ]
        self.add("CONTROLS", "LINK", link, self._action(link), *self.pick(*conditions))

    def _premise(self):
        sign, link = self.pick("<", ">="), self._target()
        return self.pick(
            ["SYSTEM", "TIME", sign, self.pick(1, 3.5, 6)],
            ["SYSTEM", "CLOCKTIME", sign, *self._clock()],
            ["SYSTEM", "DEMAND", sign, self.draw(0.01, 0.02, self.flow)],
            [
                "NODE",
                self.pick(*self.junctions),
                "PRESSURE",
                sign,
                self.draw(35, 60, self.pressure),
            ],
            ["LINK", link, "FLOW", sign, self.draw(0.002, 0.02, self.flow)],
            ["LINK", link, "STATUS", "IS", self.pick("OPEN", "CLOSED")],
            *[["TANK", "T", "LEVEL", sign, self.draw(2, 4, self.metre)]] * self.tank,
        )

    def _rule(self, number):
        link = self._target()
        self.add("RULES", "RULE", number)
        for word in ["IF", *self.pick([], [], ["AND"], ["OR"])]:
            self.add("RULES", word, *self._premise())
        for word in ["THEN", *["ELSE"] * self.chance(0.4)]:
            action = self._action(link)
            self.add(
                "RULES",
                word,
                "LINK",
                link,
                "STATUS" if isinstance(action, str) else "SETTING",
                "IS",
                action,
            )
        self.add("RULES", "PRIORITY", number + 1)


class Hour(NamedTuple):
    heads: np.ndarray
    outflows: np.ndarray
    flows: np.ndarray
    link_open: np.ndarray
    settings: np.ndarray


def run_epanet_22(path, drawn, network):
    """The whole hours up to the first solve that fails. The file is as it was drawn."""
    epanet = ENepanet(version=2.2)
    epanet.ENopen(str(path), str(path.with_suffix(".rpt")), "")
    library, project = epanet.ENlib, epanet._project
    number, time = ctypes.c_double(), ctypes.c_long()
    kinds = network.link_kinds
    by_pressure = np.isin(kinds, ("prv", "psv", "pbv"))
    setting_units = np.select([by_pressure, kinds == "fcv"], [drawn.pressure, drawn.flow], 1)

    def nodes(code):
        return np.array([epanet.ENgetnodevalue(i + 1, code) for i in range(len(network.node_ids))])

    def links(code):
        return np.array([epanet.ENgetlinkvalue(i + 1, code) for i in range(len(kinds))])

    hours = []
    epanet.ENopenH()
    epanet.ENinitH(0)
    while library.EN_runH(project, ctypes.byref(time)) < 100:
        library.EN_getstatistic(project, 0, ctypes.byref(number))
        if number.value > TRIALS:
            break
        if time.value % 3600 == 0:
            at_nodes = nodes(10) * drawn.metre, nodes(9) * drawn.flow
            in_links = links(8) * drawn.flow, links(11) > 0, links(12) * setting_units
            hours.append(Hour(*at_nodes, *in_links))
        if not epanet.ENnextH():
            break
    epanet.ENcloseH()
    epanet.ENclose()
    return hours


def run_leaklab(network):
    hours = []
    with Solver(network, allow_cut_off=True) as solver:
        try:
            for s in solver.run():
                hours.append(
                    Hour(s.heads, s.outflows, s.flows, s.link_open, solver.link_settings())
                )
        except SolveError:
            pass
    return hours


def broken_laws(network, hour):
    """What is physically wrong with a state, by the laws on which the versions part."""
    first, second = network.link_nodes.T
    heads, outflows, flows, link_open, settings = hour
    pressures, drops, kinds = (
        heads - network.elevations,
        heads[first] - heads[second],
        network.link_kinds,
    )
    gained = np.bincount(second, flows, len(heads)) - np.bincount(first, flows, len(heads))
    lowest, _, highest = network.tank_levels.T
    tanks = network.node_kinds == "tank"
    areas = np.pi / 4 * np.maximum(network.diameters, 1e-3) ** 2
    open_loss = network.minor_losses * (flows / areas) ** 2 / (2 * 9.81)
    power = 9802 * flows * -drops / np.maximum(network.pump_powers * settings**3, 1e-9)
    at_power = (network.pump_powers > 0) & (settings > 0)
    regulates = (settings > 0) & (flows > FLOW)
    above, below = pressures[first] - settings, settings - pressures[second]
    throttles = drops > open_loss + HEAD
    laws = {
        "water is lost or made": np.abs(gained - outflows) > FLOW,
        "a full tank fills": tanks & (pressures > highest - 1e-5) & (gained > FLOW),
        "an empty tank supplies": tanks & (pressures < lowest + 1e-5) & (gained < -FLOW),
        "a pump misses its power": at_power & (drops > -500) & (np.abs(power - 1) > 0.01),
        "a valve loses less than when open": (kinds == "fcv")
        & regulates
        & (drops < open_loss - 2e-3),
        "a PRV passes too much": (kinds == "prv") & regulates & (below < -HEAD),
        "a PRV throttles for nothing": (kinds == "prv") & regulates & throttles & (below > HEAD),
        "a PSV passes too much": (kinds == "psv") & regulates & (above < -HEAD),
        "a PSV throttles for nothing": (kinds == "psv") & regulates & throttles & (above > HEAD),
        "a check valve runs backwards": (kinds == "check_valve") & (flows < -FLOW),
        "a closed link passes water": ~link_open & (np.abs(flows) > FLOW),
    }
    return [law for law, broken in laws.items() if broken.any()]


def verdict(seed, folder):
    """How the two runs compare, up to the first hour in which they part."""
    drawn, path = RandomNetwork(seed), folder / "drawn.inp"
    path.write_text(drawn.text)
    network = read_network(path)
    ours, theirs = run_leaklab(network), run_epanet_22(path, drawn, network)
    for mine, other in zip(ours, theirs, strict=False):
        wet = ~np.isnan(mine.heads)
        if other.heads.min() < -300:  # EPANET draws a demand through whatever is closed
            if not wet.all():
                return "both cut a demand off"
            return (
                "2.2 is wrong: it starves a demand"
                if not broken_laws(network, mine)
                else "ours is wrong"
            )
        if faults := broken_laws(network, mine):
            return f"ours is wrong: {faults}"
        links = wet[network.link_nodes].all(axis=1)
        same_heads = np.allclose(mine.heads[wet], other.heads[wet], atol=HEAD, rtol=3e-4)
        if not (same_heads and np.allclose(mine.flows[links], other.flows[links], atol=FLOW)):
            faults = broken_laws(network, other)
            return f"2.2 is wrong: {faults[0]}" if faults else "unsettled"
    if len(ours) < len(theirs):
        return "only ours is refused"
    return "the same" if len(theirs) > HOURS else "2.2 does not converge"


def test_random_networks_agree_with_epanet_22_or_obey_the_laws_that_it_breaks(tmp_path):
    verdicts = {seed: verdict(seed, tmp_path) for seed in range(NETWORKS)}
    counts = Counter(verdicts.values())
    print(counts)
    assert not {s: v for s, v in verdicts.items() if v.startswith(("ours is wrong", "unsettled"))}
    assert counts["the same"] > 0.7 * NETWORKS
    assert counts["only ours is refused"] <= 0.01 * NETWORKS


def test_a_steady_solve_has_the_links_of_the_run(tmp_path):
    """Without tanks the whole state is the same; with them, whatever no pressure switches."""
    compared = 0
    for seed in range(NETWORKS):
        drawn = RandomNetwork(seed)
        (tmp_path / "drawn.inp").write_text(drawn.text)
        network = read_network(tmp_path / "drawn.inp")
        hours = run_leaklab(network)
        on_pressure = any("IF" in row and "T" not in row for row in drawn.rows["CONTROLS"])
        if len(hours) <= HOURS or (drawn.tank and on_pressure):
            continue
        with Solver(network, allow_cut_off=True) as solver:
            for hour in (6, 2, HOURS):
                try:
                    state = solver.solve(3600 * hour)
                except SolveError:
                    assert drawn.tank, seed
                    continue
                compared += 1
                ran, pumps = hours[hour], network.link_kinds == "pump"
                assert np.allclose(solver.link_settings()[pumps], ran.settings[pumps]), seed
                if not drawn.tank and not np.isnan(ran.heads).any():
                    assert np.allclose(state.heads, ran.heads, atol=HEAD, rtol=3e-4), seed
    assert compared > 2 * NETWORKS
