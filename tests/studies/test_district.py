"""The district against an independent Radau transcription of the authors' model."""

import json

import pytest
from pytest import approx

import ocp
from ocp.studies.cli import main
from ocp.studies.district import cases, rivals, study, weather
from ocp.studies.report import Report

SACRAMENTO = "data/weather/sacramento-facades.csv"
# The minimised figure on 24 elements, and on 576.
TABLE_1 = {
    "s1-energy": (25_709, 25_696),
    "s1-cost": (3948.7, 3913.4),
    "s2-energy": (11_768, 12_072),
    "s2-cost": (672.6, 724.7),
    "s3-energy": (9692, 9955),
    "s3-cost": (398.6, 475.3),
}


def near(name, expected):
    return approx(expected, rel=3e-3, abs=3 if "cost" in name else 0)


@pytest.fixture(scope="module")
def sacramento(shared_file):
    return weather.read_facade_file(shared_file(SACRAMENTO))


@pytest.fixture(scope="module")
def solve(sacramento):
    guess = cases.relay_run(sacramento.frame)
    return lambda name, elements: study.solve(cases.CASES[name], sacramento, ocp.Radau(elements), guess)


@pytest.mark.slow
def test_the_default_method_finds_the_converged_cost(sacramento):
    solution = cases.build_problem(cases.CASES["s4-cost-voltage"], sacramento.frame).solve()
    assert solution.objective == approx(2885.05, rel=1e-3)
    assert solution.verify().ok


def test_the_command_on_the_papers_mesh(shared_file, tmp_path, capsys):
    arguments = [
        "--weather",
        str(shared_file(SACRAMENTO)),
        "--elements",
        "24",
        "--out",
        str(tmp_path),
        "--json",
    ]
    assert main(["study", "district", *arguments]) == 0
    report = json.loads(capsys.readouterr().out)
    assert "the paper's" in report["inputs"]["weather"] and "resampled to 864" in report["inputs"]["weather"]
    for name, (expected, _) in TABLE_1.items():
        assert report["cases"][name]["cost" if "cost" in name else "energy_kwh"] == near(name, expected)
    district = report["cases"]["s4-cost-voltage"]
    assert (district["cost"], district["max_voltage_pu"]) == (near("cost", 2657.44), approx(1.02))
    # The coarse mesh is 8 % below the converged 2885.05, and the simulation must reveal most of that.
    assert 2657.44 + 0.7 * (2885.05 - 2657.44) < district["simulated_objective"] < 2885.05 * 1.02
    assert district["objective_error"] > 0.05


@pytest.mark.parametrize("name", TABLE_1)
def test_table_1_converged(solve, name):
    assert solve(name, study.CONVERGED_ELEMENTS).objective == near(name, TABLE_1[name][1])


@pytest.mark.parametrize(("elements", "cost"), [(48, 2897.43), (96, 2875.2), (576, 2885.05)])
def test_district_within_the_voltage_limit(solve, elements, cost):
    solution = solve("s4-cost-voltage", elements)
    assert solution.objective == approx(cost, abs=3)
    assert solution.stats.iterations <= 50


@pytest.mark.parametrize(("elements", "cost"), [(96, 2633.7), (576, 2642.2)])
def test_district_without_the_limit(solve, elements, cost):
    figures = study.measure(cases.CASES["s4-cost"], solve("s4-cost", elements))
    assert figures["cost"] == approx(cost, abs=3)
    assert [figures[f"max_voltage_pu_{site}"] for site in "ABC"] == approx([1.048, 1.074, 1.083], abs=1e-3)


def test_other_weather_is_not_taken_for_the_papers(sacramento):
    warmer = sacramento.frame.assign(outdoor_c=sacramento.frame["outdoor_c"] + 0.1)
    assert sacramento.is_the_papers and not weather.Weather(warmer, "").is_the_papers


@pytest.mark.slow
def test_the_limit_from_at_most_384_elements(sacramento):
    problem = cases.build_problem(cases.CASES["s4-cost-voltage"], sacramento.frame)
    with pytest.warns(ocp.ResultWarning, match="has not settled"):
        study = ocp.convergence(problem, [96, 192, 384], progress=False)
    assert study.limit == approx(2885.05, rel=5e-4)


@pytest.mark.slow
def test_rivals_are_scored_on_the_full_building(sacramento):
    report = Report("district", {}, {})
    rivals.add_comparison(report, sacramento)
    full, genetic, reduced, dp = report.cases.values()
    assert full["cost"] == approx(full["planned_cost"], rel=5e-3) and full["cost"] < genetic["cost"]
    assert dp["cost"] == approx(reduced["cost"], rel=0.01)
    assert (
        genetic["comfort_violation_k"] < 0.01 and full["comfort_violation_k"] < dp["comfort_violation_k"] / 3
    )
    assert "methods" in report.figures
