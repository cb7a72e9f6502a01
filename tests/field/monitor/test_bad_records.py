"""Each slip gets a note or a message that names it, and never a leak."""

import re

import pytest

import leaklab

pytestmark = pytest.mark.slow

FLOW = "Feed (L/s)"


def test_a_short_record_is_refused(town, quiet):
    with pytest.raises(leaklab.InputError, match=r"too short to learn from.*needs 14 days"):
        leaklab.monitor(town, quiet[: 13 * 24])


def test_a_reading_a_day_is_refused(town, quiet):
    with pytest.raises(leaklab.InputError, match="cannot tell night from day"):
        leaklab.monitor(town, quiet[::24])


@pytest.mark.parametrize(
    ("factor", "said"), [(-1, "Feed has the wrong sign"), (3.6, "Feed is left out.*unit")]
)
def test_a_wrong_meter_is_named(town, quiet, factor, said, capsys):
    found = leaklab.monitor(town, quiet.assign(**{FLOW: factor * quiet[FLOW]}))
    assert found.leaks.empty
    assert re.search(said, capsys.readouterr().err)


def test_a_meter_that_is_turned_round_gives_the_same_leak(town, burst):
    turned = leaklab.monitor(town, burst.assign(**{FLOW: -burst[FLOW]}))
    assert len(turned.leaks) == 1 and turned.leaks.equals(leaklab.monitor(town, burst).leaks)


@pytest.mark.parametrize("since", [0, 22])
def test_a_clock_that_is_an_hour_ahead_is_named(town, quiet, since):
    record = quiet.copy()
    record.iloc[24 * since :, -1] = quiet[FLOW].shift(1)[24 * since :]
    found = leaklab.monitor(town, record)
    assert found.sensor_faults[["sensor", "kind", "size"]].values.tolist() == [["Feed", "clock", 1]]
    assert found.leaks.empty and "Feed (clock)" in str(found)


def test_an_inlet_without_a_meter_is_named(quiet, tmp_path):
    text = leaklab.example("town.inp").read_text()
    text = text.replace("[RESERVOIRS]\n", "[RESERVOIRS]\nWell 64\n")
    (path := tmp_path / "two.inp").write_text(
        text.replace("[PIPES]\n", "[PIPES]\nSecond Well J96 2000 50 120\n")
    )
    found = leaklab.monitor(path, quiet)
    assert "reservoir Well" in found.notes[0] and found.leaks.empty


def test_pressures_in_another_unit_are_refused(town, quiet):
    with pytest.raises(leaklab.InputError, match="bar"):
        leaklab.monitor(town, quiet.drop(columns=FLOW) / 10.197)


@pytest.mark.parametrize(
    ("column", "factor", "kind"),
    [(FLOW, 0, "zero"), (FLOW, -1, "sign"), (FLOW, 3.6, "unit"), ("J64", 1.422, "unit")],
)
def test_readings_that_go_wrong_later_are_named(town, quiet, column, factor, kind):
    record = quiet.copy()
    record.loc[record.index[21 * 24 : 27 * 24], column] *= factor
    found = leaklab.monitor(town, record)
    (fault,) = found.sensor_faults.itertuples()
    assert (fault.sensor, fault.kind) == (column.split()[0], kind)
    assert (fault.start, fault.end) == (record.index[21 * 24], record.index[27 * 24])
    assert found.leaks.empty and found.withdrawn.empty


def test_a_source_that_logs_zero_is_named(town, quiet):
    record = quiet.assign(Source=65.0)
    record.loc[record.index[21 * 24 : 25 * 24], "Source"] = 0
    found = leaklab.monitor(town, record)
    assert found.sensor_faults[["sensor", "kind"]].values.tolist() == [["Source", "zero"]]
    assert found.leaks.empty and found.other_changes.empty


def test_half_of_the_loggers_on_another_clock_are_named(town, quiet):
    late = list(quiet.columns[:4])
    found = leaklab.monitor(town, quiet.assign(**quiet[late].shift(1)))
    assert list(found.sensor_faults.sensor) == late and set(found.sensor_faults.kind) == {"clock"}
    assert found.leaks.empty


def test_a_burst_after_a_gap_of_five_weeks_is_found(town, make_record):
    record = make_record(84, {"J57": lambda day: 3 * (day >= 72)}, seed=4)
    found = leaklab.monitor(town, record.drop(record.index[21 * 24 : 56 * 24]))
    assert found.leaks.start.dt.round("D").tolist() == [record.index[72 * 24]]


def test_a_gap_in_the_first_days_is_refused(town, quiet):
    with pytest.raises(leaklab.InputError, match="readings on only 2"):
        leaklab.monitor(town, quiet.drop(quiet.index[48 : 16 * 24]))


def test_an_empty_logger_is_named(town, quiet):
    found = leaklab.monitor(town, quiet.assign(J64=float("nan")))
    assert "J64 is left out" in found.notes[0] and "J64" not in found.sensors
