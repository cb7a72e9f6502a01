"""Each slip gets a note or a message that names it, and never a leak."""

import re

import pytest

import leaklab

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
