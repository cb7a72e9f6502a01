"""Time and memory of the readers at large sizes.

Each read runs in a fresh process. Its memory is the peak above that of the imports.
`python bench_files.py records` measures only the long records.
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from multiprocessing import get_context
from pathlib import Path

import harness
import numpy as np
import pandas as pd
import psutil
import wntr
import yaml

from leaklab.network import read_network
from leaklab.network.inp import join_sections
from leaklab.yamlfile import read_yaml
from leaklab_field.records.files import MAX_ROWS
from leaklab_field.records.reader import read_series


def write_town(path, side):
    """Rows of pipes with a cross street at every seventh node: 1.14 pipes a node, as in towns."""

    def pipe(first, second):
        return [f"P{first}-{second}", f"J{first}", f"J{second}", 100, 200, 120]

    nodes = range(side * side)
    sections = {
        "JUNCTIONS": [[f"J{node}", 0, 0.001] for node in nodes],
        "RESERVOIRS": [["J-1", 60]],
        "PIPES": [pipe(node - 1, node) for node in nodes if node % side or not node]
        + [pipe(node - side, node) for node in nodes[side:] if node % side % 7 == 0],
        "COORDINATES": [[f"J{node}", *divmod(node, side)] for node in nodes],
        "OPTIONS": [["UNITS", "LPS"]],
    }
    path.write_text(join_sections(sections))


def table(index, sensors):
    values = np.random.default_rng(0).normal(50, 3, (len(index), sensors)).round(3)
    return pd.DataFrame(values, index.rename("time"), [f"J{n}" for n in range(sensors)])


def plain_yaml(path):
    return yaml.safe_load(path.read_text())


def measure(reader, path):
    process = psutil.Process()
    before = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as pool:
        start = time.perf_counter()
        job = pool.submit(reader, path)
        while not wait([job], timeout=0.02).done:
            peak = max(peak, process.memory_info().rss)
        job.result()
        return time.perf_counter() - start, (max(peak, process.memory_info().rss) - before) / 1e6


def costs(path, *readers):
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return [pool.submit(measure, reader, path).result() for reader in readers]


def compare(what, path, ours, baseline, theirs, most_times=None):
    both = (seconds, _), (their_seconds, _) = costs(path, ours, theirs)
    mine, other = (f"{seconds:.2g} s, {memory:.0f} MB" for seconds, memory in both)
    aside = f"{seconds / their_seconds:.1f} times as long"
    if most_times:
        aside += f" (target at most {most_times})"
    harness.report(what, mine, baseline, other, aside)


def write_records(path, days, long):
    """40 sensors at 5 minutes, to the millimetre."""
    stamps = pd.date_range("2024-01-01", periods=round(days * 288), freq="5min").astype(str)
    drawn = np.random.default_rng(0).normal(50_000, 3000, (len(stamps), 40)).astype(int)
    texts = np.array([f"{value / 1000:.3f}" for value in range(drawn.max() + 1)], dtype=object)
    names = [f"J{sensor}" for sensor in range(40)]
    header, row = f"time,{','.join(names)}\n", "@" + ",%s" * 40 + "\n"
    if long:
        header, row = "time,sensor,pressure\n", "".join(f"@,{name},%s\n" for name in names)
    with path.open("w") as file:
        file.write(header)
        for stamp, values in zip(stamps, drawn, strict=True):
            file.write(row.replace("@", stamp) % tuple(texts[values].tolist()))


def records(scale=1.0):
    with tempfile.TemporaryDirectory() as folder:
        csv = Path(folder) / "f.csv"
        for long, shape in ((False, "a column for each"), (True, "a row for each reading")):
            write_records(csv, 365 * scale, long=long)
            what = f"A year of 40 sensors at 5 minutes, {shape}"
            compare(what, csv, read_series, "pandas", pd.read_csv, most_times=5)
        write_records(csv, 0.95 * MAX_ROWS / (40 * 288) * scale, long=True)
        [(seconds, memory)] = costs(csv, read_series)
        harness.report(
            f"{0.95 * MAX_ROWS * scale:,.0f} such rows", f"{seconds:.2g} s, {memory:.0f} MB"
        )


def main(scale=1.0):
    records(scale)
    with tempfile.TemporaryDirectory() as folder:
        inp, csv, xlsx, test = (Path(folder) / f"f.{end}" for end in ("inp", "csv", "xlsx", "yaml"))
        write_town(inp, round((50_000 * scale) ** 0.5))
        compare("A network of 50,000 nodes", inp, read_network, "WNTR", wntr.network.read_inpfile)

        week = pd.date_range("2024-05-01", periods=round(7 * 288 * scale), freq="5min")
        table(week, 30).to_excel(xlsx)
        compare("A week of 30 sensors as .xlsx", xlsx, read_series, "pandas", pd.read_excel)

        table(pd.Index(np.arange(300_000 * scale) / 1000), 3).to_csv(csv)
        compare("Five minutes of 3 sensors at 1 kHz", csv, read_series, "pandas", pd.read_csv)

        test.write_text(
            yaml.safe_dump({"wave_speed": {f"P{n}": 1000 for n in range(round(10_000 * scale))}})
        )
        compare("10,000 wave speeds in YAML", test, read_yaml, "PyYAML", plain_yaml)


if __name__ == "__main__":
    records() if sys.argv[1:] == ["records"] else main()
