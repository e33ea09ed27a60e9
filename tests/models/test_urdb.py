"""Tariffs from the Utility Rate Database, against plain loops over the files' own tables."""

import json

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp import models
from ocp.models import Tariff

ZONE = "America/Los_Angeles"
EVENINGS, NEVER = [[0] * 16 + [1] * 5 + [0] * 3] * 12, [[0] * 24] * 12
SYNTHETIC = {
    "label": "a",
    "name": "Día",
    "energyratestructure": [[{"rate": 0.1, "adj": 0.01, "unit": "kWh"}], [{"rate": 0.3}]],
    "energyweekdayschedule": EVENINGS,
    "energyweekendschedule": NEVER,
    "flatdemandstructure": [[{"rate": 1}], [{"rate": 4, "adj": 1}]],
    "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
}
# 2 kW through a Monday in June: 38 kWh at 0.11, 10 kWh at 0.30, and 5 per kW.
MONDAY = ocp.held(pd.Series(2.0, pd.date_range("2025-06-02", periods=24, freq="h", tz=ZONE)))
ENERGY, TOTAL = 7.18, 17.18
SELLING = [[{"rate": 0.11, "sell": 0.02}], [{"rate": 0.3, "sell": 0.1}]]


@pytest.fixture
def load(tmp_path):
    def write_and_load(changes=(), content=None, **options):
        path = tmp_path / "tariff.json"
        path.write_bytes(content or json.dumps({"items": [SYNTHETIC | dict(changes)]}).encode())
        return Tariff.from_urdb(path, **options)

    return write_and_load


def month_by_loop(record, power):
    def price(structure, period):
        return sum(record[structure][period][0].get(part, 0) for part in ("rate", "adj"))

    total, peaks = record["fixedchargefirstmeter"], {}
    for time, kw in power.items():
        day, month = "weekend" if time.weekday() > 4 else "weekday", time.month - 1
        if kw > 0 or record.get("dgRules") == "Net Metering":
            total += kw / 4 * price("energyratestructure", record[f"energy{day}schedule"][month][time.hour])
        for key in (
            ("demandratestructure", record[f"demand{day}schedule"][month][time.hour]),
            ("flatdemandstructure", record["flatdemandmonths"][month]),
        ):
            peaks[key] = max(peaks.get(key, 0), kw)
    return total + sum(price(*key) * kw for key, kw in peaks.items())


@pytest.mark.parametrize("month", [3, 7, 11])
@pytest.mark.parametrize(
    ("name", "ignore"), [("smud-ci-tod3", ()), ("sce-tou-8-d", ("demandreactivepowercharge",))]
)
def test_a_month_of_a_real_tariff(shared_file, name, ignore, month):
    path = shared_file(f"data/tariffs/{name}.json")
    times = pd.date_range(f"2025-{month}-01", f"2025-{month + 1}-01", freq="15min", tz=ZONE)[:-1]
    power = pd.Series(np.random.default_rng(month).normal(400, 250, len(times)), times)
    bill = Tariff.from_urdb(path, timezone=ZONE, ignore=ignore).bill(ocp.held(power.tz_convert("UTC")))
    expected = month_by_loop(json.loads(path.read_bytes())["items"][0], power)
    assert bill.total == pytest.approx(expected, rel=1e-10) and bill.ignored == ignore


def test_a_real_tariff_as_an_objective_across_a_change_of_season(shared_file):
    tariff = Tariff.from_urdb(shared_file("data/tariffs/smud-ci-tod3.json"), timezone=ZONE)
    m = ocp.Model()
    battery = m.add(models.Battery(capacity_kwh=500, max_power_kw=200))
    p = ocp.Problem(m, (pd.Timestamp("2025-09-30 11:53", tz=ZONE), "2025-10-01 06:00"))
    p.minimize(tariff.cost(p, 600 + battery.power_kw))
    sol = p.solve(ocp.Radau(24, controls="constant"))
    bill = tariff.bill(sol, 600 + battery.power_kw)
    assert bill.total == pytest.approx(sol.objective, abs=1e-6) and len(bill.demand) == 3


@pytest.mark.parametrize(
    ("changes", "total"),
    [
        ({}, TOTAL),
        ({"fixedchargefirstmeter": 30, "fixedchargeunits": "$/month", "fixedchargeeaaddl": 9}, TOTAL + 1),
        ({"fixedchargefirstmeter": "2", "fixedChargeUnits": "$/day"}, TOTAL + 2),
        ({"fixedchargefirstmeter": 360, "fixedchargeunits": "$/year"}, TOTAL + 1),
        ({"fixedmonthlycharge": 60}, TOTAL + 2),
        ({"flatdemandunit": " KW ", "mindemand": float("nan")}, TOTAL),
        ({"fueladjustmentsmonthly": [0] * 5 + [0.01] + [0.5] * 6}, TOTAL + 0.48),
        ({"mincharge": 0, "demandratchetpercentage": [0] * 12, "lookbackrange": 11, "x": "words"}, TOTAL),
        ({"flatdemandstructure": [[{"rate": 1}], [{"rate": 2, "max": 1}, {"rate": 2}]]}, ENERGY + 4),
        (
            {
                "demandRateStrux": [{"demandRateTiers": [{"rate": rate}]} for rate in (1, 7)],
                "demandWeekdaySched": EVENINGS,
                "demandWeekendSched": NEVER,
            },
            TOTAL + 16,
        ),
    ],
)
def test_what_is_modelled(load, changes, total):
    assert load(changes).bill(MONDAY).total == pytest.approx(total)


