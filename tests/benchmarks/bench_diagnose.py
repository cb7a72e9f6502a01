"""Blind diagnosis: the command's time and memory, and its speed beside PEOS."""

import dataclasses
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import harness
import numpy as np
import yaml

from leaklab.datasets import load_network
from leaklab.files import RAW_DATA
from leaklab.transient import Excitation, TransientTest, prepare
from leaklab.transient.inversion import Search, Sought, invert, observe
from leaklab_field.diagnose.calibration import Uncertainty
from leaklab_field.diagnose.fitting import Fitter
from leaklab_field.diagnose.inversion import diagnose
from leaklab_studies.lin2019.experiment import FAULTS_A, FAULTS_B

NOISE = 0.01  # m
PEOS_SECONDS = 60  # after which no further search is begun
SAME_MISFIT = 1.1  # times that of the diagnosis
FAULTS = {"lin2019_a": FAULTS_A, "lin2019_b": FAULTS_B}
# The closed junction, its flow in L/s, the duration, the loggers' interval and the limit, in s.
TESTS = {"lin2019_a": ("N8", 80, 30, 0.01, 30), "lin2019_b": ("N17", 162.04, 60, 0.1, 300)}


def papers_case(name):
    """The network, the test as its file would hold it, the test, and the trace."""
    node, flow, duration, interval, _ = TESTS[name]
    network, valve = load_network(name), {"node": node, "flow_lps": [[0, flow], [5, 0]]}
    entries = {"wave_speed": 1000, "time_step": 0.01, "duration": duration, "demands": "fixed"}
    test = TransientTest(**entries, sensors=[node], excitation=Excitation(**valve))
    model = prepare(network, dataclasses.replace(test, faults=FAULTS[name]))
    trace = observe(model, interval=interval, noise=NOISE, rng=np.random.default_rng(0))
    return network, entries | {"sensors": [node], "excitation": valve}, test, trace


def command(name):
    _, entries, _, trace = papers_case(name)
    with tempfile.TemporaryDirectory() as scratch:
        test_file, trace_file = Path(scratch, "test.yaml"), Path(scratch, "trace.csv")
        test_file.write_text(yaml.safe_dump(entries))
        trace.to_csv(trace_file)
        files = (RAW_DATA / f"{name}.inp", test_file, trace_file)
        seconds, memory = harness.run_leaklab("diagnose", *files, "--out", Path(scratch, "out"))
    harness.report_limit(f"leaklab diagnose on {name}", seconds, "s", TESTS[name][-1])
    harness.report_limit(f"leaklab diagnose on {name}, memory", memory, "GB", 2)


def times_of_diagnosis(job, goal):
    """The seconds until a diagnosis first has a fit with this misfit, and until it ends."""
    evaluate, reached = Fitter.at, []

    def watched(*arguments):
        fit = evaluate(*arguments)
        if fit.residual @ fit.residual <= goal:
            reached.append(time.perf_counter())
        return fit

    with patch.object(Fitter, "at", watched):
        start = time.perf_counter()
        job()
        return min(reached, default=np.inf) - start, time.perf_counter() - start


def beside_peos(budget=PEOS_SECONDS):
    """Each is timed until it first has the misfit. PEOS is told the faults' kinds, and restarts."""
    network, _, test, trace = papers_case("lin2019_a")
    exact = Uncertainty.none()
    goal = (
        SAME_MISFIT * (diagnose(network, test, trace, uncertainty=exact).heads.residual ** 2).sum()
    )
    sought, spent, searches, reached = Sought(leaks=1, blockages=1, deteriorations=1), 0.0, 0, 0
    while spent < budget:
        rng, start = np.random.default_rng(searches), time.perf_counter()
        result = invert(network, test, trace, sought, rng, Search("PEOS")).search
        seconds, searches = time.perf_counter() - start, searches + 1
        if result.value <= goal:
            needed = result.evaluation_history[np.argmax(np.asarray(result.history) <= goal)]
            seconds, reached = seconds * needed / result.evaluations, reached + 1
        spent += seconds
    baseline = f"PEOS for each success ({reached} of {searches} searches reached that misfit)"
    if not reached:
        baseline = f"PEOS, which had not reached that misfit after {searches} searches"
    for label, uncertainty in (("an exact model", exact), ("a rough model", Uncertainty())):
        job = partial(diagnose, network, test, trace, uncertainty=uncertainty)
        ours, whole = np.median([times_of_diagnosis(job, goal) for _ in range(5)], axis=0)
        what = f"diagnose on lin2019_a, assuming {label} ({whole:.2f} s to its end)"
        harness.report_ratio(what, ours, baseline, spent / max(reached, 1), 20)


def main():
    for name in TESTS:
        command(name)
    beside_peos()


if __name__ == "__main__":
    main()
