import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.models import read_prices
from ocp.signals.series import is_held

OLD = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"'
NEW = (
    '"MTU ({0})","Area","Sequence","Day-ahead Price (EUR/MWh)",'
    '"Intraday Period ({0})","Intraday Price (EUR/MWh)"'
)


@pytest.fixture
def write(tmp_path):
    def to_file(*lines, name="prices.csv"):
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / name

    return to_file


@pytest.fixture
def omie(write):
    """A synthetic day: Spain's price is the period's number, and Portugal's the negative of it."""

    def day(date, periods, last="*"):
        rows = (f"{date.replace('-', ';')};{n};{-n};{n};" for n in range(1, periods + 1))
        return write("MARGINALPDBC;", *rows, last, name=f"marginalpdbc_{date}.1")

    return day


def check(series, first_utc, step, per_mwh):
    expected = pd.date_range(first_utc, periods=len(per_mwh), freq=step, tz="UTC")
    assert list(series.index) == list(expected)
    np.testing.assert_allclose(series, np.array(per_mwh) / 1000)
    assert is_held(series)


@pytest.mark.parametrize(
    ("date", "periods", "first_utc", "step"),
    [
        ("2024-03-31", 23, "2024-03-30 23:00", "h"),
        ("2024-07-01", 24, "2024-06-30 22:00", "h"),
        ("2024-10-27", 25, "2024-10-26 22:00", "h"),
        ("2026-03-29", 92, "2026-03-28 23:00", "15min"),
        ("2025-12-01", 96, "2025-11-30 23:00", "15min"),
        ("2025-10-26", 100, "2025-10-25 22:00", "15min"),
    ],
)
def test_omie_days(omie, date, periods, first_utc, step):
    path, numbers = omie(date, periods), np.arange(1, periods + 1)
    check(read_prices(path, zone="ES"), first_utc, step, numbers)
    check(read_prices(path, zone="Portugal", timezone="Europe/Lisbon"), first_utc, step, -numbers)
    assert str(read_prices(path, zone="PT").index.tz) == "Europe/Madrid"


def test_omie_days_are_joined_and_a_missing_one_is_a_gap(omie):
    series = read_prices([omie("2025-10-01", 96), omie("2025-09-28", 24), omie("2025-09-30", 24)], zone="ES")
    assert series.loc["2025-09-29"].isna().all()
    assert (len(series), series.count()) == (3 * 24 + 96, 2 * 24 + 96)
    assert series["2025-10-01 00:15"] == 0.002


def test_omie_faults(omie):
    good = omie("2024-07-01", 24)
    for path, zone, message in [
        (good, None, "Spain's price is 1 and Portugal's is -1. Pass zone="),
        (good, "FR", "no zone 'FR'"),
        ([good, good], "ES", "2024-07-01 00:00:00.02:00 appears twice"),
        ([], "ES", "empty list"),
        (omie("2024-07-02", 23), "ES", "23 periods for 2024-07-02"),
        (omie("2024-10-27", 24), "ES", "a day of 25 hours"),
        (omie("2025-12-01", 24, last=""), "ES", "24 periods"),
        (omie("2024-02-30", 24), "ES", "no date"),
        (omie("2024-07-03", 0), "ES", "without prices"),
    ]:
        with pytest.raises(ocp.DataError, match=message):
            read_prices(path, zone=zone)


def test_real_omie_files(shared_file):
    december = read_prices(shared_file("data/prices/marginalpdbc_20231215.1"))
    assert december.mean() == pytest.approx(0.07486, abs=5e-6)
    assert len(read_prices(shared_file("data/prices/marginalpdbc_20231029.1"), zone="ES")) == 25


def old_export(write, date, hours, prices):
    rows = zip(hours, prices, strict=True)
    return write(OLD, *(f'"{date} {h:02}:00 - {date} {h + 1:02}:00","{p}","EUR"' for h, p in rows))


def test_entsoe_spring(write):
    path = old_export(write, "31.03.2024", range(5), [10, -5.5, "", 30, "-"])
    check(read_prices(path, zone="NL"), "2024-03-30 23:00", "h", [10, -5.5, 30, np.nan])
    with pytest.raises(ocp.DataError, match=r"'BZN\|NL', not 'BE'"):
        read_prices(path, zone="BE")


def test_entsoe_autumn(write):
    path = old_export(write, "27.10.2024", [1, 2, 2, 3], [1, 2, 3, 4])
    series = read_prices(path, timezone="Europe/London")
    check(series, "2024-10-26 23:00", "h", [1, 2, 3, 4])
    assert str(series.index.tz) == "Europe/London"


def test_new_entsoe_export_labels_only_the_change_of_the_clocks(write):
    edges = ["00:00:00", "01:00:00", "02:00:00 (CEST)", "02:00:00 (CET)", "03:00:00", "04:00:00"]
    rows = (
        f'"26/10/2025 {edges[n]} - 26/10/2025 {edges[n + 1]}","BZN|NL","Without Sequence","{n}","",""'
        for n in range(5)
    )
    check(read_prices(write(NEW.format("CET/CEST"), *rows)), "2025-10-25 22:00", "h", range(5))


