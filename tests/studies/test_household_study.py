"""The household study, at a small size, and the reading of its flags."""

import argparse
import json

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.studies.household import command, day, room, study
from ocp.studies.household.inputs import Inputs
from ocp.studies.household.programmes import tariff_of


@pytest.fixture(scope="module")
def report():
    return study.run(Inputs(), ("tou", "cpp"), [("tou", "hybrid")], elements=6, relay_k=0.7)


def test_the_whole_path(report, tmp_path, capsys):
    cases = json.loads(report.to_json())["cases"]
    # The paper's base bills, to which the inputs are calibrated; the wide relay costs a little of that.
    assert [cases[f"{name}-base"]["cost"] for name in ("tou", "cpp")] == pytest.approx([1.83, 2.96], rel=0.02)

    # By hand. Time of use: lamps off, the dishwasher in the valley, and 40 % of the battery cycled.
    stored = 0.4 * 3
    battery = stored * (0.82 * 0.071 - 0.024 / 0.9)
    saving = 0.4 * (4 * 0.071 + 2 * 0.047) + 1.5 * (0.071 - 0.024) + battery
    assert cases["tou-managed"]["saving"] == pytest.approx(saving, abs=1e-7)
    assert cases["tou-managed"]["wear"] == pytest.approx(0.82 * stored * 900 / 43840)
    # Critical peak: 6.5 kWh of appliances leave it, and 60 % of the battery is cycled.
    saving = 0.4 * (4 * 0.15 + 2 * 0.047) + 6.5 * (0.15 - 0.047) + 1.8 * (0.82 * 0.15 - 0.047 / 0.9)
    assert cases["cpp-managed"]["saving"] == pytest.approx(saving, abs=1e-7)
    assert cases["cpp-managed"]["saving_percent"] == pytest.approx(100 * saving / cases["cpp-base"]["cost"])
    assert cases["tou-both"]["gap"] < 1e-9

    moves = [holds for name, holds in cases["findings"].items() if name.endswith(("_moves", "_stays"))]
    assert moves == [1] * 6 and cases["findings"]["tou_lamps"] == 0

    # On a day that repeats, the heater replaces what the wall's U-value lets out.
    resistance = 1 / 20 + 0.02 / 0.4 + 0.2 / 0.77 + 0.03 / 0.034 + 0.02 / 0.3 + 1 / 7.7
    outside = Inputs().sol_air_c.iloc[24:48].mean()
    for name in ("thermostat", "cooler", "preheated", "optimised"):
        found = cases[f"tou-hybrid-{name}"]
        lost = 4 * 9.71 * 3 / resistance * (found["mean_air_c"] - outside) * 24 / 1000
        assert found["heating_kwh"] == pytest.approx(lost, rel=2e-3), name
    cost = {name: cases[f"tou-hybrid-{name}"]["cost"] for name in ("thermostat", "preheated", "optimised")}
    assert cost["optimised"] < cost["preheated"] < cost["thermostat"]
    # Only the heater's part of the bill changes, and the relay's is its hourly kWh at the period's price.
    hourly = report.frames["schedule-tou-hybrid"]
    by_hour = tariff_of("tou", Inputs().prices).bill(
        ocp.held(hourly["heating_kw"].set_axis(day.stamps(3600 * hourly.index)))
    )
    assert by_hour.energy["kwh"].sum() == pytest.approx(1.5 * cases["heater-hybrid"]["heater_hours"])
    assert cost["thermostat"] - cases["tou-hybrid-thermostat"]["heating_cost"] == pytest.approx(
        cases["tou-both"]["cost"] - by_hour.total
    )
    best = cases["tou-hybrid-optimised"]
    assert best["saving_cooler"] + best["saving_shifting"] == pytest.approx(
        cost["thermostat"] - cost["optimised"]
    )

    report.show()
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("synthetic", "Table 6", "Table 7", "does not hold"))
    assert {"wall.png", "schedule.png", "soc.png", "bills.png", "heating.png"} <= set(report.write(tmp_path))


def read(*flags):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.read_inputs(parser.parse_args(list(map(str, flags))))


