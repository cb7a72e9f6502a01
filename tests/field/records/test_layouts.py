"""The same two loggers, laid out in many ways."""

import gzip
import io
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError
from leaklab_field.records.reader import read_series

T = ["2025-03-14 00:00", "2025-03-14 01:00", "2025-03-14 02:00"]
METRES = {"J1": [40.5, 41.5, 42.5], "J2": [50.5, 51.5, 52.5]}


def long(header, row, by_sensor=False, names=("J1", "J2")):
    """`row` may use t, its date d and hour h, own seconds, the name n, m and kgf/cm² k."""
    rows = {
        (h, n): row.format(t=t, own=own, d=t[:10], h=h, n=n, m=m, k=round(m / 10, 2))
        for n, own, metres in zip(names, (":00", ":10"), METRES.values(), strict=True)
        for h, (t, m) in enumerate(zip(T, metres, strict=True))
    }
    return "\n".join([header, *(rows[key] for key in (rows if by_sensor else sorted(rows)))])


def wide(header, row, footer=""):
    values = zip(T, *METRES.values(), strict=True)
    rows = (
        row.format(t=t, a=a, b=b, ka=round(a / 10, 2), kb=round(b / 10, 2)) for t, a, b in values
    )
    return "\n".join([header, *rows, footer])


def logger(sensor, title="", header="Time,Pressure", row="{t},{m}"):
    rows = (
        row.format(t=t, m=m, k=round(m / 10, 2)) for t, m in zip(T, METRES[sensor], strict=True)
    )
    return "\n".join([title, header, *rows]) + "\n"


def assert_right(series, names=("J1", "J2")):
    assert (series.start, list(series.values)) == (datetime(2025, 3, 14), list(names))
    for name, metres in zip(names, METRES.values(), strict=True):
        column = series.values[name].dropna()
        np.testing.assert_allclose(column, metres)
        assert list(np.diff(column.index)) == [3600, 3600]


LONG = {
    "Spanish": ("Fecha;Equipo;Valor;Unidad;Calidad", "{t};{n};{k};kg/cm2;Buena"),
    "German": ("Messstelle;Zeitstempel;Messwert;Einheit", "{n};{t}{own};{m};mWS"),
    "Chinese": ("时间,测点名称,压力值(m)", "{t},{n},{m}"),
    "unknown language": ("Wakati,Kifaa,Shinikizo,Kipimo", "{t},{n},{k},kgf/cm²"),
    "unknown language, own times": ("Kifaa,Wakati,Shinikizo", "{n},{t}{own},{m}"),
    "letters": ("a,b,c", "{t}{own},{n},{m}"),
    "value first": ("value,when,who", "{m},{t},{n}"),
    "melted": ("time,variable,value", "{t},{n},{m}"),
    "zone and logger": ("Site,Kifaa,time,value", "North,{n},{t}{own},{m}"),
    "date and hour": ("Date,Hour,Logger,Pressure", "{d},{h},{n},{m}"),
    "several quantities": ("time,id,Pressure (m),Battery (V),Temp,Foo", "{t},{n},{m},3.6,12.5,7.5"),
    "a row for each quantity": (
        "time,site,parameter,value",
        "{t},{n},Pressure,{m}\n{t},{n},Battery,3.6",
    ),
    "told apart by unit": ("time,tag,value,uom", "{t},{n},{m},m\n{t},{n},3.6,V\n{t},{n},7,l/s"),
    "told apart in Swahili": (
        "time,tag,aina,value,unit",
        "{t},{n},shinikizo,{m},m\n{t},{n},betri,3.6,V",
    ),
    "units in cells": ("time,tag,value", "{t},{n},{k} kg/cm2"),
    "unit in the name": ("time,tag,value", "{t},{n} (kg/cm2),{k}"),
    "statistics": ("time,tag,Min,Avg,Max", "{t},{n},1.5,{m},99.5"),
    "received later": ("time,logger,received,value", "{t},{n},2025-03-15 08:00,{m}"),
    "numbered rows": ("id,time,tag,value", "{m:.0f}{h},{t},{n},{m}"),
    "quoted": ('"time","tag","value"', '"{t}","{n}","{m}"'),
    "description": ("time,tag,description,value", "{t},{n},Main at {n} street,{m}"),
}


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("by_sensor", [False, True])
@pytest.mark.parametrize("form", LONG)
def test_a_row_for_each_sensor_and_time(read, network, form, by_sensor, known):
    assert_right(read(long(*LONG[form], by_sensor), network=network if known else None))


