"""Weather files. All but the shared ones are synthetic."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp import models
from ocp.signals.series import is_held

LOCATION = "LOCATION,São Tomé,-,-,Synthetic,0,45.0,15.0,1.0,20"
OPEN_METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"


def at(text):
    return pd.Timestamp(text + "+01:00")


def epw_row(year, month, day, hour, minute=0, temperature=10, ghi=0):
    return (
        f"{year},{month},{day},{hour},{minute},?,{temperature},5,70,101000,0,0,300,{ghi},0,{ghi}" + ",0" * 19
    )


def write(folder, text, name="weather.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


def epw(folder, rows, location=LOCATION):
    lines = [location, *["COMMENTS 1,"] * 6, "DATA PERIODS,1,1,Data,Sunday,1/1,12/31", *rows]
    return write(folder, "\n".join(lines) + "\n", "weather.epw", "latin-1")


def one_day():
    """The temperature is the hour's number, and the sun shines in hour 13 only."""
    return [epw_row(2019, 1, 1, hour, 60, hour, 800 * (hour == 13)) for hour in range(1, 25)]


def calendar_rows(year, spliced=False):
    """The temperature spells the date: 3.01 on 1 March."""
    return [
        epw_row(year - spliced * day.month, day.month, day.day, hour, 0, day.month + day.day / 100)
        for day in pd.date_range(f"{year}-01-01", f"{year}-12-31")
        for hour in range(1, 25)
    ]


def integral(series, start, end):
    m = ocp.Model()
    value = m.input("value")
    m.equation(m.der(m.state("clock", start=0)) == 1)
    return ocp.simulate(m, (start, end), {"value": series}).integral(value) / 3600


def test_samples_and_means_reach_a_problem_at_their_times(tmp_path):
    weather = models.read_weather(epw(tmp_path, one_day()))
    assert (weather.attrs["latitude"], weather.attrs["longitude"], weather.attrs["typical"]) == (
        45,
        15,
        False,
    )
    assert integral(weather["ghi"], at("2019-01-01 12:00"), at("2019-01-01 12:15")) == approx(200)
    assert integral(weather["temp_air"], at("2019-01-01 12:00"), at("2019-01-01 13:00")) == approx(12.5)
    assert integral(weather["temp_air"], at("2019-01-01 00:00"), at("2019-01-02 00:00")) == approx(288.5)
    assert weather.notna().all(axis=None)


@pytest.mark.parametrize("minutes", [(0, 30), (30, 60)])
def test_half_hours_however_their_minutes_are_numbered(tmp_path, minutes):
    rows = [epw_row(2019, 6, 1, 13, minutes[0], 20, 200), epw_row(2019, 6, 1, 13, minutes[1], 21, 800)]
    weather = models.read_weather(epw(tmp_path, rows))
    assert integral(weather["ghi"], at("2019-06-01 12:00"), at("2019-06-01 13:00")) == approx(500)
    assert weather["temp_air"][at("2019-06-01 13:00")] == 21 and np.isnan(weather["ghi"].iloc[-1])


def test_missing_codes_and_absent_rows_are_gaps(tmp_path):
    rows = one_day()
    rows[4] = epw_row(2019, 1, 1, 5, 60, 99.9, 9999)
    del rows[9]
    weather = models.read_weather(epw(tmp_path, rows))
    assert weather.index[weather["temp_air"].isna()].hour.tolist() == [5, 10]
    assert weather.index[weather["ghi"].isna()].hour.tolist() == [4, 9]


def test_a_typical_year_crosses_new_year_and_never_shifts_march(tmp_path):
    path = epw(tmp_path, calendar_rows(2019, spliced=True))
    assert models.read_weather(path).index[0] == at("2001-01-01 00:00")
    weather = models.read_weather(path, year=[2023, 2024])
    days = ["2023-03-01", "2023-12-31", "2024-01-01", "2024-02-29", "2024-03-01"]
    assert [weather["temp_air"][at(f"{day} 12:00")] for day in days] == approx(
        [3.01, 12.31, 1.01, 2.28, 3.01]
    )
    assert len(weather) == 24 * (365 + 366) + 1 and weather.notna().all(axis=None)
    # A zone that is ahead of the file's starts its year in the file's December.
    ahead = models.read_weather(path, year=2025, timezone="Europe/Athens")
    assert ahead.index[0] == at("2024-12-31 23:00") and ahead["temp_air"].iloc[0] == approx(12.31)


