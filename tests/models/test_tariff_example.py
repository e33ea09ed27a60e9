"""The example of a house with PV, a battery and a tariff."""

import csv
import datetime
import re
import runpy
import sys

import pytest


@pytest.fixture
def run(root, monkeypatch, capsys):
    def totals_and_text(*files):
        monkeypatch.setattr(sys, "argv", ["house_with_tariff.py", *map(str, files)])
        runpy.run_path(str(root / "examples" / "house_with_tariff.py"), run_name="__main__")
        printed = capsys.readouterr().out
        return *(float(total.replace(",", "")) for total in re.findall(r"Total +(\S+)", printed)), printed

    return totals_and_text


def test_on_synthetic_data(run):
    before, after, printed = run()
    assert after < before and "Load and PV: synthetic" in printed and "Synthetic tariff" in printed


def test_on_the_measured_house(run, shared_file):
    path = shared_file("data/loads/sydney-house-30min.csv")
    expected, peak = 7 * 0.8, 0
    for stamp, load, pv in list(csv.reader(path.read_text().splitlines()))[1 : 7 * 48 + 1]:
        time, kw = datetime.datetime.fromisoformat(stamp), float(load) - float(pv)
        evening = 16 <= time.hour < 21
        expected += kw / 2 * (0.05 if kw < 0 else 0.45 if evening and time.weekday() < 5 else 0.2)
        peak = max(peak, kw * evening)
    before, after, _ = run(path)
    assert before == pytest.approx(expected + 3 * peak, abs=0.005) and after < before
