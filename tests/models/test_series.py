import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ocp
from ocp.models import read_series
from ocp.models.readers import table
from ocp.signals.series import is_held

AMSTERDAM = "Europe/Amsterdam"
NAN = float("nan")


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        path = tmp_path / "meter.csv"
        path.write_bytes(text.encode(encoding))
        return read_series(path, **options)

    return write_and_read


def day(clocks, values=None, header="time,load", date="2025-01-13"):
    clocks = clocks.split()
    rows = zip(clocks, values or [1] * len(clocks), strict=True)
    return "\n".join([header, *(f"{date} {clock},{value}" for clock, value in rows)])


def clocks_of(series):
    return " ".join(series.index.strftime("%H:%M"))


def hours_of(series, start, end):
    """The integral over hours, as the optimiser sees it."""
    m = ocp.Model()
    total = m.state("total", start=0)
    m.equation(m.der(total) == m.input("power") / 3600)
    return ocp.simulate(m, (start, end), {"power": series})["total"].iloc[-1]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,load\n2025-01-13 12:00,1234.5\n2025-01-13 12:30,-0.25\n", "utf-8"),
        ("\ufeffZeit;Zähler\r\n13.01.2025 12:00;1.234,5\r\n\r\n13.01.2025 12:30;-0,25\r\n", "utf-8"),
        (
            "Zähler 7\rZeit;Wert\r13.1.25 12:00 Uhr;1 234,5\r;\r13.1.25 12:30 Uhr;-,25\rSumme;1234,25",
            "cp1252",
        ),
        ("time\tload\n1/13/2025 12:00 PM\t1,234.5\n1/13/2025 12:30 PM\t−0.25", "utf-16"),
        ("Date|Time|load\n13-Jan-2025|12:00|1234.5\n13-Jan-2025|12:30|-0.25", "utf-16-le"),
        ('From,2025-01-13\nTo,2025-01-14\n\n,0\n"Jan 13, 2025 12:00",1234.5\n20250113T1230,-0.25', "ascii"),
        ("sep=;\ntime;load;\n2025/01/13 12:30:00;-0.25;\n2025/01/13 12:00:00;1234.5;\n", "ascii"),
        ("2025-01-13T12:00,1234.5\n2025-01-13T12:30,-2.5e-1", "ascii"),
        ("time,load\n2025-01-13 12:00-12:30,1234.5\n2025-01-13 12:30-13:00,-0.25", "ascii"),
        ("day,slot,load\n2025-01-13,12:00 - 12:30,1234.5\n2025-01-13,12:30 - 13:00,-0.25", "ascii"),
        ("day,from,to,load\n2025-01-13,12:00,12:29,1234.5\n2025-01-13,12:30,12:59,-0.25", "ascii"),
        ("Interval End,load\n2025-01-13 12:30,1234.5\n2025-01-13 13:00,-0.25", "ascii"),
        ("Year,Month,Day,Hour,Minute,load\n2025,1,13,12,0,1234.5\n2025,1,13,12,30,-0.25", "ascii"),
        ("time,load\n45670.5,１２３４．５\n45670.520833,(0.25)", "utf-8"),
        ("time,load\n,W\n2025-01-13 12:00,1234500\n2025-01-13 12:30,-250", "ascii"),
    ],
)
def test_spellings_give_the_same_series(read, text, encoding):
    series = read(text, encoding)
    assert list(series.index) == [pd.Timestamp("2025-01-13 12:00"), pd.Timestamp("2025-01-13 12:30")]
    assert list(series) == [1234.5, -0.25]
    assert is_held(series)


