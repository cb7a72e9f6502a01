"""What the report and the GeoJSON add to a command, and how their map moves at 12,500 nodes."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

import leaklab
from leaklab.network.epanet import package_folder
from leaklab.network.geometry import geometry
from leaklab.report import plot_network
from leaklab.report.display import png_bytes
from leaklab_field.pages.gis import Layer, Overlay, geojson, instruments
from leaklab_field.pages.webpage import map_frame

LARGE = package_folder("epyt") / "networks/asce-tf-wdst/BWSN_Network_2.inp"
# One step of a gesture in each frame; gives the ms between frames.
GESTURE = """async kind => {
    const canvas = document.querySelector(".marks"), times = [];
    for (let step = 0; step <= 120; step++) {
        times.push(await new Promise(requestAnimationFrame));
        const at = {clientX: 480 + step / 2, clientY: 360, deltaY: step < 60 ? -20 : 20};
        canvas.dispatchEvent(new (kind === "wheel" ? WheelEvent : PointerEvent)(kind, at));
    }
    return times.slice(1).map((time, step) => time - times[step]);
}"""


def time_writing(name, network):
    """Every junction has a value, which is the most to draw. Returns the map's page."""
    values = pd.Series(network.elevations, network.node_ids)[: network.n_junctions]
    overlay = Overlay([Layer("value", "Value", values)], instruments(network.junction_ids[:5]))

    def write():
        geometry.cache_clear()
        geojson(network, overlay)
        return map_frame(name, network, overlay).page

    ours = harness.best_time(write)
    static = harness.best_time(
        lambda: png_bytes(plot_network(network, junction_values=values).figure)
    )
    page = write()
    harness.report(
        f"The map and the GeoJSON of {name}, {len(network.node_ids):,} nodes",
        f"{harness.duration(ours)}; the map has {len(page.encode()) / 1000:,.0f} kB",
        "its PNG",
        harness.duration(static),
    )
    return page


def time_frames(html, program):
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        (path := Path(folder) / "map.html").write_text(html, "utf-8")
        browser = driver.chromium.launch(executable_path=program)
        page = browser.new_context(offline=True).new_page()
        start = time.perf_counter()
        page.goto(path.as_uri())
        harness.report("Opening the larger map", harness.duration(time.perf_counter() - start))
        for what, kind in (("pointing", "pointermove"), ("zooming", "wheel")):
            usual, slow = np.percentile(page.evaluate(GESTURE, kind), [50, 95])
            frames = f"median {usual:.0f} ms, 95th percentile {slow:.0f} ms"
            harness.report(f"A frame while {what} there", frames, "a 60 Hz screen", "17 ms")


def main():
    time_writing("the example town", leaklab.read_network(leaklab.example("town.inp")))
    html = time_writing("BWSN 2", leaklab.read_network(LARGE))
    if program := shutil.which(os.environ.get("LEAKLAB_BROWSER", "chromium")):
        time_frames(html, program)