def test_own_load_and_prices_are_those_of_the_second_day(tmp_path):
    def write(name, head, value):
        rows = [
            f"2025-02-{date:02} {quarter // 4:02}:{quarter % 4 * 15:02},{value(date, quarter)}"
            for date in (3, 4, 5)
            for quarter in range(96)
        ]
        (tmp_path / name).write_text("\n".join([f"time,{head}", *rows]))
        return tmp_path / name

    load = write("load.csv", "power (W)", lambda date, quarter: 100 * date + quarter)
    prices = write("prices.csv", "price (EUR/MWh)", lambda date, quarter: 10 * date + quarter)
    inputs = read("--load", load, "--prices", prices, "--start", "2025-02-03", "--timezone", "Europe/Lisbon")
    assert inputs.critical_kw.iloc[:96].to_numpy() == pytest.approx(0.4 + np.arange(96) / 1000)
    assert inputs.prices.iloc[:96].to_numpy() == pytest.approx(0.04 + np.arange(96) / 1000)
    assert inputs.step_s == 900 and not inputs.is_like_the_papers
    assert "2025-02-04" in inputs.sources["critical load"]


def test_prices_in_utc_move_to_the_local_clock_and_a_load_takes_its_unit(tmp_path):
    times = pd.date_range("2024-07-08", "2024-07-12", freq="h", tz="UTC", name="time")
    dear = times.tz_convert("Europe/Madrid").hour == 20
    pd.Series(0.1 + dear, times, name="price [EUR/kWh]").to_csv(prices := tmp_path / "prices.csv")
    pd.Series(500.0 + 1000 * dear, times, name="Consumption").to_csv(load := tmp_path / "load.csv")
    flags = "--prices", prices, "--load", load, "--timezone", "Europe/Madrid"
    with pytest.raises(ocp.DataError, match="no unit"):
        read(*flags)
    inputs = read(*flags, "--unit", "Wh")
    assert (inputs.prices.idxmax().hour, inputs.critical_kw.idxmax().hour) == (20, 20)
    assert inputs.critical_kw.max() == 1.5
    assert "UTC is taken as the local clock" in read("--prices", prices).sources["real-time prices"]


def test_a_connection_that_the_unmanaged_house_exceeds_is_named():
    report = study.run(Inputs(connection_kw=5.75), ("tou", "cpp"), [], relay_k=0.7)
    assert report.cases["tou-base"]["peak_kw"] > 5.75 >= report.cases["tou-managed"]["peak_kw"]
    assert any("Its bills ignore that limit" in part for part in report.sections if isinstance(part, str))


def test_own_weather(shared_file):
    path = shared_file("data/weather/lisbon-2024-open-meteo.csv")
    inputs = read("--weather", path, "--start", "2024-01-20")
    rows = dict(line.split(",")[:2] for line in path.read_text().splitlines() if line)
    assert inputs.sol_air_c[27 * 3600] == pytest.approx(float(rows["2024-01-21T03:00"]))
    assert inputs.sol_air_c[36 * 3600] > float(rows["2024-01-21T12:00"]) + 1


def test_own_heat_capacity(tmp_path):
    (path := tmp_path / "mortar.csv").write_text("celsius,hybrid\n10,1000\n15,9000\n20,1000\n")
    inputs = read("--heat-capacity", path)

    run = ocp.simulate(room.build_room("hybrid", inputs, 25), "1s", {room.OUTSIDE: 25, room.HEATING: 0})
    # 25 K of sensible heat, and the triangle above it.
    assert run.at("wall.layer4_j_per_kg", 0) == pytest.approx(25 * 1000 + 8000 * 5, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("celsius,mortar\n10,1000\n20,1000\n", "'single', 'hybrid' or both"),
        ("celsius,single\n10,1.0\n20,4.5\n", r"must be in J/\(kg K\)"),
        ("celsius,single\n10,1000\n10,2000\n", "each of them once"),
    ],
)
def test_bad_heat_capacity(tmp_path, text, message):
    (path := tmp_path / "mortar.csv").write_text(text)
    with pytest.raises(ocp.DataError, match=message):
        read("--heat-capacity", path)


@pytest.mark.parametrize("flags", [("--zone", "PT"), ("--start", "2025-01-01"), ("--connection", "0")])
def test_bad_flags(flags):
    with pytest.raises(ocp.Error, match=flags[0]):
        read(*flags)
