"""Run `make reproduce`, and note each study's time and memory for the manual.

python tests/benchmarks/evidence_pipeline.py
"""

import sys
import time
from contextlib import suppress

import harness
import pandas as pd
import psutil

from leaklab.pipeline.parameters import study_names


def running_stage(make):
    """The stage that runs now, and the memory of all its processes in GB; or None."""
    with suppress(psutil.NoSuchProcess):
        for process in make.children(recursive=True):
            if (words := process.cmdline())[-2:-1] == ["tools/stage.py"]:
                family = [process, *process.children(recursive=True)]
                return words[-1], sum(member.memory_info().rss for member in family) / 1e9
    return None


if __name__ == "__main__":
    make, samples = psutil.Popen(["make", "reproduce"], cwd=harness.ROOT), []
    while make.poll() is None:
        if stage := running_stage(make):
            samples.append((*stage, time.perf_counter() / 60))
        time.sleep(0.5)
    if make.returncode:
        sys.exit(make.returncode)
    stages = pd.DataFrame(samples, columns=["Stage", "memory", "minute"]).groupby("Stage")
    minutes = stages.minute.max() - stages.minute.min()
    table = pd.DataFrame({"Minutes": minutes, "Memory (GB)": stages.memory.max()})
    harness.write_evidence("pipeline", table.loc[study_names()].round(1).reset_index())