def test_spreadsheet(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "meter.xlsx"
    book.active.append(["Notes only"])
    page = book.create_sheet("January")
    for row in (["My meter"], [], [None, "Date", "Time", "Use (Wh)"]):
        page.append(row)
    page.append([None, datetime.date(2025, 1, 13), datetime.time(12), 100])
    page.append([None, datetime.date(2025, 1, 13), datetime.time(12, 29, 59, 997000), "400,0"])
    book.save(path)
    series = read_series(path)
    assert (clocks_of(series), list(series), series.name) == ("12:00 12:30", [0.2, 0.8], "Use (kW)")
    book.copy_worksheet(page)
    book.save(path)
    with pytest.raises(ocp.DataError, match=r"'January'.*sheet="):
        read_series(path)
    assert read_series(path, sheet="January").equals(series)


@pytest.mark.parametrize(
    ("header", "values", "options"),
    [
        ("time,power (W)", [200, 800], {}),
        ("time,importKWh", [0.1, 0.4], {}),
        ("time,Watt hours", [100, 400], {}),
        ("time,Use (k Wh)", [0.1, 0.4], {}),
        ("time,import_kwh", [0.1, 0.4], {}),
        ("time,Verbrauch [Wh]", [100, 400], {}),
        ("Unit: kWh\ntime,value", [0.1, 0.4], {}),
        ("meter,site,unit\n7,A,W\ntime,value", [200, 800], {}),
        ("time,usage,units", ["0.1,kWh", "0.4,kWh"], {}),
        ("time,load (kWh/h)", [0.2, 0.8], {}),
        ("time,consumption", [0.1, 0.4], {"unit": "kWh"}),
    ],
)
def test_half_hours_of_200_and_800_watts_are_half_a_kilowatt_hour(read, header, values, options):
    series = read(day("12:00 12:30", values, header), **options)
    assert hours_of(series, "2025-01-13 12:00", "2025-01-13 13:00") == pytest.approx(0.5)


@pytest.mark.parametrize(
    "name", ["ghi (W/m²)", "ghi_w_m2", "T_w", "price (EUR/MWh)", "co2 (g/kWh)", "litres"]
)
def test_other_quantities_are_not_converted(read, name):
    assert list(read(day("12:00 12:30", [3, 4], f"time,{name}"))) == [3, 4]


@pytest.mark.parametrize(("date", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize("style", ["start", "newest first", "offsets", "end", "end in the old time"])
def test_a_kilowatt_across_a_change_of_the_clocks(read, date, hours, style):
    edges = pd.date_range(date, periods=4 * hours + 1, freq="15min", tz=AMSTERDAM)
    wall = edges.tz_localize(None)
    times = {
        "start": wall[:-1],
        "newest first": wall[-2::-1],
        "offsets": edges[:-1],
        "end": wall[1:],
        "end in the old time": wall[:-1] + pd.Timedelta("15min"),
    }[style]
    text = "time,kWh\n" + "\n".join(f"{time},0.25" for time in times)
    series = read(text, timezone=AMSTERDAM, stamped="end" if "end" in style else None)
    assert series.index.equals(edges[:-1])
    assert hours_of(series, edges[0], edges[-1]) == pytest.approx(hours)


def test_days_and_months_have_their_own_lengths(read):
    days = read("date,kWh\n2025-03-28,24\n2025-03-29,24\n2025-03-30,23", timezone=AMSTERDAM)
    months = read("date,kWh\n2025-01-01,744\n2025-02-01,672", stamped="start")
    assert list(days) == [1] * 4  # the short last day is in two halves
    assert list(months) == [1] * 3
    assert months.index[-1] + months.index.diff()[-1] == pd.Timestamp("2025-03-01")


def test_midnight_as_24_00(read):
    series = read("date,time,load\n13/01/2025,23:30,1\n13/01/2025,24:00,2", stamped="end")
    assert list(series.index) == [pd.Timestamp("2025-01-13 23:00"), pd.Timestamp("2025-01-13 23:30")]


def test_zone_in_the_header_and_unix_times(read):
    assert clocks_of(read(day("12:00 13:00", header="time (UTC),load"), timezone=AMSTERDAM)) == "13:00 14:00"
    titled = day("12:00 13:00", header="Time zone: UTC\ntime,load")
    assert clocks_of(read(titled, timezone=AMSTERDAM)) == "13:00 14:00"
    beside = day("12:00 13:00", ["1,UTC"] * 2, "time,load,timezone")
    assert clocks_of(read(beside, timezone=AMSTERDAM)) == "13:00 14:00"
    assert read("timestamp,load\n1735689600,1\n1735693200,2").index[0] == pd.Timestamp("2025-01-01T00:00Z")


@pytest.mark.parametrize("stamped", ["start", "instant"])
@pytest.mark.parametrize("missing", [[1], [2, 3], [6], [1, 3], [2, 4]])
def test_missing_rows_become_nan(read, stamped, missing):
    clocks = " ".join(f"{hour}:00" for hour in range(8) if hour not in missing)
    series = read(day(clocks), stamped=stamped)
    assert list(series.index.hour) == list(range(8))
    assert list(np.flatnonzero(series.isna())) == missing
    assert is_held(series) == (stamped == "start")
    with pytest.raises(ocp.DataError, match=f"NaN at 2025-01-13 0{missing[0]}:00"):
        hours_of(series, "2025-01-13 00:00", "2025-01-13 07:00")


def test_a_gap_does_not_dilute_the_energy_beside_it(read):
    text = day("01:00 01:30 02:30 03:00", header="time,kWh")
    np.testing.assert_array_equal(read(text), [2, 2, NAN, 2, 2])
    ending = read(text, stamped="end")
    np.testing.assert_array_equal(ending, [2, 2, NAN, 2, 2])
    assert clocks_of(ending) == "00:30 01:00 01:30 02:00 02:30"


def test_a_change_of_resolution_is_no_gap(read):
    series = read(day("00:00 01:00 02:00 03:00 03:15 03:30 03:45", header="time,kWh"))
    assert list(series) == [1, 1, 1, 4, 4, 4, 4]


def test_the_last_interval_keeps_its_length(read):
    text = "day,from,to,{}\n2025-01-13,00:00,01:00,2\n2025-01-13,01:00,01:15,4"
    for name in ("kW", "litres"):
        series = read(text.format(name))
        assert hours_of(series, "2025-01-13 00:00", "2025-01-13 01:15") == pytest.approx(3)
        with pytest.raises(ocp.DataError, match="01:15"):
            hours_of(series, "2025-01-13 00:00", "2025-01-13 01:20")


def test_register(read):
    text = day("00:00 00:30 01:00 02:00 02:30", [500, 501, 503, 504, 504.5], "time,import (kWh)")
    with pytest.raises(ocp.DataError, match="stamped='register'"):
        read(text)
    series = read(text, stamped="register")
    assert clocks_of(series) == "00:00 00:30 01:00 01:30 02:00"
    np.testing.assert_array_equal(series, [2, 4, NAN, NAN, 1])


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        (day("0:00 1:00", date="01/02/2025"), r"line 2: '01/02/2025'.*day_first", {"day_first": True}, 1),
        ("t;x\n2025-01-13;1,234\n2025-01-14;2", r"line 2: '1,234'.*decimal=", {"decimal": ","}, 1.234),
        ("t;x\n2025-01-13;1.234\n2025-01-14;2", r"line 2: '1.234'.*decimal=", {"decimal": ","}, 1234),
        (day("0:00 1:00", ["1,2"] * 2, "time,a,b"), r"'a', 'b'.*column=", {"column": "B"}, 2),
        (day("0:00 0:30", header="time,Energy"), r"'Energy'.*unit=", {"unit": "kWh"}, 2),
        (day("23:00 24:00"), r"stamped='end'", {"stamped": "end"}, 1),
        (day("6:00 12:00 18:00") + "\n2025-01-14 0:00,1", r"stamped='end'", {"stamped": "end"}, 1),
        (day("0:00", header="time,kWh"), r"one row.*interval=", {"interval": "15min"}, 4),
        (
            day("1:00 2:00 2:00 3:00", date="2025-10-26"),
            r"02:00:00 appears twice",
            {"timezone": AMSTERDAM},
            1,
        ),
        (
            "a,b,x\n2025-01-13,2025-02-20,1\n2025-01-14,2025-02-20,1",
            r"'a', 'b'.*time_column=",
            {"time_column": "a"},
            1,
        ),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, text, message, options, first):
    with pytest.raises(ocp.DataError, match=f"meter.csv.*{message}"):
        read(text)
    assert read(text, **options).iloc[0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time,load\n", "no rows"),
        ("\x00\x01\x02binary file", "not a text file"),
        ("PK\x03\x04damaged", "not a readable xlsx"),
        (day("0:00 1:00", [1, "off"]), "line 3: 'off'.*not a number"),
        (day("0:00 1:00", [1, "inf"]), "line 3: 'inf'.*not a number"),
        (day("0:00 1:00", ["1,5", "2,5"]), "line 2, has 3 cells"),
        (day("0:00 1:00 2:00", [1, '"2', 3]), "line 3.*quotation mark"),
        (day("0:00 1:00 2:00 1:30 3:00"), "line 5.*out of order"),
        (day("0:00 1:00+01:00"), "line 3.*with and without a time zone"),
        (day("0:00 25:00"), "line 3: '25:00' is no time"),
        (day("noon 13:00 14:00"), "line 2.*not a time"),
        (day("0:00 1:00", date="2025-02-30"), "line 2: '2025-02-30' is no date"),
        (day("1:00 2:00 3:00", date="2025-03-30"), "line 3: 2025-03-30 02:00:00 does not exist"),
        (day("1:00 2:00 3:00", date="2025-10-26"), "line 3: 2025-10-26 02:00:00 happens twice"),
        ("day,from,to,x\n2025-01-13,0:00,2:00,1\n2025-01-13,1:00,3:00,1", "line 2.*overlaps"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(ocp.DataError, match=f"meter.csv.*{message}"):
        read(text, timezone=AMSTERDAM)


def test_wrong_arguments(read, tmp_path, monkeypatch):
    text = day("0:00 1:00")
    for options in (
        {"timezone": "Mars"},
        {"stamped": "mid"},
        {"unit": "J"},
        {"interval": 15},
        {"colum": "x"},
    ):
        with pytest.raises(ocp.ModelError):
            read(text, **options)
    with pytest.raises(ocp.DataError, match="does not exist"):
        read_series(tmp_path / "absent.csv")
    monkeypatch.setattr(table, "MAX_BYTES", 10)
    with pytest.raises(ocp.DataError, match="the limit is"):
        read(text)


@pytest.mark.parametrize("stamped", [None, "instant"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_result_reads_back_as_the_same_instants(tmp_path, integrator, stamped, dated):
    m, _, u = integrator()
    horizon = (pd.Timestamp("2025-10-26", tz=AMSTERDAM), "2025-10-26 06:00") if dated else 3
    p = ocp.Problem(m, horizon)
    p.minimize(p.integral((u - 1) ** 2))
    frame = p.solve(ocp.Radau(elements=5)).to_frame()
    frame.to_csv(tmp_path / "result.csv")
    zone = AMSTERDAM if dated else None
    series = read_series(tmp_path / "result.csv", column="x", timezone=zone, stamped=stamped)
    assert series.index.equals(frame.index)
    assert list(series) == list(frame["x"])


def test_real_files(shared_file):
    house = shared_file("data/loads/sydney-house-30min.csv")
    load = read_series(house, column="GC", timezone="UTC+10:00")
    assert len(load) == 366 * 48 and load.notna().all()
    with pytest.raises(ocp.DataError, match=r"Australia/Sydney.*timezone='UTC\+10:00'"):
        read_series(house, column="GC", timezone="Australia/Sydney")
    water = read_series(shared_file("data/hot-water/59-flats-5min.csv"))
    assert water.sum() / 365 == pytest.approx(7543, abs=0.5)


@pytest.mark.parametrize(
    ("label", "zone", "utc"),
    [
        ("EST", "UTC", "17:00"),
        ("PST", "UTC", "20:00"),
        ("AEST", "UTC", "02:00"),
        ("JST", "UTC", "03:00"),
        ("IST", "Asia/Kolkata", "06:30"),
        ("EST/EDT", "America/New_York", "16:00"),
        ("GMT/BST", "Europe/London", "11:00"),
    ],
)
def test_zone_abbreviations(read, label, zone, utc):
    load = read(day("12:00 12:15", header=f"Time ({label}),kW", date="2025-07-13"), timezone=zone)
    assert clocks_of(load.tz_convert("UTC")[:1]) == utc


@pytest.mark.parametrize("zone", [None, "UTC"])
@pytest.mark.parametrize("label", ["IST", "CST", "XYZT"])
def test_doubtful_abbreviations_are_refused(read, label, zone):
    with pytest.raises(ocp.DataError, match=f"{label}.*timezone="):
        read(day("12:00 12:15", header=f"Time ({label}),kW"), timezone=zone)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time,Value,Unit of Measure", "0.25,kWh"),
        ("time,Value,Maßeinheit", "250,Wh"),
        ("time,Value,Read Type", "0.25,Active Import Interval (kWh)"),
        ("Lastgang (kWh)\ntime,Value", "0.25"),
        ("time,Usage (kWhr)", "0.25"),
        ("time,Energy (kW·h)", "0.25"),
        ("time,Energy (kW-hr)", "0.25"),
        ("Type,Grandeur,Unite,Pas\nCourbe,Active,W,\ntime,Valeur", "1000"),
    ],
)
def test_units_stated_anywhere(read, header, cells):
    assert list(read(day("12:00 12:15", [cells] * 2, header))) == [1, 1]


@pytest.mark.parametrize("title", ["Lastgang (kWh) und Spitze (kW)", "Roof 5 kW"])
def test_doubtful_units_are_refused(read, title):
    with pytest.raises(ocp.DataError, match="unit="):
        read(day("12:00 12:15", header=f"{title}\ntime,Value"))
    assert list(read(day("12:00 12:15", header=f"{title}\ntime,Room (°C)"))) == [1, 1]


def test_a_dropout_does_not_hide_a_register(read):
    with pytest.raises(ocp.DataError, match="stamped='register'"):
        read(day("12:00 12:15 12:30 12:45", [1000, 1001, 0, 1003], "time,kWh"))


@pytest.mark.parametrize("code", [-999, -9999, -999.9, 99999])
def test_missing_value_codes(read, code):
    np.testing.assert_array_equal(read(day("12:00 12:15 12:30", [1, code, 1], "time,kWh")), [4, NAN, 4])
    assert read(day("12:00 12:15 12:30", [-950, -999, -1020], "time,Power (W)")).notna().all()


def test_a_row_for_each_register(read):
    cells = ["Afname Dag,1", "Injectie,2", "Afname Nacht,3", "Injectie,4"]
    text = day("12:00 12:00 12:15 12:15", cells, "time,Register,kW")
    with pytest.raises(ocp.DataError, match=r"Injectie.*rows=\{'Register': 'Afname Dag'\}"):
        read(text)
    assert list(read(text, rows={"Register": "Injectie"})) == [2, 4]
    assert list(read(text, rows={"Register": ["Afname Dag", "Afname Nacht"]})) == [1, 3]
    with pytest.raises(ocp.DataError, match="no row with 'Afname'"):
        read(text, rows={"Register": "Afname"})
