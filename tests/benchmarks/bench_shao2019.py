"""Scoring layouts beside WNTR, and `leaklab partition` on KL and Net6 beside fixed boundaries."""

import json
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import wntr

from leaklab.datasets import load_network
from leaklab.districts.clustering import fast_newman
from leaklab.districts.layouts import dividing_problem, scoring
from leaklab.districts.local_search import iterative_method
from leaklab.districts.service import required_service
from leaklab.network.epanet import package_folder
from leaklab_field.partition.fixed_boundaries import partition

KL = package_folder("epyt") / "networks/asce-tf-wdst/KL.inp"
NET6 = package_folder("wntr") / "library/networks/Net6.inp"


def scoring_speed(folder):
    kl = load_network("kl")
    problem = dividing_problem(required_service(kl, 24), fast_newman(kl).labels(15))
    with scoring(problem) as scorer:
        closable = iterative_method(scorer)
    # All differ and none cuts a part off, so that each takes a solve.
    draws = np.random.default_rng(0).random((300, len(closable)))
    layouts = np.unique(closable & (draws < 0.7), axis=0)

    def ours():
        with scoring(problem) as scorer:
            for layout in layouts:
                scorer(layout)

    model = wntr.network.WaterNetworkModel(str(KL))

    def theirs():
        for layout in layouts[:5]:
            for link, closed in zip(problem.boundary.free, layout, strict=True):
                model.get_link(kl.link_ids[link]).initial_status = "Closed" if closed else "Open"
            wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run"))

    each = harness.best_time(ours) / len(layouts)
    what = f"Scoring a layout of KL ({1 / each:.0f} a second)"
    harness.report_ratio(what, each, "one WNTR run", harness.best_time(theirs) / 5, 50)


def beside_fixed_boundaries(what, network, pressure, districts, limit, fire_limit, folder):
    """The command without and with a fire flow, and the fixed boundaries in this process."""
    start = time.perf_counter()
    fixed = partition(network, pressure, districts)
    fixed.save(folder / "fixed")
    theirs = f"{harness.duration(time.perf_counter() - start)}, {len(fixed.meters)} meters"
    options = ["--min-pressure", pressure, *(["--districts", districts] if districts else [])]
    cases = [("", [], limit), (", with a fire flow of 63 L/s", ["--fire-flow", 63], fire_limit)]
    for label, extra, most in cases:
        out = folder / "moving"
        seconds, memory = harness.run_leaklab("partition", network, *options, *extra, "--out", out)
        meters = len(json.loads((out / "result.json").read_text("utf-8"))["meters"])
        harness.report_limit(f"partition, {what}{label}", seconds, "s", most)
        harness.report(
            f"partition, {what}{label}: meters and memory",
            f"{meters} meters, {memory:.1f} GB",
            "Fixed boundaries, without fire flow",
            theirs,
        )


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scoring_speed(folder)
        beside_fixed_boundaries("KL", KL, 24, 15, 30, 60, folder)
        beside_fixed_boundaries("Net6", NET6, 20, None, 120, 600, folder)


if __name__ == "__main__":
    main()
