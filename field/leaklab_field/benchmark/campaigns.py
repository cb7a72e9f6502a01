"""Monte Carlo field campaigns: two days of readings from a network that differs from its model.

These are full EPANET runs, and share nothing with the linearisation that they are used to test.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.network import Network, Solver
from leaklab.network.inp import split_sections
from leaklab_field.estimation.model import DAY, with_level, with_sections


@dataclass(frozen=True)
class CampaignErrors:
    """How the field departs from the model, as standard deviations; relative unless in m."""

    roughness: float = 0.05  # of each pipe's coefficient, constant
    lasting_demand: float = 0.15  # of each junction's demand, constant
    daily_demand: float = 0.10  # of each junction's demand, drawn for each day
    hourly_demand: float = 0.15  # of each junction's demand, drawn for each pattern step
    daily_total: float = 0.05  # of all demands together, drawn for each day
    hourly_total: float = 0.03  # of all demands together, drawn for each pattern step
    tank_level: float = 0.15  # of each tank's range, at the start of each day
    offset: float = 0.10  # m, of each logger, constant
    noise: float = 0.02  # m, of each reading
    meter_gain: float = 0.02  # of each flow meter, constant
    meter_noise: float = 0.01  # of each of its readings


class SimulatedCampaign:
    """Draws networks that the model might stand for, and records two days in each."""

    def __init__(self, network: Network, errors: CampaignErrors, step: int = 3600) -> None:
        self.network, self.errors, self.step = network, errors, step
        self.times = np.arange(0, DAY, step)
        with Solver(network) as solver:
            demands = []
            for time in range(0, DAY, network.pattern_step):
                solver.solve(time, warm=True)
                demands.append(solver.requested_demands())
        self._demands = np.array(demands)
        self._sections = split_sections(network.text)

    def record(
        self, junction: int, flow: float, rng: Generator, meters: Sequence[int] = ()
    ) -> tuple[Floats, Floats]:
        """A day without a leak and a day with one of about `flow` m³/s, which may be 0.

        Each is the pressure in m at every junction, of shape (times, junctions). The flows in m³/s
        of the links `meters` follow as further columns.
        """
        network, errors = self.network, self.errors
        demands = self._demands * _factors(errors.lasting_demand, network.n_junctions, rng)
        offsets = rng.normal(0, errors.offset, network.n_junctions)
        pipes: list[list[object]] = [
            [*row[:5], float(row[5]) * _factors(errors.roughness, 1, rng)[0], *row[6:]]
            for row in self._sections["PIPES"]
        ]
        with Solver(self._variant(pipes, rng)) as solver:
            before = self._day(solver, demands, meters, rng)
        pressure = np.nan_to_num(before[:, junction]).mean()  # none while a junction is cut off
        coefficient = flow / max(pressure, 1) ** network.emitter_exponent
        with Solver(self._variant(pipes, rng)) as solver:
            solver.set_emitter(junction, network.emitters[junction] + coefficient)
            during = self._day(solver, demands, meters, rng)
        gains = np.r_[np.ones(len(offsets)), _factors(errors.meter_gain, len(meters), rng)]
        offsets = np.r_[offsets, np.zeros(len(meters))]
        return before * gains + offsets, during * gains + offsets

    def _variant(self, pipes: list[list[object]], rng: Generator) -> Network:
        """The network with these pipes, and with other levels in its tanks."""
        tanks = [
            with_level(row, rng.normal(0, self.errors.tank_level))
            for row in self._sections.get("TANKS", [])
        ]
        return with_sections(self.network, PIPES=pipes, TANKS=tanks)

    def _day(
        self, solver: Solver, demands: Floats, meters: Sequence[int], rng: Generator
    ) -> Floats:
        errors, (periods, size) = self.errors, demands.shape
        solver.set_demands(
            demands
            * _factors(errors.daily_demand, size, rng)
            * _factors(errors.hourly_demand, (periods, size), rng)
            * _factors(errors.daily_total, 1, rng)
            * _factors(errors.hourly_total, (periods, 1), rng)
        )
        states = list(solver.run(int(self.times[-1]), self.step))
        pressures = np.array([state.pressures[:size] for state in states])
        pressures += rng.normal(0, errors.noise, pressures.shape)
        flows = np.array([state.flows[list(meters)] for state in states])
        return np.c_[pressures, flows * rng.normal(1, errors.meter_noise, flows.shape)]


def _factors(sd: float, shape: int | tuple[int, int], rng: Generator) -> Floats:
    """Log-normal factors with a mean of 1."""
    return rng.lognormal(-(sd**2) / 2, sd, shape)
