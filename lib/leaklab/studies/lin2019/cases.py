"""The paper's tests and faults, and the readings of what it leaves open."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from leaklab.network import Network
from leaklab.network.reader import parse_network
from leaklab.network.sections import join_sections
from leaklab.studies.lin.trials import Trial
from leaklab.transient import Blockage, Deterioration, Excitation, Fault, Leak, TransientTest
from leaklab.transient.inversion import Search, Sought

TIME_STEP, SPACING, WAVE_SPEED = 0.01, 10.0, 1000.0  # s, m and m/s: the paper's grid
_CDA_STEP = 1e-10  # m²: too fine to matter, but a repeated candidate is then simulated once
FAULTS_A = (
    Leak("P11", 300, 2.5e-4),
    Blockage("P10", 900, 0.056),
    Deterioration("P1", 720, 80, 800),
)
FAULTS_B = (
    Leak("P19", 1150, 2e-4),
    Leak("P32", 0, 1e-4),
    Leak("P41", 2000, 1.2e-4),
    Blockage("P23", 200, 0.4),
    Blockage("P39", 600, 0.6),
    Deterioration("P62", 1940, 40, 800),
    Deterioration("P67", 1200, 30, 600),
)


class Closure(NamedTuple):
    """How the valve moves in the paper's "operation" of 5 or 10 s."""

    name: str
    shutting: float | None  # s; None for all of the operation
    reopens: bool  # at once, at the operation's end

    def excitation(self, node: str, seconds: float) -> Excitation:
        opening = [(0.0, 1.0), (self.shutting or seconds, 0.0)]
        if self.reopens:
            opening += [(seconds, 0.0), (seconds + TIME_STEP, 1.0)]
        return Excitation(node, opening=opening)


FITTED = Closure("in 0.5 s, then reopened", 0.5, reopens=True)  # to Figure 4's range of heads
CLOSURES = (
    FITTED,
    Closure("at once, then reopened", TIME_STEP, reopens=True),
    Closure("at once", TIME_STEP, reopens=False),
    Closure("steadily", None, reopens=False),
)


class Reading(NamedTuple):
    """A closure, and whether a blockage is an orifice or one narrow reach of the grid."""

    closure: Closure = FITTED
    narrow: bool = False

    @property
    def label(self) -> tuple[str, str]:
        return self.closure.name, "narrow reach" if self.narrow else "orifice"

    def faults(self, faults: Iterable[Fault]) -> list[Fault]:
        return [
            Deterioration(fault.pipe, fault.position, SPACING, WAVE_SPEED, area=fault.cda)
            if self.narrow and isinstance(fault, Blockage)
            else fault
            for fault in faults
        ]

    def sought(self, leaks: int, blockages: int, deteriorations: int) -> Sought:
        length = SPACING if self.narrow else None
        return Sought(
            leaks,
            blockages,
            deteriorations,
            spacing=SPACING,
            cda_step=_CDA_STEP,
            blockage_length=length,
        )

    def test_a(self, time_step: float) -> TransientTest:
        return _test(self.closure.excitation("N8", 5), 30, time_step, self.faults(FAULTS_A))

    def test_b(self, time_step: float, seconds: float = 5) -> TransientTest:
        return _test(self.closure.excitation("N17", seconds), 60, time_step, self.faults(FAULTS_B))


READINGS = tuple(Reading(closure, narrow) for narrow in (False, True) for closure in CLOSURES)


def printed_faults(network: Network, table8: pd.DataFrame) -> list[Fault]:
    """The faults in rows of Table 8, with their positions from each pipe's first node."""
    faults: list[Fault] = []
    for row in table8.fillna({"length_m": 0}).to_dict("records"):
        pipe, position, length = row["pipe"], row["position_m"], row["length_m"]
        link = network.link_index(pipe)
        if network.node_index(row["measured_from"]) != network.link_nodes[link, 0]:
            position = float(network.lengths[link]) - position - length
        if length:
            faults.append(Deterioration(pipe, position, length, row["wave_speed_m_s"]))
        else:
            kind = Leak if row["fault"].startswith("L") else Blockage
            faults.append(kind(pipe, position, row["cda_m2"]))
    return faults


def laboratory_twins(spacing: float, search: Search, noise: float) -> dict[str, Trial]:
    """The two pipelines of Section 3, on a grid of `spacing` m.

    The head of 40 m, the wave speed of 400 m/s and the closure in 0.2 s are ours.
    """
    closure = Excitation("Valve", opening=[(0, 1), (0.2, 0)])

    def twin(pipeline: Network, duration: float, faults: list[Fault], sought: Sought) -> Trial:
        test = replace(_test(closure, duration, spacing / 400, faults), wave_speed=400)
        return Trial(pipeline, test, replace(sought, spacing=spacing), search, noise=noise)

    leaks: list[Fault] = [Leak("2", 15.95, 1.21e-5), Leak("3", 46.32, 1.5e-5)]
    blockage: list[Fault] = [Blockage("2", 38.96, 1.18e-3)]
    return {
        "IC": twin(_pipeline([50] * 5 + [22], 50.6, 1.0), 15, leaks, Sought(leaks=2)),
        "WEL": twin(_pipeline([50] * 3 + [14.93], 93.3, 2.57), 5, blockage, Sought(blockages=1)),
    }


def _test(
    excitation: Excitation, duration: float, time_step: float, faults: Sequence[Fault]
) -> TransientTest:
    return TransientTest(
        wave_speed=WAVE_SPEED,
        duration=duration,
        time_step=time_step,
        demands="fixed",
        sensors=[excitation.node],
        excitation=excitation,
        faults=faults,
    )


def _pipeline(lengths: Sequence[float], diameter_mm: float, flow_lps: float) -> Network:
    nodes = ["Tank", *(f"J{number}" for number in range(1, len(lengths))), "Valve"]
    sections: dict[str, list[list[object]]] = {
        "JUNCTIONS": [[node, 0, flow_lps if node == "Valve" else 0] for node in nodes[1:]],
        "RESERVOIRS": [["Tank", 40]],
        "PIPES": [
            [n + 1, nodes[n], nodes[n + 1], length, diameter_mm, 150]
            for n, length in enumerate(lengths)
        ],
        "OPTIONS": [["Units", "LPS"]],
    }
    return parse_network(join_sections(sections), "twin")