@pytest.mark.parametrize("by_sensor", [False, True])
@pytest.mark.parametrize("own", ["", "{own}"])
@pytest.mark.parametrize("header", ["time,node,pressure", "Wakati,Kifaa,Shinikizo"])
def test_sensors_that_are_numbers(read, network, header, own, by_sensor):
    text = long(header, "{t}" + own + ",{n},{m}", by_sensor, names=("10", "12"))
    assert_right(read(text, network=network), ("10", "12"))


WIDE = {
    "a unit for each": ("time,J1,Unit,J2,Unit", "{t},{a},m,{kb},kg/cm2"),
    "units before": ("time,Unit,J1,Unit,J2", "{t},m,{a},kg/cm2,{kb}"),
    "units by name": ("time,J1,J2,J2 unit,J1 unit", "{t},{a},{kb},kg/cm2,m"),
    "one unit for all": ("time,J1,J2,Kipimo", "{t},{ka},{kb},kg/cm2"),
    "flags": ("time,J1,Quality,J2,Quality", "{t},{a},192,{b},192"),
    "names over pairs": ("J1,,J2,\nTime,Pressure (m),Time,Pressure (m)", "{t},{a},{t},{b}"),
    "names in pairs": ("J1 Time;J1 ValueY;J2 Time;J2 ValueY", "{t};{a};{t};{b}"),
    "names over times": ("J1,,J2,", "{t},{a},{t},{b}"),
    "times after values": ("J1,time,J2,time", "{a},{t},{b},{t}"),
    "names under headings": ("Time,Pressure,Pressure\n,J1,J2", "{t},{a},{b}"),
    "three rows of headings": ("Time,J1,J2\n,Pressure,Pressure\n,m,kg/cm2", "{t},{a},{kb}"),
    "units above": ("Unit,m,kg/cm2\nTime,J1,J2", "{t},{a},{kb}"),
    "data logger": (
        "TOA5,Zone,CR300\nTIMESTAMP,RECORD,J1,J2\nTS,RN,m,kg/cm2\n,,Avg,Avg",
        "{t},{a:.0f}{b:.0f},{a},{kb}",
    ),
    "other quantities": ("time,J1,J1 battery,J2,Temperatura,Foo (°C)", "{t},{a},3.6,{b},12,13"),
    "dated title": (
        "Start,2025-03-14 00:00,60\nMin,2025-03-14 03:00,38.5\ntime,J1,J2",
        "{t},{a},{b}",
    ),
    "summary below": ("time,J1,J2", "{t},{a},{b}", "Min,40.5,50.5\nRecords:,3"),
    "two clocks": ("Local time,UTC,J1,J2", "{t},2025-03-13 23:00,{a},{b}"),
}


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("form", WIDE)
def test_a_column_for_each_sensor(read, network, form, known):
    assert_right(read(wide(*WIDE[form]), network=network if known else None))


@pytest.mark.parametrize(
    ("header", "rows", "names"),
    [
        ("time,J1,Site", ["1.5,North", "2.5,South", "3.5,North"], ["J1"]),
        ("time,Inlet,Outlet", ["40,30", "41,31", "40,30"], ["Inlet", "Outlet"]),
        ("time,Pressure,Mode", ["1.5,auto", "2.5,manual", "3.5,auto"], ["día 1"]),
        ("time,Pressure 1,Pressure 2", ["1.5,2.5"] * 3, ["Pressure 1", "Pressure 2"]),
    ],
)
def test_other_columns_are_no_sensors_names(read, header, rows, names):
    text = "\n".join([header, *(f"{t},{row}" for t, row in zip(T, rows, strict=True))])
    assert read(text).values.count().to_dict() == dict.fromkeys(names, 3)


