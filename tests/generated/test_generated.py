"""Generated problems, solved by every method and held against an independent oracle.

The normal run is derandomised. For a fresh and larger one, which prints the tally of outcomes:

    OCP_EXAMPLES=2000 OCP_SEED=1 pytest tests/generated

`OCP_EXAMPLES` is the total number of problems, and without `OCP_SEED` a seed is drawn and printed. A test
goes on after a fault and then lists them all, each as a call that repeats it. With `OCP_SHRINK=1` it stops
at the first instead, and Hypothesis shrinks that.
"""

import os
import random
import time
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, assume, given, seed, settings
from hypothesis import strategies as st

from tests.generated import judging
from tests.generated.cases import Case, Device, Limit, Peak, Series, Wording
from tests.generated.strategies import among, cases, wordings

USUAL_EXAMPLES = 90
EXAMPLES = int(os.environ.get("OCP_EXAMPLES", USUAL_EXAMPLES))
IS_FRESH = "OCP_EXAMPLES" in os.environ or "OCP_SEED" in os.environ
SEED = int(os.environ.get("OCP_SEED", random.randrange(10**6))) if IS_FRESH else 0
SHRINKS = bool(os.environ.get("OCP_SHRINK"))
WRONG = "WRONG"

# Each method's share of the problems, and the kinds that the manual says it takes.
METHODS = {
    "default": (0.12, cases()),
    "Radau refined": (0.06, cases(on_off=False)),
    "Radau fixed": (0.12, cases()),
    "MixedInteger": (0.14, cases(free=False)),
    "DynamicProgramming": (0.07, cases(free=False)),
    "Genetic": (0.07, cases(free=False)),
    "Shooting": (0.06, cases(free=False, on_off=False, exclusive=False)),
    "MPC by MixedInteger": (0.09, cases(free=False)),
    "MPC by DynamicProgramming": (0.04, cases(free=False)),
    "MPC by Radau": (0.07, cases(free=False)),
}
RELATION_SHARE = 0.08
# Relations bind only a method that finds the optimum.
CONVEX = cases(free=False, on_off=False, exclusive=False)
EXACTLY_SOLVED = st.tuples(st.just("MixedInteger"), cases(free=False)) | st.tuples(
    among("Radau fixed", "default"), CONVEX
)


def hold_to_account(title, judge, arguments, share, capsys):
    tally = Counter()
    remarks = Counter()
    faults = []
    seen = set()

    @seed(f"{SEED} {title}")
    @settings(
        max_examples=max(6, round(share * EXAMPLES)),
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
    )
    @given(arguments)
    def try_one(drawn):
        # Hypothesis likes to vary one example a little, but each solve is dear and should see new devices.
        devices = drawn[1].devices
        assume(SHRINKS or devices not in seen)
        seen.add(devices)
        try:
            verdict = judge(*drawn)
        except Exception as fault:
            if SHRINKS:
                raise
            verdict = judging.Verdict(WRONG)
            faults.append(f"{type(fault).__name__}: {fault}\n    {judge.__name__}{drawn!r}")
        tally[verdict.outcome] += 1
        if verdict.remark:
            remarks[f"{verdict.outcome}: {verdict.remark.splitlines()[0][:90]}"] += 1

    began = time.process_time()
    try_one()
    if IS_FRESH:
        seconds = (time.process_time() - began) / tally.total()
        with capsys.disabled():
            print(f"\n{title}, seed {SEED}, {seconds:.2f} s a problem: {dict(tally.most_common())}")
            for remark, count in remarks.most_common(8):
                print(f"    {count} × {remark}")
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)
    # Refusing or doubting everything is never wrong, and must not pass.
    solvable = tally.total() - tally[judging.INFEASIBLE]
    assert tally[judging.RIGHT] > solvable / 2, (tally, remarks)
    assert solvable > tally.total() / 3, tally


@pytest.mark.parametrize("name", METHODS)
def test_a_method_keeps_its_promise(name, capsys):
    share, its_cases = METHODS[name]
    arguments = its_cases.flatmap(
        lambda case: st.tuples(st.just(name), st.just(case), wordings(free=case.is_free))
    )
    hold_to_account(name, judging.judge, arguments, share, capsys)


def test_another_wording_changes_nothing(capsys):
    arguments = st.builds(lambda solved, *both: (*solved, *both), EXACTLY_SOLVED, wordings(), wordings())
    hold_to_account("Rewording", judging.judge_rewording, arguments, RELATION_SHARE, capsys)


def test_a_tighter_limit_never_costs_less(capsys):
    tightened = among("floor", "final", "control")
    arguments = st.builds(lambda solved, *rest: (*solved, *rest), EXACTLY_SOLVED, wordings(), tightened)
    hold_to_account("Tightening", judging.judge_tightening, arguments, RELATION_SHARE, capsys)


@pytest.mark.parametrize("name", ["MixedInteger", "MPC by MixedInteger"])
def test_a_storage_that_is_empty_up_to_rounding_is_still_used(name):
    storage = Device("storage", start=1e-15, low=0, high=6, power_kw=3)
    load = Series((0, -1.5, 2, 0))
    case = Case(3, 0.5, (storage,), price=Series((0, 0, 0, 0)), load=load, peak=Peak(1))
    assert judging.judge(name, case, Wording(bounds_as_constraints=True)).outcome == judging.RIGHT


def test_shooting_never_stalls_at_a_peak_in_silence():
    tank = Device("tank", 2, 0, 8, 2, leak=5e-7, outside=Series((2.5, 0, 0, 0.5, 1)), least_final=2)
    price = Series((0.45, 0.2, 0.2, 0, 0.3), held=False)
    case = Case(4, 2, (tank,), price, Series((-1.5, 0, 0.5, 0, 0.5)), peak=Peak(1, metered=1))
    assert judging.judge("Shooting", case, Wording()).outcome in (judging.RIGHT, judging.WARNED)


def test_a_peak_so_far_of_mere_rounding_leaves_room_for_a_higher_one():
    storage = Device("storage", 0.25, 0, 0.5, 2, efficiencies=(1, 0.7), least_final=0.3)
    case = Case(
        5,
        0.25,
        (storage, storage),
        price=Series((0.3, 0.3, 0.1, 0.3, 0.2, 0.45)),
        load=Series((-1.5, 2, 0.5, 2, 2, 0)),
        export_discount=0.1,
        peak=Peak(0.1, metered=1),
        grid_limits=(Limit(0, is_floor=True, window=(3, 4)),),
    )
    units = {"per_kw": 1e-3, "per_money": 1e-3}
    wording = Wording("duration", "s", window_as="condition", backwards=True, battery_component=True, **units)
    assert judging.judge("MPC by MixedInteger", case, wording).outcome == judging.RIGHT


def test_shooting_leaves_a_full_storage_that_must_end_full():
    storage = Device("storage", 6.0, 0.0, 6.0, 3.0, limits=(Limit(3.0, True, (2, 4)),), least_final=6.0)
    price = Series((0.3, 0.3, 0.1, 0.45, 0.1), held=False)
    load = Series((0.0, 0.0, -1.5, 0.0, -1.5))
    case = Case(4, 2.0, (storage,), price, load, peak=Peak(1.0, (1, 2)), budget_kwh=12.0)
    wording = Wording("duration", "s", per_kw=0.001, window_as="condition", battery_component=True)
    assert judging.judge("Shooting", case, wording).outcome == judging.RIGHT
