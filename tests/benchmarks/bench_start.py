"""Two of the README's examples from start to exit, beside the imports that neither can avoid."""

import os
import subprocess
import sys
import tempfile

import harness

import leaklab


def measure(*arguments):
    """The least wall and CPU seconds of a fresh interpreter, after a run that fills the caches."""
    cpu_seconds = []

    def run():
        before = os.times()
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
        after = os.times()
        user = after.children_user - before.children_user
        cpu_seconds.append(user + after.children_system - before.children_system)

    run()
    return harness.best_time(run), min(cpu_seconds)


def main():
    wall, cpu = measure("-c", "import numpy, pandas, matplotlib.figure")
    print(f"importing numpy, pandas and matplotlib.figure: {wall:.3g} s; {cpu:.3g} s of CPU")
    closure = [leaklab.example("lin2019_a.inp"), leaklab.example("closure_with_leak.yaml")]
    town = [leaklab.example("town.inp"), "--sensors", 5]
    for command, arguments, limit in (("simulate", closure, 2), ("place", town, 4)):
        with tempfile.TemporaryDirectory() as out:
            wall, cpu = measure("-m", "leaklab", command, *arguments, "--out", out)
        harness.report_limit(f"leaklab {command}, with {cpu:.3g} s of CPU", wall, "s", limit)