def test_each_sensor_keeps_its_own_times(read):
    series = read(f"time,J1,time,J2\n{T[0]},1.5,{T[1]},2.5\n{T[1]},3.5,,\n")
    assert series.values.fillna(0).to_dict() == {"J1": {0: 1.5, 3600: 3.5}, "J2": {0: 0, 3600: 2.5}}
    elapsed = read("t (s),J1,t (min),J2\n0,1.5,1,2.5\n60,3.5,2,4.5\n")
    assert elapsed.values.J2.dropna().to_dict() == {60: 2.5, 120: 4.5}


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Quality", "192", "0"),
        ("Quality", "Good", "Bad_NotConnected"),
        ("Qualität", "gut", "gestört"),
        ("Status", "0", "4"),
        ("Valid", "True", "False"),
        ("Ubora", "OK", "Error"),
    ],
)
def test_readings_of_bad_quality_are_gaps(read, heading, good, bad):
    rows = [f"{T[0]},A,40.5,{good}", f"{T[1]},A,-9999,{bad}", f"{T[2]},A,42.5,{good}"]
    series = read("\n".join([f"time,tag,value,{heading}", *rows]))
    assert list(series.values.A.fillna(0)) == [40.5, 0, 42.5]
    assert "count as gaps" in series.notes[0]


def test_a_flag_speaks_only_of_its_sensor(read):
    series = read(f"time,J1,J2,J2 status\n{T[0]},1.5,2.5,Bad\n{T[1]},3.5,4.5,Good\n")
    assert series.values.count().to_dict() == {"J1": 2, "J2": 1}


def test_two_channels_of_a_logger_stay_apart(read):
    text = long("time,logger,channel,value", "{t},{n},1,{m}\n{t}:30,{n},2,7.5")
    assert list(read(text).values) == ["J1 1", "J1 2", "J2 1", "J2 2"]
    assert_right(read(text, tags={"J1 1": "J1", "J2 1": "J2", "J1 2": "", "J2 2": ""}))


def test_summer_time_in_a_long_table(read):
    stamps = pd.date_range("2024-10-26 22:00", periods=30, freq="30min", tz="Europe/Madrid")
    rows = [f"{t:%Y-%m-%d %H:%M},{n},{at}.5\n" for at, t in enumerate(stamps) for n in METRES]
    values = read("time,tag,value\n" + "".join(rows)).values
    assert list(values.index) == list(np.arange(30) * 1800)
    assert list(values.J2) == list(np.arange(30) + 0.5)


FOLDERS = {
    "named by file": lambda n: (f"{n}.csv", logger(n)),
    "with a date and a unit": lambda n: (
        f"{n}_pressure_2025-03_kgcm2.txt",
        logger(n, row="{t},{k}", header="Time,Value"),
    ),
    "named in the title": lambda n: (f"{n[1]}.csv", logger(n, f"Site name:,{n}\nSerial:,10")),
    "named in Spanish": lambda n: (
        f"x{n[1]}.csv",
        logger(n, f"Punto: {n}\nUnidad: kg/cm2", "Fecha,Presión", "{t},{k}"),
    ),
    "named in a comment": lambda n: (f"x{n[1]}.csv", logger(n, f"# logger = {n}")),
    "named in a column": lambda n: (
        f"x{n[1]}.csv",
        logger(n, "", "Logger,Time,Value", n + ",{t},{m}"),
    ),
    "with other channels": lambda n: (
        f"{n}.csv",
        logger(n, "", "Time,Pressure,Battery,Flow (l/s)", "{t},{m},3.6,2"),
    ),
    "packed": lambda n: (f"sub/{n}.csv.gz", gzip.compress(logger(n).encode())),
}
WITH_NETWORK = {
    "unknown heading": lambda n: (f"{n}.csv", logger(n, header="Wakati,Shinikizo")),
    "channel's name": lambda n: (f"{n}.csv", logger(n, header="Time,P1 (m)")),
    "named by folder": lambda n: (f"{n}/2025-03.csv", logger(n)),
    "within the name": lambda n: (f"north {n} final.csv", logger(n)),
}