def test_demand_window_and_holidays(load):
    assert load(holidays=["2025-06-02"]).bill(MONDAY).total == pytest.approx(48 * 0.11 + 10)
    spike = ocp.held(pd.Series([8.0, 0, 0, 0], pd.date_range("2025-06-02", periods=4, freq="15min")))
    assert [load({"demandwindow": n}).bill(spike).demand["peak_kw"][0] for n in (None, 30, 60)] == [8, 4, 2]


@pytest.mark.parametrize(
    ("changes", "options", "credit"),
    [
        ({}, {}, 0),
        ({}, {"export_price": 0.05}, 2.4),
        ({"dgrules": "Net Metering"}, {}, ENERGY),
        ({"usenetmetering": True}, {}, ENERGY),
        ({"dgrules": "Net Billing Instantaneous", "energyratestructure": SELLING}, {}, 1.76),
    ],
)
def test_exports(load, changes, options, credit):
    assert load(changes, **options).bill(ocp.held(-MONDAY)).total == pytest.approx(-credit)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"energyratestructure": [[{"rate": 0.11, "max": 9}, {"rate": 1}], [{"rate": 0.3}]]}, ".tiers"),
        ({"energyratestructure": [[{"rate": 0.11, "tax": 0.1}], [{"rate": 0.3}]]}, ".tax"),
        ({"energyratestructure": [[{"rate": 0.11, "unit": "MWh"}], [{"rate": 0.3}]]}, ".unit"),
        ({"demandratestructure": [[{"rate": -2}]]}, ".negative"),
        ({"demandratchetpercentage": [0.8] * 12}, ""),
        ({"lookbackpercent": 0.5, "lookbackmonths": [True] * 12}, ""),
        ({"coincidentratestructure": [[{"rate": 3}]], "coincidentrateschedule": EVENINGS}, ""),
        ({"mincharge": 50, "minchargeunits": "$/month"}, ""),
        ({"demandreactivepowercharge": 0.5}, ""),
        ({"flatdemandunit": "kVA"}, ""),
        ({"flatdemandunit": "kW daily"}, ""),
        ({"demandwindow": 45}, ""),
        ({"demandweekdayschedule": EVENINGS}, ""),
        ({"dgrules": "Buy All Sell All"}, ""),
        ({"dgrules": "Net Metering", "energyratestructure": SELLING}, ""),
        ({"fixedchargefirstmeter": 10}, ""),
        ({"fixedattrs": [{"Meter rent": "$4.50"}]}, ""),
        ({"newsurcharge": 0.02}, ""),
    ],
)
def test_what_is_not_modelled_is_refused_by_name_or_listed_on_the_bill(load, changes, name):
    name = next(iter(changes)) + name
    with pytest.raises(ocp.DataError, match=rf"tariff.json.*ignore=\['{name}'\]"):
        load(changes)
    bill = load(changes, ignore=[name]).bill(MONDAY)
    assert bill.total == pytest.approx(TOTAL) and bill.ignored == (name,) and f"Ignored: {name}" in str(bill)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_a_bare_record(load, encoding):
    tariff = load(content=json.dumps(SYNTHETIC, ensure_ascii=False).encode(encoding))
    assert tariff.name == "Día" and tariff.bill(MONDAY).total == pytest.approx(TOTAL)


def test_one_of_several(load):
    content = json.dumps({"items": [SYNTHETIC, SYNTHETIC | {"label": "b", "name": "B"}]}).encode()
    assert load(content=content, label="b").name == "B"
    with pytest.raises(ocp.DataError, match=r"label=.*'a', 'b'"):
        load(content=content)


def test_utc_is_not_taken_for_the_utilitys_zone(load):
    with pytest.raises(ocp.DataError, match="timezone="):
        load().bill(ocp.held(MONDAY.tz_convert("UTC")))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (b"<html>", "not JSON.*line 1"),
        (b"[" * 100_000, "not JSON"),
        (b'{"items": []}', "no tariff"),
        (b'{"error": {"code": "API_KEY_MISSING"}}', "API_KEY_MISSING"),
        (b'{"mincharge": 5, "mincharge": 0}', "twice"),
        ({"energyratestructure": None}, "no energyratestructure"),
        ({"energyratestructure": [[{"rate": "0,1"}]]}, r"\[0\]\[0\].rate is '0,1'"),
        ({"energyratestructure": [[{"unit": "kWh"}]]}, "has no rate"),
        ({"energyratestructure": [[{"rate": None, "adj": 0.01}]]}, "rate is None"),
        ({"energyweekendschedule": None}, "energyweekendschedule is missing"),
        ({"energyweekdayschedule": [[2] * 24] * 12}, "is 2, but the periods are 0 to 1"),
        ({"energyweekdayschedule": [[0] * 48] * 12}, "48 entries"),
        ({"flatdemandmonths": None}, "flatdemandmonths is missing"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_broken_files(load, fault, message):
    with pytest.raises(ocp.DataError, match=f"tariff.json.*{message}"):
        load(content=fault) if isinstance(fault, bytes) else load(fault)


def test_missing_and_oversized_files(load, tmp_path):
    with pytest.raises(ocp.DataError, match="cannot be read"):
        Tariff.from_urdb(tmp_path / "absent.json")
    with pytest.raises(ocp.DataError, match="over 20 MB"):
        load(content=b" " * 20_000_001)