def test_new_entsoe_export_with_zones_and_auctions(write):
    rows = (
        f'"01/02/2025 0{h}:00:00 - 01/02/2025 0{h + 1}:00:00","BZN|{area}","Sequence {n}","{base + h}","",""'
        for h in (0, 1)
        for area, n, base in [("AT", 1, 10), ("DE-LU", 1, 20), ("DE-LU", 2, 30)]
    )
    path = write(NEW.format("UTC"), *rows)
    check(read_prices(path, zone="AT"), "2025-02-01", "h", [10, 11])
    check(read_prices(path, zone="DE_LU", sequence=2), "2025-02-01", "h", [30, 31])
    for zone, option in [(None, "zone="), ("DE-LU", "sequence=")]:
        with pytest.raises(ocp.DataError, match=option):
            read_prices(path, zone=zone)


@pytest.mark.parametrize(
    "lines",
    [
        (
            "\ufeffDatum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;"
            "∅ Anrainer DE/LU [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh] Originalauflösungen",
            "27.10.2024 01:00;27.10.2024 02:00;1.234,50;7,00;-",
            "27.10.2024 02:00;27.10.2024 02:00;-0,01;7,00;-",
            "27.10.2024 02:00;27.10.2024 03:00;3,00;7,00;-",
        ),
        (
            "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions;Belgium [€/MWh]",
            "Oct 27, 2024 1:00 AM;Oct 27, 2024 2:00 AM;1,234.50;7.00",
            "Oct 27, 2024 2:00 AM;Oct 27, 2024 3:00 AM;-0.01;7.00",
            "Oct 27, 2024 2:00 AM;Oct 27, 2024 3:00 AM;3.00;7.00",
        ),
        (
            "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh];Belgien [€/MWh]",
            "27.10.2024;01:00;02:00;1.234,50;7",
            "27.10.2024;02:00;02:00;-0,01;7",
            "27.10.2024;02:00;03:00;3;7",
        ),
    ],
)
def test_smard(write, lines):
    path = write(*lines)
    for zone in ("DE-LU", "de", "Deutschland/Luxemburg"):
        check(read_prices(path, zone=zone, timezone="UTC"), "2024-10-26 23:00", "h", [1234.5, -0.01, 3])
    with pytest.raises(ocp.DataError, match="zone="):
        read_prices(path)


def test_smard_spring(write):
    path = write(
        "Datum von;Datum bis;Niederlande [€/MWh] Originalauflösungen",
        "31.03.2024 01:00;31.03.2024 03:00;1,00",
        "31.03.2024 03:00;31.03.2024 04:00;2,00",
    )
    check(read_prices(path, zone="NL"), "2024-03-31 00:00", "h", [1, 2])


@pytest.mark.parametrize(
    ("header", "value", "options"),
    [
        ("price (EUR/MWh)", 80, {}),
        ("price_eur_per_mwh", 80, {}),
        ("€/kWh", 0.08, {}),
        ("Preis in ct/kWh", 8, {}),
        ("price_cents_per_kwh", 8, {}),
        ("Unit rate (p/kWh)", 8, {}),
        ("pris (öre/kWh)", 8, {}),
        ("price [ct] per kWh", 8, {}),
        ("Recent price GR (EUR/MWh)", 80, {}),
        ("price_GR_MWh", 80, {}),
        ("price", 80, {"unit": "MWh"}),
    ],
)
def test_plain_units(write, header, value, options):
    path = write(f"time,{header}", f"2025-01-13T00:00Z,{value}", f"2025-01-13T00:15Z,{-value}")
    check(read_prices(path, **options), "2025-01-13", "15min", [80, -80])


def test_plain_files_must_give_zone_and_unit(write):
    path = write("time,price", "2025-01-13 01:00,1", "2025-01-13 02:00,2")
    with pytest.raises(ocp.DataError, match="timezone="):
        read_prices(path)
    with pytest.raises(ocp.DataError, match="unit="):
        read_prices(path, timezone="UTC")
    check(read_prices(path, timezone="UTC", unit="EUR/MWh", stamped="end"), "2025-01-13", "h", [1, 2])


def test_currencies_are_not_mixed(write):
    paths = [
        write(f"time,{money}/MWh", f"2025-01-{day}T00:00Z,1", f"2025-01-{day}T01:00Z,1", name=money)
        for day, money in [(13, "EUR"), (14, "GBP")]
    ]
    with pytest.raises(ocp.DataError, match="differ in currency"):
        read_prices(paths)


@pytest.mark.parametrize(
    ("unit", "price"), [("GBp/kWh", 0.2), ("GBX/kWh", 0.2), ("GBP/kWh", 20), ("mills/kWh", 0.02)]
)
def test_pence_and_pounds_in_chosen_rows(write, unit, price):
    lines = [f"2025-01-13 {hour}:00,{cells}" for hour in (12, 13) for cells in ("Buy,20", "Sell,5")]
    path = write(f"time,Side,Price ({unit})", *lines)
    assert list(read_prices(path, timezone="UTC", rows={"Side": "Buy"})) == [price, price]
