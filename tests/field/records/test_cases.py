"""Small files of the kinds that utilities have, each with its right values."""

from datetime import datetime

import numpy as np
import pytest

from leaklab_field.records.reader import read_series

PSI, BAR = 0.7030696, 10.197162
MIDNIGHT, HOURS = datetime(2025, 3, 14), [0, 1, 2, 3]
TWO = {"J1": [40.1] * 4, "J2": [52.3] * 4}
RISING = np.array([0, 0.1, 0.2, 0.3])
RIGHT = {
    "time-digits-as-seconds/hhmm": (None, [0, 0.5, 1, 1.5], {"J1": [40.1] * 4}),
    "time-digits-as-seconds/hora": (None, range(24), {"J1": [float(f"40.{h}") for h in range(24)]}),
    "time-digits-as-seconds/yyyymmddhh": (datetime(2025, 3, 14, 22), [0, 1, 2], {"J1": [40.1] * 3}),
    "long-format/own_times": (datetime(2025, 3, 14, 0, 0, 3), HOURS, TWO),
    "long-format/same_times": (MIDNIGHT, HOURS, TWO),
    "long-format/tag_first": (MIDNIGHT, HOURS, {"PT_101": TWO["J1"], "PT_102": TWO["J2"]}),
    "ampm-column/readings": (datetime(2025, 3, 14, 11), [0, 1, 2], {"J1": [40, 41, 42]}),
    "unit-ignored/footer": (MIDNIGHT, HOURS, {"J1": [60.1 * PSI] * 4}),
    "unit-ignored/unit_column": (MIDNIGHT, HOURS, {"J1": [60.1 * PSI] * 4}),
    "unit-ignored/title_kgcm2": (MIDNIGHT, HOURS, {"J1": [41] * 4}),
    "no-rows-of-data/hour_only": (
        datetime(2024, 7, 14),
        HOURS,
        {"J1": 40 + RISING, "J2": 52 + RISING},
    ),
    "no-rows-of-data/milliseconds": (MIDNIGHT, HOURS, {"J1": [40.1] * 4}),
    "no-rows-of-data/text_first": (MIDNIGHT, HOURS, {"J1": 40 + RISING}),
    "no-rows-of-data/units_in_cells": (
        MIDNIGHT,
        HOURS,
        {"J1": [4.1 * BAR] * 4, "J2": [5.2 * BAR] * 4},
    ),
    "logger-exports/cmh2o": (MIDNIGHT, [0, 1], {"J1": [40.1, 40.2]}),
    "logger-exports/kgcm2": (MIDNIGHT, HOURS, {"J1": [41] * 4}),
    "logger-exports/one_logger": (MIDNIGHT, HOURS, {"J1": (4 + RISING / 10) * BAR}),
    "logger-exports/remark": (MIDNIGHT, [0, 1], {"J1": [40.1, 40.2]}),
    "logger-exports/time_per_sensor": (MIDNIGHT, HOURS, TWO),
    "logger-exports/with_flow": (MIDNIGHT, HOURS, {"J1": [40.1] * 4}),
}


@pytest.mark.parametrize("with_network", [False, True])
@pytest.mark.parametrize("name", RIGHT)
def test_case(cases, network, name, with_network):
    series = read_series(cases / f"{name}.csv", network=network if with_network else None)
    start, hours, columns = RIGHT[name]
    assert (series.start, list(series.values)) == (start, list(columns))
    assert list(series.values.iloc[:, 0].dropna().index / 3600) == list(hours)
    for sensor, metres in columns.items():
        np.testing.assert_allclose(series.values[sensor].dropna(), metres, rtol=1e-6)


def test_the_flow_and_the_tags(cases):
    series = read_series(cases / "logger-exports/with_flow.csv")
    assert list(series.flows.Inlet) == pytest.approx([0.0123] * 4)
    assert str(series) == (
        "1 sensor, 1 flow meter; 2025-03-14 00:00 to 2025-03-14 03:00, every 1 h; in m, l/s"
    )
    tags = {"DMA1.PT101.PV": "J1", "DMA1.PT102.PV": "J2"}
    assert read_series(cases / "logger-exports/tags.csv", tags=tags).values.to_dict("list") == TWO
