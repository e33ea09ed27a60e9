"""What a study's error advises works when it is followed."""

import importlib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from ocp.studies.cli import main

ZONE = "Europe/Amsterdam"
HOURS = pd.date_range("2025-07-18", "2025-07-28", freq="h", inclusive="left")


class Reached(Exception):
    """The study was about to run, with these arguments."""


@pytest.fixture
def start(monkeypatch, capsys, tmp_path):
    """Gives the arguments with which a study would run, or else its error."""

    def stop(*arguments):
        raise Reached(*arguments)

    def start(name, *flags):
        monkeypatch.setattr(importlib.import_module(f"ocp.studies.{name}.study"), "run", stop)
        try:
            main(["study", name, *map(str, flags), "--out", str(tmp_path / "out")])
        except Reached as reached:
            return reached.args
        return capsys.readouterr().err

    return start


@pytest.fixture
def write(tmp_path):
    def write(times, columns):
        pd.DataFrame(columns, pd.Index(times, name="time")).to_csv(tmp_path / "data.csv")
        return tmp_path / "data.csv"

    return write


def test_the_zone_of_a_distant_market_leaves_the_built_in_weather_alone(start, write):
    path = write(HOURS, {"price (EUR/kWh)": 0.1 + (HOURS.hour == 20)})
    assert f"--timezone '{ZONE}'" in start("district", "--prices", path)
    weather, _, prices = start("district", "--prices", path, "--timezone", ZONE)
    assert weather.frame.equals(start("district")[0].frame)
    assert prices.at(3600 * np.array([19.5, 20.5])) == approx([0.1, 1.1])
    assert "from the sun" in start("district", "--timezone", ZONE)


def test_the_unit_of_prices_is_not_the_flag_of_the_load(start, write):
    flags = "household", "--timezone", ZONE, "--prices"
    message = start(*flags, write(HOURS, {"price": 50.0}))
    assert "--unit" not in message and "put the unit in the column's name" in message
    assert start(*flags, write(HOURS, {"price (EUR/MWh)": 50.0}))[0].prices.to_numpy() == approx(0.05)


def test_dates_without_a_flag_for_their_order(start, write):
    times, load = pd.date_range("2025-02-03", periods=24, freq="h"), {"power (W)": 300.0}
    assert "with the year first" in start(
        "household", "--load", write(times.strftime("%d/%m/%Y %H:%M"), load)
    )
    assert start("household", "--load", write(times, load))[0].critical_kw.to_numpy() == approx(0.3)


def test_weather_without_a_flag_for_its_columns(start, write):
    flags = "appliances", "--timezone", "UTC", "--weather"
    assert "'temp_air (C)' and 'ghi (W/m2)'" in start(*flags, write(HOURS, {"a": 12.0, "b": 0.0}))
    day = start(*flags, write(HOURS, {"temp_air (C)": 12.0, "ghi (W/m2)": 0.0}))[0]
    assert day.outdoor_c.to_numpy() == approx(12)


def test_the_start_that_avoids_a_gap_in_the_load(start, write):
    path = write(HOURS, {"power (W)": np.where(HOURS == HOURS[3], np.nan, 10.0 * HOURS.day)})
    assert "the day after it, or the file's first" in start(
        "household", "--load", path, "--start", "2025-01-01"
    )
    (inputs,) = start("household", "--load", path, "--start", "2025-07-18")
    assert inputs.critical_kw.to_numpy() == approx(0.19)


def test_the_hottest_days_begin_at_a_midnight_of_the_file(start, write):
    times = HOURS[12:]
    path = write(times, {"temp_air (C)": np.where(times.day < 22, 54.0 - times.day, 15)})
    flags = "thermostat", "--weather", path, "--timezone", "UTC", "--start"
    assert "hottest are from --start 2025-07-19" in start(*flags, "2025-07-23")
    assert start(*flags, "2025-07-19")[0].outdoor_c[0] == approx(35)


def test_numbers_without_a_flag_for_their_decimal_mark(start, write):
    path = write(HOURS, {"power (kW)": 1.234})
    path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    assert "commas between its columns" in start("household", "--load", path)
    (inputs,) = start("household", "--load", write(HOURS, {"power (kW)": 1.234}))
    assert inputs.critical_kw.to_numpy() == approx(1.234)


def test_weather_without_a_flag_for_its_units(start, write):
    flags = "appliances", "--timezone", "UTC", "--weather"
    assert "in brackets" in start(*flags, write(HOURS, {"temperature": 50.0, "ghi": 0.0}))
    day = start(*flags, write(HOURS, {"temperature (°F)": 50.0, "ghi": 0.0}))[0]
    assert day.outdoor_c.to_numpy() == approx(10)
