from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wntr

from leaklab.network import read_network

TOWN = Path(__file__).resolve().parents[3] / "examples" / "town.inp"
LOGGERS = ["J5", "J12", "J32", "J50", "J64", "J72", "J94"]


@pytest.fixture(scope="session")
def town():
    return read_network(TOWN)


@pytest.fixture(scope="session")
def town_days(tmp_path_factory):
    """Hourly records of the town from WNTR's EPANET 2.2, with other pipes and demands than its own.

    `leaks` are in m³/s, `head` is the source's in m, for good or by the hour, and `use` multiplies
    the demands likewise. The columns are the loggers, then `Feed (L/s)` and `Source`.
    """
    prefix = str(tmp_path_factory.mktemp("epanet") / "town")

    def simulate(start, leaks=None, head=65.0, use=1.0, days=1):
        model, hours = wntr.network.WaterNetworkModel(str(TOWN)), 24 * days
        lasting, rng = np.random.default_rng(0), np.random.default_rng(pd.Timestamp(start).day)
        model.options.time.duration = 3600 * (hours - 1)
        usual = np.tile(model.get_pattern("day").multipliers, days) * use
        for _, pipe in model.pipes():
            pipe.roughness *= lasting.normal(1, 0.05)
        for name, junction in model.junctions():
            factors = lasting.normal(1, 0.15) * rng.normal(1, 0.1, hours)
            model.add_pattern(name, usual * factors)
            junction.demand_timeseries_list[0].pattern_name = name
        model.add_pattern("head", np.resize(head, hours) / 65)
        model.get_node("Source").head_pattern_name = "head"
        run = wntr.sim.EpanetSimulator(model).run_sim(prefix, version=2.2)
        for _ in range(2 if leaks else 0):  # a leak lowers the pressure that drives it
            for name, flow in leaks.items():
                root = np.sqrt(run.node["pressure"][name]).mean()
                model.get_node(name).emitter_coefficient = flow / root
            run = wntr.sim.EpanetSimulator(model).run_sim(prefix, version=2.2)
        table = run.node["pressure"][LOGGERS] + lasting.normal(0, 0.1, len(LOGGERS))
        table += rng.normal(0, 0.02, table.shape)
        table["Feed (L/s)"] = 1000 * run.link["flowrate"].Feed * rng.normal(1, 0.01, hours)
        table["Source"] = run.node["head"].Source
        return table.set_axis(pd.date_range(start, periods=hours, freq="h", name="time"))

    return simulate
