import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ocp
from ocp import ResultWarning
from ocp.studies.cli import main
from ocp.studies.district import cases, study, weather
from ocp.studies.prices import align
from ocp.studies.report import Report, write_whole

HEADER = "Time,T_amb,T_gnd,sRadS,sRadN,sRadE,sRadW"


def synthetic_file(folder, rows="0,295.5,293,1,2,3,4\n518400,300,293,1,2,3,4", header=HEADER):
    path = folder / "weather.csv"
    path.write_text(f"{header}\n{rows}\n")
    return path


def test_the_study_runs_on_the_built_in_weather(tmp_path, capsys):
    assert main(["study", "district", "--elements", "48", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "Greensboro" in printed and "assumed" in printed and "Paper's" not in printed
    assert {path.name for path in tmp_path.glob("*.png")} == {"temperature.png", "soc.png", "voltage.png"}
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="case")
    assert summary["max_voltage_pu"][["s4-cost", "s4-cost-voltage"]].tolist() == [
        approx(1.04, abs=0.01),
        approx(1.02),
    ]
    assert f"{summary['cost']['s3-cost']:,.1f}" in printed
    assert summary["cost"]["s3-cost"] < summary["cost"]["s2-cost"] < summary["cost"]["s1-cost"]


def test_the_benchmark_prints_any_element_counts(root, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["elements.py", "13", "7", "--out", str(tmp_path)])
    with pytest.warns(ResultWarning, match="three counts"):
        runpy.run_path(str(root / "benchmarks" / "elements.py"), run_name="__main__")
    results = pd.read_csv(tmp_path / "elements.csv", index_col="elements")
    # At each of 3 nodes: 27 states, 6 controls and 6 phasor parts; and the start.
    assert results["variables"].to_dict() == {7: 7 * 3 * 39 + 27, 13: 13 * 3 * 39 + 27}
    assert "Limit" in capsys.readouterr().out and (tmp_path / "convergence.png").exists()


def test_the_typical_year_keeps_its_clock():
    frame = weather.typical_weather("2031-12-29").frame  # across the year's end, and any year
    hours = frame.index / 3600 % 24
    # Greensboro lies 4.95° west of its zone's meridian, so solar noon is near 12:23 at New Year.
    assert np.average(hours, weights=frame["north_w_m2"]) == approx(12.4, abs=0.3)
    direct = {side: frame[f"{side}_w_m2"] - frame["north_w_m2"] for side in ("east", "west")}
    assert direct["east"][hours >= 13].max() == direct["west"][hours <= 11.5].max() == 0
    assert min(direct["east"].max(), direct["west"].max()) > 20


def test_a_spreadsheets_file_reads_like_a_clean_one(tmp_path):
    clean = weather.read_facade_file(synthetic_file(tmp_path)).frame
    assert clean.iloc[0].to_dict() == approx(
        {
            "outdoor_c": 22.35,
            "ground_c": 19.85,
            "south_w_m2": 1,
            "north_w_m2": 2,
            "east_w_m2": 3,
            "west_w_m2": 4,
        }
    )
    path = tmp_path / "weather.csv"
    path.write_text(
        "A title\n\n" + path.read_text().replace(",", ";").replace(".", ",") + ";;;;;;\n", "utf-16"
    )
    pd.testing.assert_frame_equal(weather.read_facade_file(path).frame, clean)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"header": HEADER.replace("sRadW", "other")}, "lacks the column 'sRadW'"),
        ({"rows": "0,295,293,1,2,3,4\n3600,295,293,1,2,3,4"}, "covers 1 h, and the study needs 144 h"),
        ({"rows": "0,295,293,1,2,3,4\n518400,,293,1,2,3,4"}, "'T_amb' in data row 2"),
        ({"rows": "0,22,293,1,2,3,4\n518400,25,293,1,2,3,4"}, "'T_amb' must be in kelvin"),
        ({"rows": "3600,295,293,1,2,3,4\n618400,295,293,1,2,3,4"}, "must start at midnight"),
        (
            {"rows": "0,335,330,900,900,900,900\n518400,335,330,900,900,900,900"},
            "s1-energy: no plan meets the limits",
        ),
    ],
)
def test_bad_weather_ends_with_a_message_and_no_results(tmp_path, capsys, content, message):
    arguments = [
        "--weather",
        str(synthetic_file(tmp_path, **content)),
        "--elements",
        "8",
        "--out",
        str(tmp_path / "out"),
    ]
    assert main(["study", "district", *arguments]) == 1
    printed = capsys.readouterr()
    assert message in printed.err and not printed.out and not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--weather", "absent.csv"], "absent.csv"),
        (["--elements", "0"], "`elements`"),
        (["--start", "soon"], "'soon'"),
        (["--start", "03/04/2025"], "such as 2025-07-19"),
        (["--zone", "ES"], "needs --prices"),
        (["--prices", "absent.1"], "absent.1"),
    ],
)
def test_bad_arguments(tmp_path, capsys, arguments, message):
    assert main(["study", "district", "--out", str(tmp_path), *arguments]) == 1
    assert message in capsys.readouterr().err


