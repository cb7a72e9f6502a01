"""Units that stand around the readings rather than over them, and times that mislead."""

import pytest

from leaklab.errors import InputError
from leaklab_field.records.reader import read_series

PSI, BAR = 0.7030696, 10.197162
WIDE = "time,J1,J2\n0,2,2\n60,2,2\n"
LOGGER = "time,value\n0,2\n60,2\n"


def factors(series):
    return (series.values[["J1", "J2"]].iloc[0] / 2).tolist()


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("Pressure_psi\n" + WIDE, [PSI, PSI]),
        ("Druck/bar\n" + WIDE, [BAR, BAR]),
        ("压力单位为MPa\n" + WIDE, [10 * BAR, 10 * BAR]),
        ("Pressure in pounds per square inch\n" + WIDE, [PSI, PSI]),
        ("Pressure in kg / cm2\n" + WIDE, [10, 10]),
        ("Druck in Millibar\n" + WIDE, [BAR / 1000, BAR / 1000]),
        ("Unit:,psi,\n" + WIDE, [PSI, PSI]),
        ("Unit,psi,\n" + WIDE, [PSI, PSI]),
        (WIDE + "Unit:,psi,\n", [PSI, PSI]),
        (WIDE + "Unit,bar,psi\n", [BAR, PSI]),
        ("J1: bar\nJ2: psi\n" + WIDE, [BAR, PSI]),
        ("J1 in bar; J2 in psi\n" + WIDE, [BAR, PSI]),
        ("Pressures in psi\nJ1 in bar\n" + WIDE, [BAR, PSI]),
        ("Pressures at J1 and J2 in bar\n" + WIDE, [BAR, BAR]),
        ("Pressures in m\nJ1: 0-10 bar\nJ2 is 1200 ft from the tank\n" + WIDE, [1, 1]),
        ("Tiempo / Presión (bar) (s),J1,J2\n0,2,2\n", [BAR, BAR]),
        ("time,J1,J2,All values in psi\n0,2,2,\n", [PSI, PSI]),
        ("time,Channel,J1,J2\n0,Pressure (bar),2,2\n", [BAR, BAR]),
        ("time,J1,J2,remark\n0,2,2,fell by 2 bar\n60,2,2,at Bar Hill\n", [1, 1]),
        ("time,tag,description,value\n0,J1,High St (bar),2\n0,J2,Low St (psi),2\n", [BAR, PSI]),
        ("time,J1 - bar,psi_J2\n0,2,2\n", [BAR, PSI]),
        (WIDE + "Total,4,4\n", [1, 1]),
    ],
)
def test_each_sensor_gets_its_own_unit(read, network, text, metres):
    assert factors(read(text, network=network)) == pytest.approx(metres)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("J1 pressure in bar\n" + WIDE, "'J2': no unit is clear"),
        ("Units: bar psi\n" + WIDE, "no unit is clear"),
        ("Units: tons per acre\n" + WIDE, "no unit is clear"),
        ("time,J1 (x100 kPa)\n0,2\n", "'x100 kPa' is not a unit"),
        ("time,J1\n0,40\n60,65535\n", "--missing=65535"),
    ],
)
def test_what_is_left_in_doubt_is_refused(read, network, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, network=network)


@pytest.mark.parametrize(
    ("name", "metres"),
    [
        ("pressures_psi.csv", PSI),
        ("presiones (bar).csv", BAR),
        ("north_2025-03_psi.csv", PSI),
        ("bar/march.csv", BAR),
        ("test_at_4_bar.csv", 1),
        ("Temple Bar.csv", 1),
        ("near_FT_101.csv", 1),
        ("leak_5_lps.csv", 1),
    ],
)
def test_a_unit_in_the_name_of_a_file_or_folder(folder, network, name, metres):
    path = folder({name: WIDE}) / name
    for options in ({}, {"network": network}):
        series = read_series(path, **options)
        assert factors(series) == pytest.approx([metres, metres])
        assert bool(series.notes) == (metres != 1)
    assert factors(read_series(path, unit="m")) == [1, 1]


def test_a_title_counts_before_the_name_and_a_doubtful_name_is_refused(folder):
    files = folder({"psi.csv": "Pressures in bar\n" + WIDE, "north_bar.csv": WIDE})
    assert factors(read_series(files / "psi.csv")) == pytest.approx([BAR, BAR])
    with pytest.raises(InputError, match="--unit bar, or --unit m"):
        read_series(files / "north_bar.csv")


def test_a_file_named_as_flows_needs_no_network(folder):
    files = folder({"leak_flows_lps.csv": WIDE, "flows_2019.csv": WIDE})
    assert read_series(files / "leak_flows_lps.csv").flows.J1[0] == pytest.approx(0.002)
    assert read_series(files / "flows_2019.csv", flow_unit="L/s").values.empty
    assert "--flow-unit" in read_series(files / "flows_2019.csv").notes[0]


def test_a_folder_of_another_quantity_and_a_readme(folder, network):
    files = {"temp/J1.csv": LOGGER, "temperature/J2.csv": LOGGER, "README.txt": "Values in bar.\n"}
    series = read_series(folder(files), network=network)
    assert list(series.values) == ["J1"]
    assert any("--unit bar" in note for note in series.notes)


def test_the_tags_may_give_the_units(read, network, tmp_path):
    tags = tmp_path / "tags.csv"
    tags.write_text("tag,id,unit\nPT1,J1,bar\nPT2,J2,\nFT1,10,L/s\n")
    series = read("time,PT1,PT2,FT1\n0,2,2,2\n", network=network, tags=tags)
    assert factors(series) == pytest.approx([BAR, 1])
    assert series.flows["10"].tolist() == [0.002]
    with pytest.raises(InputError, match="psi and as bar"):
        read("time,PT1 (psi)\n0,2\n", network=network, tags=tags)


def test_a_unit_within_a_tag_is_asked_about(read, network):
    with pytest.raises(InputError, match="--unit PSI, or --unit m"):
        read("time,DMA1.PT1.PSI\n0,2\n", network=network, tags={"DMA1.PT1.PSI": "J1"})


def record(*times):
    return "time;J1\n" + "".join(f"{time};40\n" for time in times)


@pytest.mark.parametrize("date", ["", "14/03/2025 "])
@pytest.mark.parametrize("order", [1, -1])
def test_a_12_hour_clock_without_am_and_pm_is_refused(read, date, order):
    times = [date + clock for clock in ("11:00", "12:00", "1:00", "2:00")]
    with pytest.raises(InputError, match="1:00' seems to be on a 12-hour clock"):
        read(record(*times[::order]))


@pytest.mark.parametrize(
    "form",
    [
        "2025-03-14 {0}:00-{1}:00",
        "14/03/2025 {0}:00 - {1}:00",
        "2025-03-14 {0}:00-05:00",
        "vendredi 14 mars 2025 {0}:00",
        "Fr, 14.03.2025 {0}:00",
        "14.03.2025 klo {0}.00",
        "2025-03-14-{0}.00.00",
        "14MAR2025:{0}:00:00",
    ],
)
def test_periods_and_further_spellings_of_a_time(read, form):
    series = read(record(*(form.format(hour, hour + 1) for hour in (10, 11, 12))))
    assert str(series) == "1 sensor; 2025-03-14 10:00 to 2025-03-14 12:00, every 1 h; in m"
