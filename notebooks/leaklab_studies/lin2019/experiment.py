"""The tests and faults of Lin and Yeh 2019, and what their records hold before any search.

The paper leaves open how its valve closes and what a blockage is. An `Interpretation` settles both.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.network import Network
from leaklab.parallel import parallel_map
from leaklab.transient import (
    Blockage,
    Deterioration,
    Excitation,
    Fault,
    Leak,
    TransientTest,
    prepare,
)
from leaklab.transient.inversion import Sought, observe
from leaklab.transient.inversion.assessment import fault_signals
from leaklab_studies.lin.tables import fault_names

TIME_STEP = 0.01  # s; this and the next two are the paper's grid
SPACING = 10.0  # m
WAVE_SPEED = 1000.0  # m/s
_CDA_STEP = 1e-10  # m²: too fine to matter, but a repeated candidate is then simulated once
INTERVAL = 0.1  # s between the samples of network B
OPERATIONS = {1: 5.0, 2: 5.0, 3: 10.0}  # s for which the valve is operated, in each case of Table 8
NOISY_CASE = 2
_SHIFTS = (10, 100, 500)  # m by which a fault is moved, to see whether the record would tell
LABELS = ["valve_shut", "blockage"]  # the columns that name an interpretation in a table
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
    shutting: float | None  # s that it takes to shut; None if it takes the whole operation
    reopens: bool  # at once, at the operation's end

    def opening(self, seconds: float) -> list[tuple[float, float]]:
        opening = [(0.0, 1.0), (self.shutting or seconds, 0.0)]
        if self.reopens:
            opening += [(seconds, 0.0), (seconds + TIME_STEP, 1.0)]
        return opening


FITTED = Closure("in 0.5 s, then reopened", 0.5, reopens=True)  # to Figure 4's range of heads
CLOSURES = (
    FITTED,
    Closure("at once, then reopened", TIME_STEP, reopens=True),
    Closure("at once", TIME_STEP, reopens=False),
    Closure("steadily", None, reopens=False),
)


class Interpretation(NamedTuple):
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
        counts = leaks, blockages, deteriorations
        return Sought(*counts, spacing=SPACING, cda_step=_CDA_STEP, blockage_length=length)

    def test_a(self, time_step: float) -> TransientTest:
        test = closing_test("N8", self.closure.opening(5), 30, time_step)
        return replace(test, faults=self.faults(FAULTS_A))

    def test_b(self, time_step: float, seconds: float = 5) -> TransientTest:
        test = closing_test("N17", self.closure.opening(seconds), 60, time_step)
        return replace(test, faults=self.faults(FAULTS_B))


INTERPRETATIONS = tuple(
    Interpretation(closure, narrow) for narrow in (False, True) for closure in CLOSURES
)


def closing_test(
    node: str, opening: Sequence[tuple[float, float]], duration: float, time_step: float
) -> TransientTest:
    """The head at `node` while its valve follows the pairs of time in s and `opening`."""
    return TransientTest(
        wave_speed=WAVE_SPEED,
        duration=duration,
        time_step=time_step,
        demands="fixed",
        sensors=[node],
        excitation=Excitation(node, opening=opening),
    )


def records_a(network: Network, time_step: float) -> pd.DataFrame:
    """By interpretation: the range of heads, and the misfit of a blockage one grid point off."""
    rows = []
    for interpretation in INTERPRETATIONS:
        model = prepare(network, interpretation.test_a(time_step))
        heads = observe(model).to_numpy()
        moved = fault_signals(model, interval=time_step, noise=1, shifts=[SPACING])
        _, blockage, _ = moved.iloc[:, -1] ** 2
        rows.append((*interpretation.label, round(heads.min()), round(heads.max()), blockage))
    columns = [*LABELS, "lowest_m", "highest_m", "blockage_10_m_off_m2"]
    return pd.DataFrame(rows, columns=columns).set_index(LABELS)


def signals_b(network: Network, time_step: float, noise: float) -> pd.DataFrame:
    """`fault_signals` of case 2, for each interpretation and fault."""
    tables = parallel_map(partial(_signals, network, time_step, noise), INTERPRETATIONS, "readings")
    return pd.concat(
        tables, keys=[each.label for each in INTERPRETATIONS], names=[*LABELS, "fault"]
    )


def _signals(
    network: Network, time_step: float, noise: float, interpretation: Interpretation
) -> pd.DataFrame:
    model = prepare(network, interpretation.test_b(time_step))
    signals = fault_signals(model, interval=INTERVAL, noise=noise, shifts=_SHIFTS)
    return signals.set_axis(fault_names(Interpretation().test_b(time_step)))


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


def printed_errors(
    network: Network, time_step: float, noise: float, table8: pd.DataFrame
) -> pd.DataFrame:
    """The SEE in m that the faults of Table 8 leave in our record, by interpretation and case."""
    rows = {}
    for interpretation in INTERPRETATIONS:
        row = {}
        for case, seconds in OPERATIONS.items():
            model = prepare(network, interpretation.test_b(time_step, seconds))
            heads = observe(model, interval=INTERVAL)
            faults = interpretation.faults(printed_faults(network, table8[table8.case == case]))
            misfit = model.misfits([model.encode(faults)], heads, times=heads.index)[0]
            if case == NOISY_CASE:
                misfit += len(heads) * noise**2  # what noise adds on average
            row[f"case_{case}"] = np.sqrt(
                misfit / (len(heads) - interpretation.sought(3, 2, 2).genes)
            )
        rows[interpretation.label] = row
    return pd.DataFrame(rows).T.rename_axis(LABELS)
