import contextlib
import os
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.errors import Interrupted
from ocp.methods.genetic.projection import Projected
from ocp.methods.held import HeldControls
from ocp.methods.radau.refinement.passes import Refinement
from ocp.methods.stepping import method as stepping

HANG_S = 10


@pytest.fixture(autouse=True)
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@contextlib.contextmanager
def pressed_after(seconds):
    timer = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT))
    began = time.perf_counter()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            yield caught
    finally:
        timer.cancel()
    assert time.perf_counter() - began < seconds + HANG_S


def rooms(count, hours, **control):
    m = ocp.Model(time_unit="h")
    x = [m.state(f"x{i}", start=21, min=20, max=23) for i in range(count)]
    u = [m.control(f"u{i}", **(control or {"min": 0, "max": 1})) for i in range(count)]
    for i in range(count):
        m.equation((4 + i % 3) * m.der(x[i]) == 6 * u[i] - 0.2 * (x[i] - 2) + 0.5 * (x[i - 1] - x[i]))
    price = m.input("price")
    p = ocp.Problem(m, hours, {price: ocp.held(pd.Series(np.random.default_rng(0).uniform(1, 4, hours)))})
    p.minimize(p.integral(price * sum(u)))
    return p


class Own:
    def solve(self, task):
        plans = task.plans(6)
        while True:
            plans.score(np.full(6, 0.64))


@pytest.mark.parametrize(
    ("method", "owner", "name", "calls"),
    [
        (ocp.Genetic(12), Projected, "score", 3),
        (ocp.DynamicProgramming(12), stepping, "verify", 1),
        (ocp.Radau(), Refinement, "_faults", 1),
        (ocp.Shooting(6), HeldControls, "simulate", 20),
        (Own(), HeldControls, "simulate", 4),
    ],
)
def test_a_press_that_a_library_drops_still_ends_with_the_best_plan(monkeypatch, method, owner, name, calls):
    original = getattr(owner, name)
    seen = []

    def drop_a_press(*given):
        seen.append(None)
        if len(seen) == calls:
            with contextlib.suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
        return original(*given)

    monkeypatch.setattr(owner, name, drop_a_press)
    p = rooms(1, 6)
    with pytest.raises(Interrupted) as caught:
        p.solve(method)
    assert caught.value.last_iterate["x0"].iloc[0] == pytest.approx(21)
    p.guess(caught.value.last_iterate)
    assert p.solve(ocp.MixedInteger(6)).verify().ok


def test_mixed_integer_keeps_its_best_plan():
    with pressed_after(2) as caught:
        rooms(3, 24, binary=True).solve(ocp.MixedInteger(96, gap=0))
    assert set(caught.value.last_iterate["u0"]) == {0, 1}


@pytest.mark.parametrize("control", [{}, {"binary": True}])
def test_a_long_relaxation_ends_and_the_next_solve_works(control):
    with pressed_after(1.5):
        rooms(12, 1000, **control).solve(ocp.MixedInteger(1000))
    assert rooms(1, 2, **control).solve(ocp.MixedInteger(8)).verify().ok


@pytest.mark.parametrize("seconds", [0.2, 0.3, 0.4])
def test_a_simulation_is_not_tried_again(seconds):
    m = ocp.Model()
    x = m.state("x", start=1)
    v = m.state("v", start=0)
    m.equation([m.der(x) == v, m.der(v) == -100 * x + (1 - x**2) * v])
    with pressed_after(seconds):
        ocp.simulate(m, 20_000)