@pytest.mark.parametrize("form", FOLDERS | WITH_NETWORK)
def test_a_file_for_each_logger(folder, network, form):
    files = dict(map((FOLDERS | WITH_NETWORK)[form], METRES))
    path = folder(files | {"README.txt": "Two loggers", "map.png": b"\0", ".hidden.csv": "?"})
    with zipfile.ZipFile(path.parent / "all.zip", "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    for given in (path, [path / name for name in files], path.parent / "all.zip"):
        assert_right(read_series(given, network=network))
        if form in FOLDERS:
            assert_right(read_series(given))


def test_files_follow_each_other(folder):
    path = folder({f"{day}.csv": f"time,J1\n0{day}/02/2025 10:00,{day}.5\n" for day in (1, 2, 3)})
    series = read_series(path)
    assert series.start == datetime(2025, 2, 1, 10)
    assert series.values.J1.to_dict() == {0: 1.5, 86_400: 2.5, 172_800: 3.5}
    assert len(series.files) == 3


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": logger("J1", "Site: X"), "b.csv": logger("J2", "Site: X")}, "different values"),
        (
            {"a.csv": logger("J1", "Site: X"), "b.csv": logger("J2", "Site: X", row="{t}:30,{m}")},
            "times of their own",
        ),
        ({"J1.csv": logger("J1", "Site: J2")}, "both 'J1' and 'J2'"),
        ({"J1.csv": logger("J1"), "J2.csv": "time,J2\n0,1.5\n"}, "without dates"),
        ({"a.gz": gzip.compress(logger("J1").encode())[:-20]}, "cannot be unpacked"),
        ({"a.zip": b"PK\x03\x04rest"}, "cannot be unpacked"),
        ({"a.png": "?"}, "holds no file"),
    ],
)
def test_files_that_do_not_go_together(folder, network, files, message):
    with pytest.raises(InputError, match=message):
        read_series(folder(files), network=network)


def test_an_archive_has_a_limit(read, monkeypatch):
    monkeypatch.setattr("leaklab_field.records.files.MAX_BYTES", 5000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 6000)
    for content in (packed.getvalue(), gzip.compress(b"0" * 6000)):
        with pytest.raises(InputError, match="unpacks to over"):
            read(content)


@pytest.mark.parametrize(
    "tags",
    [
        "tag,id\nPT.1,J1\nPT.2,J2\nPT.3,\n",
        "Our tags\n\nID;Where;Tag\nJ1;North;pt.1\n# moved\nj2;South;PT.2\n;;PT.3\n",
    ],
)
def test_tags(folder, network, tags):
    path = folder({"tags.csv": tags, "x.csv": wide("time,PT.1,PT.2 (m),PT.3", "{t},{a},{b},1")})
    series = read_series(path, network=network, tags=path / "tags.csv")
    assert_right(series)
    assert any("'PT.3': left out" in note for note in series.notes)


@pytest.mark.parametrize(
    ("tags", "message"),
    [("PT.1,J1\n", "no header"), ("tag,id\nA,J1\nA,J2\n", "line 3.*'J2' here, and 'J1' above")],
)
def test_bad_tags(folder, tags, message):
    path = folder({"tags.csv": tags, "J1.csv": logger("J1")})
    with pytest.raises(InputError, match=f"tags.csv.*{message}"):
        read_series(path, tags=path / "tags.csv")


def test_dataframes_are_read_as_files_are(network):
    table = pd.DataFrame(METRES, pd.to_datetime(T))
    melted = table.rename_axis("when").reset_index().melt("when")
    for frame in (table, table.reset_index(), melted, melted.set_index(["when", "variable"])):
        assert_right(read_series(frame, network=network))
    elapsed = table.set_axis(table.index - table.index[0])
    assert list(read_series(elapsed).values.index) == [0, 3600, 7200]
    exact = pd.DataFrame({12: [0.1 + 0.2, np.inf]}, [1 / 3, 7.0])
    assert read_series(exact).values["12"].dropna().to_dict() == {1 / 3: 0.1 + 0.2}


@pytest.mark.parametrize("given", [[], 7, None, [np.ones(3)]])
def test_what_is_no_table(given):
    with pytest.raises(InputError, match="must be files, folders or DataFrames"):
        read_series(given)