def test_an_actual_leap_year(tmp_path):
    rows = calendar_rows(2020)
    assert models.read_weather(epw(tmp_path, rows))["temp_air"][at("2020-02-29 12:00")] == approx(2.29)
    assert models.read_weather(epw(tmp_path, rows), year=2021)["temp_air"][at("2021-03-01 12:00")] == approx(
        3.01
    )
    short = models.read_weather(epw(tmp_path, [row for row in rows if not row.startswith("2020,2,29")]))
    assert short["ghi"]["2020-02-29"].isna().all() and short["ghi"].isna().sum() == 24


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (epw_row(2019, 1, 1, 2, 60), "line 11 .* repeats"),
        (epw_row(2019, 1, 1, 0), "line 11 .* from 1 to 24"),
        (epw_row(2019, 2, 30, 3), "line 11 .* no valid year, month and day"),
        (epw_row(2019, 1, 1, 3, 60, "warm"), "line 11: temp_air is 'warm'"),
        ("2019,1,1,3,60,?,1", "line 11 .* too few fields"),
    ],
)
def test_a_damaged_row_is_named(tmp_path, row, message):
    with pytest.raises(ocp.DataError, match=message):
        models.read_weather(epw(tmp_path, [*one_day()[:2], row, *one_day()[3:]]))


def test_a_wrong_zone_is_noticed(tmp_path):
    rows = [
        epw_row(2019, 4, day, hour, ghi=300 * (6 < hour <= 18))
        for day in range(1, 31)
        for hour in range(1, 25)
    ]
    models.read_weather(epw(tmp_path, rows))
    with pytest.warns(ocp.ResultWarning, match=r"about (59|60|61) minutes later"):
        models.read_weather(epw(tmp_path, rows, LOCATION.replace(",1.0,", ",0.0,")))


def test_tmy3(tmp_path):
    text = (
        '1,"A, B",XX,1.0,45,15,20\nDate (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),Pressure (mbar)\n'
        "02/28/1996,23:00,7,-9900,990\n02/28/1996,24:00,8,2.0,990\n03/01/1990,01:00,9,3.0,990\n"
    )
    weather = models.read_weather(write(tmp_path, text), year=2025)
    assert weather.loc[at("2025-03-01 00:00")].to_dict() == {"temp_air": 2, "pressure": 99_000, "ghi": 9}
    assert np.isnan(weather["temp_air"][at("2025-02-28 23:00")])


def test_open_meteo_keeps_one_offset_and_means_of_the_hour_before(tmp_path):
    text = (
        f"{OPEN_METEO}52.5,13.4,38,3600,Europe/Berlin,GMT+1\n\n"
        "time,temperature_2m (°F),shortwave_radiation (W/m²),wind_speed_10m (km/h)\n"
        "2024-07-01T11:00,50,0,36\n2024-07-01T12:00,68,700,18\n2024-07-01T13:00,77,800,0\n\n"
        "time,temperature_2m_max (°F)\n2024-07-01,80\n"
    )
    weather = models.read_weather(write(tmp_path, text))
    assert str(weather.index.tz) == "Europe/Berlin" and weather.attrs["longitude"] == 13.4
    assert weather.loc[at("2024-07-01 12:00")].to_dict() == approx(
        {"temp_air": 20, "ghi": 800, "wind_speed": 5}
    )


