"""Hypothesis strategies for cases and wordings. The simplest choice comes first, for shrinking.

The values are round on purpose: ties, and limits met with nothing to spare, are where solvers slip.
"""

from hypothesis import assume
from hypothesis import strategies as st

from tests.generated import oracle
from tests.generated.cases import Case, Device, Limit, Peak, Rules, Series, Wording

CLOCK_CHANGES = [
    ("Europe/Amsterdam", "2026-03-29 01:00"),
    ("Europe/Amsterdam", "2026-10-25 01:00"),
    ("America/New_York", "2026-03-08 07:00"),
    ("America/New_York", "2026-11-01 06:00"),
    ("Australia/Lord_Howe", "2026-04-04 15:00"),  # by half an hour
]


def among(*values):
    return st.sampled_from(values)


def one_in(count):
    return among(*[False] * (count - 1), True)


@st.composite
def series(draw, slots, values, *, held=None):
    samples = tuple(draw(among(*values)) for _ in range(slots + 1))
    return Series(samples, held or not draw(one_in(3)))


@st.composite
def windows(draw, slots):
    first = draw(among(*range(slots)))
    return first, draw(among(*range(first + 1, slots + 1)))


@st.composite
def rules(draw):
    return Rules(
        min_on=draw(among(None, 1, 1.5, 2, 3)),
        min_off=draw(among(None, 1, 1.5, 2, 3)),
        max_switches=draw(among(None, None, None, 4, 3, 2, 1, 0)),
        was_on=draw(st.booleans()),
        unchanged_for=draw(among(None, None, 0, 0.5, 1)),
    )


@st.composite
def state_limits(draw, low, high, fixed_slots):
    is_floor = not draw(one_in(3))
    share = draw(among(0.25, 0.5, 0.6) if is_floor else among(0.75, 0.5, 0.4))
    soft = draw(among(None, None, None, 0.05, 2.0, 1000.0))
    window = None if soft and draw(st.booleans()) else draw(windows(fixed_slots))
    return Limit(low + share * (high - low), is_floor, window, soft)


@st.composite
def devices(draw, slots, slot_h, fixed_slots, *, on_off, exclusive):
    """Sized by the slot, so that limits bind whatever its length."""
    kind = draw(among("tank", "room") if on_off else among("storage", "tank", "room"))
    power_kw = draw(among(2.0, 3.0, 5.0))
    low = 0.0
    high = power_kw * slot_h * draw(among(4, 6, 3) if on_off else among(2, 1, 4))
    physics = {}
    if kind == "room":
        low = draw(among(18.0, 19.0))
        high = draw(among(24.0, 22.0))
        physics["gain"] = draw(among(0.5, 0.3)) / slot_h
        physics["leak"] = draw(among(0.05, 0.02, 0.1)) / slot_h
        physics["outside"] = draw(series(slots, (10.0, 15.0, 5.0, 18.0)))
    elif kind == "tank":
        physics["gain"] = draw(among(1.0, 0.9))
        physics["leak"] = draw(among(0.0, 0.05, 1e-6)) / slot_h
        physics["outside"] = draw(series(slots, (1.0, 0.0, 0.5, 2.5)))
    elif exclusive:
        physics["efficiencies"] = draw(among(None, (0.9, 0.9), (0.95, 0.8), (1.0, 0.7)))
    # A start that is measured or simulated is empty only up to rounding.
    start = low + (high - low) * draw(among(0.5, 0.5, 0.5, 0.25, 0.75, 0.75, 0.0, 1.0, 1e-15, 1e-8))
    return Device(
        kind,
        start,
        low,
        high,
        power_kw,
        rules=draw(rules()) if on_off else None,
        limits=tuple(draw(state_limits(low, high, fixed_slots)) for _ in range(draw(among(0, 0, 1, 1, 2)))),
        least_final=draw(among(None, start, low + 0.6 * (high - low))),
        **physics,
    )


@st.composite
def peaks(draw, fixed_slots, *, free):
    price = draw(among(0.1, 1.0))
    if not free and draw(one_in(3)):
        return Peak(price, metered=draw(among(1, 2, 3)))
    return Peak(price, window=draw(st.none() | windows(fixed_slots)))


@st.composite
def grid_limits(draw, fixed_slots):
    is_floor = draw(one_in(4))
    value = draw(among(0.0, -1.0) if is_floor else among(5.0, 3.5, 2.0))
    return Limit(value, is_floor, draw(st.none() | windows(fixed_slots)), draw(among(None, None, 0.2)))


@st.composite
def cases(draw, *, on_off=None, free=None, exclusive=True):
    """`on_off` and `free` are drawn unless they are given."""
    free = draw(one_in(4)) if free is None else free
    on_off = not free and draw(st.booleans()) if on_off is None else on_off
    slots = draw(among(3, 4, 5, 6, 8))
    slot_h = draw(among(1.0, 0.25, 0.5, 2.0))
    fixed_slots = slots - free  # no window may jump where a free horizon can end
    chosen = [draw(devices(slots, slot_h, fixed_slots, on_off=on_off, exclusive=exclusive))]
    if draw(one_in(3)):
        also_on_off = on_off and draw(one_in(3))
        chosen.append(draw(devices(slots, slot_h, fixed_slots, on_off=also_on_off, exclusive=exclusive)))
    prices = (0.2, 0.1, 0.45, 0.3, 0.0, -0.1) if draw(one_in(3)) else (0.2, 0.1, 0.45, 0.3)
    case = Case(
        slots,
        slot_h,
        tuple(chosen),
        price=draw(series(slots, prices)),
        load=draw(series(slots, (0.0, 0.5, 2.0, -1.5), held=True)),
        slots_per_step=2 if slots % 2 == 0 and draw(one_in(3)) else 1,
        export_discount=draw(among(0.0, 0.0, 0.1)),
        peak=draw(peaks(fixed_slots, free=free)) if draw(st.booleans()) else None,
        grid_limits=(draw(grid_limits(fixed_slots)),) if draw(one_in(3)) else (),
        budget_kwh=slots * slot_h * draw(among(2.5, 1.5)) if draw(one_in(4)) else None,
        time_price=draw(among(0.5, 0.05, -0.3)) if free else None,
    )
    # Left to chance, a third would be infeasible, and those test little.
    assume(draw(one_in(4)) or oracle.achievable(case, case.slots_per_step))
    return case


@st.composite
def wordings(draw, *, free=False):
    horizon = "number" if free else draw(among("number", "pair", "duration", "timestamps", "timestamps"))
    clock = {"time_unit": draw(among("h", "s")) if horizon in ("number", "pair") else "s"}
    if horizon == "pair":
        clock["shift"] = draw(among(6, -3, 0.1, 8000))
    if horizon == "timestamps":
        clock["zone"], clock["moment"] = draw(among((None, "2026-03-29 02:00"), *CLOCK_CHANGES))
        clock["shift"] = draw(among(1, 2, 0))
        clock["series_in_utc"] = draw(one_in(3))
    return Wording(
        horizon,
        per_kw=draw(among(1, 1000, 0.001)),
        per_money=draw(among(1, 100, 1e-3, 1e4)),
        window_as=draw(among("pair", "series", "function", "condition")),
        durations_as_text=draw(st.booleans()),
        odd_names=draw(st.booleans()),
        backwards=draw(st.booleans()),
        bounds_as_constraints=draw(one_in(3)),
        battery_component=draw(st.booleans()),
        slack_cap_kw=draw(among(None, None, 50, 1e9)),
        maximize=draw(one_in(4)),
        **clock,
    )