def test_a_failed_write_leaves_the_old_results(tmp_path):
    def fail(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(ocp.DataError, match="No space left"):
        write_whole(tmp_path, {"a.csv": lambda path: path.write_text("new"), "b.csv": fail})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.csv": "old"}


def synthetic_days(folder, zone="Z"):
    """Ten days of June 2024 without a site, whose temperature is 10 plus the day's number."""
    times = pd.date_range("2024-06-01", "2024-06-11", freq="h")
    rows = [f"{time:%Y-%m-%dT%H:%M}{zone},{10 + time.day},{500 * (7 <= time.hour < 17)}" for time in times]
    return synthetic_file(folder, "\n".join(rows), "time,temp_air,ghi")


def numbered_prices(start, end):
    """Madrid's hourly prices spell the day and the hour."""
    times = pd.date_range(start, end, freq="h", tz="Europe/Madrid", inclusive="left")
    return ocp.held(pd.Series(100.0 * times.day + times.hour, times))


def test_actual_weather_keeps_its_dates(tmp_path):
    path = synthetic_days(tmp_path)
    assert weather.choose_weather(path, "2024-06-03", site=(40, 0)).frame["outdoor_c"][43200] == 13
    with pytest.raises(ocp.DataError, match="from 2024-06-01 to 2024-06-05"):
        weather.choose_weather(path, "2025-06-03", site=(40, 0))
    with pytest.raises(ocp.DataError, match="--site"):
        weather.choose_weather(path, None)
    with pytest.raises(ocp.DataError, match="--timezone"):
        weather.choose_weather(path, None, site=(-34, 151))
    path.write_text(path.read_text().replace("02T05:00Z,12", "02T05:00Z,"))
    with pytest.raises(ocp.DataError, match="no temperature at 2024-06-02 05:00"):
        weather.choose_weather(path, None, site=(40, 0))


def test_prices_meet_the_weather_by_instant_or_else_by_the_clock(tmp_path):
    days = weather.choose_weather(synthetic_days(tmp_path), "2024-06-03", site=(40, 0)).days
    seconds = 3600 * np.array([0, 0.99, 1, 24 + 12, 143.5])
    same = align(numbered_prices("2024-06-01", "2024-06-12"), days, "file")
    assert same.at(seconds).tolist() == [302, 302, 303, 414, 901] and "same instants" in same.source
    other = align(numbered_prices("2023-06-01", "2023-06-12"), days, "file")
    assert other.at(seconds).tolist() == [300, 300, 301, 412, 823] and not other.caveat
    # A day of 25 hours must not push its repetitions later and later.
    short = align(numbered_prices("2023-10-29", "2023-10-30"), days, "file")
    assert short.at(seconds).tolist() == [2900, 2900, 2901, 2912, 2923]
    assert "repeated" in short.caveat and "clock change" in short.source
    gap = numbered_prices("2023-06-01", "2023-06-12").replace(505, np.nan)
    with pytest.raises(ocp.DataError, match="no price at 2023-06-05 05:00"):
        align(gap, days, "file")


def test_a_case_runs_from_an_epw_file_and_a_price_file(shared_file, tmp_path, monkeypatch):
    def one_case(days, elements, tariff):
        assert "10 April" in days.source and "repeated" in tariff.source and "$" not in tariff.currency
        case = cases.CASES["s1-energy"]
        solution = study.solve(case, days, ocp.Radau(elements), cases.relay_run(days.frame), prices=tariff)
        figures = study.measure(case, solution)
        # The load is fairly even, so it pays about that day's mean of 74.86 EUR/MWh.
        assert figures["cost"] / figures["energy_kwh"] == approx(0.07486, rel=0.05)
        return Report("district", {}, {})

    monkeypatch.setattr(study, "run", one_case)  # all nine take a minute on hourly prices
    arguments = ["--weather", shared_file("data/weather/phoenix-tmy3.epw"), "--start", "2025-04-10"]
    arguments += ["--prices", shared_file("data/prices/marginalpdbc_20231215.1"), "--zone", "ES"]
    assert main(["study", "district", *map(str, arguments), "--elements", "24", "--out", str(tmp_path)]) == 0
