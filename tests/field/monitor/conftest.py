"""Records of the example town from EPANET 2.2, in which pipes and demands are not the model's."""

import numpy as np
import pandas as pd
import pytest
import wntr

import leaklab

SENSORS = ["J72", "J50", "J32", "J64", "J94", "J3", "J12", "J87"]
START = pd.Timestamp("2025-02-03")


@pytest.fixture(scope="session")
def town():
    return leaklab.read_network(leaklab.example("town.inp"))


@pytest.fixture(scope="session")
def make_record(tmp_path_factory):
    """`leaks` and `use` are functions of the day: L/s by junction, and a factor on all demand."""

    def make(days, leaks, use=np.ones_like, seed=0, network=None, meters=()):
        rng, day = np.random.default_rng(seed), np.arange(24 * days) / 24
        model = wntr.network.WaterNetworkModel(str(network or leaklab.example("town.inp")))
        usual = np.tile(model.get_pattern("day").multipliers, days) * use(day)
        usual *= rng.lognormal(0, 0.02, days).repeat(24)
        for _, pipe in model.pipes():
            pipe.roughness *= rng.lognormal(0, 0.07)
        for name, junction in model.junctions():
            model.add_pattern(name, usual * rng.lognormal(0, 0.1) * rng.lognormal(0, 0.1, len(day)))
            junction.demand_timeseries_list[0].pattern_name = name
        for name, flow in leaks.items():
            model.add_pattern(f"leak{name}", flow(day) * 1.0)
            model.get_node(name).add_demand(0.001, f"leak{name}")
        model.options.time.duration = (len(day) - 1) * 3600
        prefix = str(tmp_path_factory.mktemp("epanet") / "run")
        run = wntr.sim.EpanetSimulator(model).run_sim(prefix)
        table = run.node["pressure"][SENSORS].astype(float) + rng.normal(0, 0.1, len(SENSORS))
        table += rng.normal(0, 0.02, table.shape)
        for link in dict.fromkeys(["Feed", *meters]):
            flows = 1000 * run.link["flowrate"][link]
            table[f"{link} (L/s)"] = flows * rng.normal(1, 0.005, len(day))
        return table.set_axis((START + pd.to_timedelta(table.index, unit="s")).rename("time"))

    return make


@pytest.fixture(scope="session")
def burst(make_record):
    """3 L/s at J57, from noon on day 20 until 06:00 on day 33."""
    return make_record(42, {"J57": lambda day: 3 * ((day >= 20.5) & (day < 33.25))})


@pytest.fixture(scope="session")
def quiet(make_record):
    return make_record(42, {}, seed=1)