@pytest.mark.parametrize(("radiation", "wh"), [(None, 200), ("end", 400), ("instant", 300)])
def test_plain_csv_by_what_its_times_mean(tmp_path, radiation, wh):
    text = "Station 4\n\nZeit;Außen [K];ghi\n13.06.2025 12:00;293,15;200\n13.06.2025 13:00;294,15;400\n"
    weather = models.read_weather(
        write(tmp_path, text, encoding="cp1252"),
        timezone="Europe/Berlin",
        columns={"temp_air": "Außen"},
        radiation=radiation,
    )
    assert integral(weather["ghi"], at("2025-06-13 11:00"), at("2025-06-13 12:00")) == approx(wh)
    assert weather["temp_air"][at("2025-06-13 11:00")] == approx(20) and not is_held(weather["temp_air"])


def test_plain_csv_converts_sums_and_keeps_gaps(tmp_path):
    rows = ["12:00Z,50", "12:15Z,-999", "12:45Z,100"]
    path = write(tmp_path, "time,GHI (Wh/m2)\n" + "".join(f"2025-06-13T{row}\n" for row in rows))
    assert models.read_weather(path)["ghi"].tolist() == approx([200, np.nan, np.nan, 400], nan_ok=True)


@pytest.mark.parametrize(
    ("header", "zone", "value", "options", "message"),
    [
        ("temp_air", "", 20, {}, "timezone="),
        ("temperature", "Z", 40, {}, "no unit. Pass units="),
        ("temp_air", "Z", 293, {}, "line 2: 293 °C .* units="),
        ("sensor", "Z", 20, {}, "columns="),
        ("temp_air", "Z", 20, {"year": 2030}, "Leave out `year`"),
        ("temp_air", "Z", 20, {"year": "2030"}, "`year` must be"),
        ("temp_air", "Z", 20, {"time_zone": "UTC"}, "Did you mean 'timezone'"),
    ],
)
def test_what_is_unclear_names_its_argument(tmp_path, header, zone, value, options, message):
    text = f"time,{header}\n2025-06-13T12:00{zone},{value}\n2025-06-13T13:00{zone},{value}\n"
    with pytest.raises(ocp.Error, match=message):
        models.read_weather(write(tmp_path, text), **options)


def test_mos_and_epw_agree(shared_file):
    one, other = (
        models.read_weather(shared_file(f"data/weather/san-francisco-tmy3.{ending}"), year=2025)
        for ending in ("epw", "mos")
    )
    # The .mos file lacks the year's last sample.
    pd.testing.assert_frame_equal(one.iloc[:-1], other.iloc[:-1])
    assert one.attrs == other.attrs and len(other) == 8761 and other.notna().all(axis=None)


@pytest.mark.parametrize("name", ["guilford-30min.epw", "phoenix-tmy3.epw"])
def test_direct_and_diffuse_light_add_up_to_the_global(shared_file, name):
    """Only with the sun at the right time: a quarter of an hour off, the error is above 11 W/m²."""
    weather = models.read_weather(shared_file(f"data/weather/{name}"))
    flat = models.plane_irradiance(weather, tilt_deg=0, azimuth_deg=180, sky="isotropic")
    assert np.sqrt(((flat - weather["ghi"]) ** 2).mean()) < 4
    if name.startswith("guilford"):
        assert weather.index[0].year == 2006 and weather["ghi"].sum() / 2000 == approx(1693, abs=0.5)
        assert weather["temp_air"].mean() == approx(14.3, abs=0.05)


def test_lisbon_has_its_light_around_solar_noon(shared_file):
    ghi = models.read_weather(shared_file("data/weather/lisbon-2024-open-meteo.csv"))["ghi"]
    assert len(ghi) == 8784 and np.average(ghi.index.hour + 0.5, weights=ghi) == approx(
        12 + 9.2 / 15, abs=0.15
    )


def test_a_site_for_a_file_that_names_none(tmp_path):
    (path := tmp_path / "weather.csv").write_text("time,temp_air\n2025-01-01 00:00,3\n2025-01-01 01:00,4\n")
    place = models.read_weather(path, timezone="UTC", site=(52, 5)).attrs
    assert (place["latitude"], place["longitude"]) == (52, 5)
    with pytest.raises(ocp.ModelError, match="must be a pair"):
        models.read_weather(path, timezone="UTC", site=52)
