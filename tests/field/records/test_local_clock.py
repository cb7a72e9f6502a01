"""A series knows the local clock of each row, across changes of summer time."""

import numpy as np
import pandas as pd
import pytest

from leaklab_field.records.reader import read_series
from leaklab_field.records.series import local_seconds

LOCAL = pd.date_range("2025-03-01 07:00", "2025-11-02", freq="h", tz="Europe/Madrid")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stamps", "zone"),
    [
        (LOCAL.tz_localize(None), None),
        (LOCAL.tz_localize(None), "Europe/Madrid"),
        (LOCAL, None),
        (LOCAL.tz_convert("UTC"), "Europe/Madrid"),
    ],
)
def test_each_row_keeps_its_local_time(tmp_path, stamps, zone):
    pd.DataFrame({"time": stamps, "J1": 40.0}).to_csv(tmp_path / "year.csv", index=False)
    series = read_series(tmp_path / "year.csv", timezone=zone)
    assert (np.diff(series.values.index) == 3600).all()
    clock = series.start + pd.to_timedelta(local_seconds(series), unit="s")
    assert (clock == LOCAL.tz_localize(None)).all()
