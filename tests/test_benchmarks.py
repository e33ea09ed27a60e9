"""The benchmarks' routes solve the same problems, and a disagreement is noticed."""

import importlib
from types import SimpleNamespace

import pytest

from ocp.studies.district.weather import typical_weather


@pytest.fixture
def benchmark(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "benchmarks")
    names = ("peers", "routes.by_hand", "routes.equations", "routes.task", "routes.timing", "routes.with_ocp")
    return SimpleNamespace(**{name.split(".")[-1]: importlib.import_module(name) for name in names})


@pytest.fixture(scope="module")
def weather():
    return typical_weather().frame


@pytest.mark.parametrize("problem", ["district", "paper", "van-der-pol", "mpc"])
def test_our_route_and_the_hand_written_one_agree(benchmark, weather, problem, monkeypatch):
    # Means over 8 h hide the peak of PV, and would leave the published limit idle.
    monkeypatch.setattr("ocp.studies.district.published.MAX_VOLTAGE_PU", 1.0)
    task = benchmark.peers.task_of(problem, weather, elements=18, steps=2)
    function = "control" if problem == "mpc" else "solve"
    ours, by_hand = (getattr(route, function)(task) for route in (benchmark.with_ocp, benchmark.by_hand))
    assert len(ours.objectives) == (3 if problem == "mpc" else 1)
    assert ours.objectives == pytest.approx(by_hand.objectives, rel=1e-6)


def test_a_differing_objective_is_reported_and_a_missing_peer_is_not_judged(benchmark):
    def result(*objectives, seconds=1.0):
        outcome = benchmark.task.Outcome(list(objectives), seconds, 1, 1)
        return benchmark.timing.Result(outcome, benchmark.timing.Usage(*[seconds] * 5))

    peers = benchmark.peers
    results = {"ocp": result(5, 7), "CasADi by hand": result(5, 7, seconds=0.9), "do-mpc": result(5, 7.001)}
    (message,) = peers.disagreements(results)
    assert "do-mpc" in message
    task = benchmark.task.Task("district", 96, 144, 1e-8)
    assert [row[-1] for row in peers.targets(task, results)] == ["not judged", "MISSED"]
