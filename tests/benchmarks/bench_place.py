"""Time and memory of `place` as networks grow, of `locate`, and of the sensitivities."""

import tempfile
from pathlib import Path

import harness
import numpy as np
import pandas as pd

from leaklab.network import Solver, read_network
from leaklab.network.epanet import package_folder
from leaklab_field.benchmark.campaigns import CampaignErrors, SimulatedCampaign
from leaklab_field.estimation.sensitivity import Linearisation

PUBLIC = package_folder("epyt") / "networks"
LTOWN = PUBLIC / "L-TOWN.inp"
GROWTH = (  # file, most seconds, most GB
    (PUBLIC / "asce-tf-wdst" / "Net3.inp", 30, 2),
    (LTOWN, 30, 2),
    (package_folder("wntr") / "library" / "networks" / "Net6.inp", 120, 2),
    (PUBLIC / "asce-tf-wdst" / "BWSN_Network_2.inp", 600, 4),
)


def time_sensitivities():
    network = read_network(LTOWN)
    junctions = range(network.n_junctions)
    with Solver(network) as solver:
        state = solver.solve()

        def solve_each():
            for junction in junctions:
                solver.set_emitter(junction, 1e-4)
                solver.solve(warm=True)
                solver.restore()

        theirs = harness.best_time(solve_each)
    ours = harness.best_time(lambda: Linearisation(network, state).response(junctions))
    harness.report_ratio("Every leak's effect on L-Town", ours, "a solve for each", theirs, 1)


def time_place(folder):
    for path, *most in GROWTH:
        run = harness.run_leaklab("place", path, "--sensors", 10, "--out", folder)
        what = f"`place`, 10 sensors, {path.stem}, {read_network(path).n_junctions:,} junctions"
        harness.report_run(what, run, most)


def time_locate(folder):
    network = read_network(LTOWN)
    field = SimulatedCampaign(network, CampaignErrors(), step=300)
    days = field.record(network.node_index("n200"), 0.006, np.random.default_rng(0))
    before, during = folder / "before.csv", folder / "during.csv"
    for path, day in zip((before, during), days, strict=True):
        table = pd.DataFrame(day, pd.Index(field.times, name="time"), network.junction_ids)
        table.iloc[:, ::27].round(3).to_csv(path)
    seconds, _ = harness.run_leaklab("locate", LTOWN, during, "--baseline", before, "--out", folder)
    harness.report_limit("`locate`, L-Town, 29 sensors, two days at 5 minutes", seconds, "s", 15)


def main():
    time_sensitivities()
    with tempfile.TemporaryDirectory() as folder:
        time_place(Path(folder))
        time_locate(Path(folder))


if __name__ == "__main__":
    main()
