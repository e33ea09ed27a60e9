"""States a case in the toolkit, in a given wording, and reads results back in kW and hours."""

import casadi as ca
import numpy as np
import pandas as pd

import ocp
from ocp import models
from tests.generated.oracle import Plan, Timeline, simulated_parts

ODD_NAMES = {"state": "t", "in": "zu fluß", "out": "A", "outside": "x_0", "price": "cost", "load": "u"}


class Stated:
    """`problem` is the case as a user with this wording would write it."""

    def __init__(self, case, wording):
        self.case = case
        self.wording = wording
        self.per_hour = 3600 if wording.time_unit == "s" else 1
        self._model = ocp.Model(time_unit=wording.time_unit)
        self._inputs = {}
        self._constraints = []  # kept back until the model is whole
        self._states = {}
        self._flows = {}
        for number, device in self._in_order(enumerate(case.devices)):
            self._add_device(number, device)
        self._price = self._input("price", case.price, wording.per_money / wording.per_kw / self.per_hour)
        self._grid = self._input("load", case.load, wording.per_kw)
        for number, device in enumerate(case.devices):
            for flow, power in zip(device.flows, self._flows[number], strict=True):
                self._grid = self._grid + flow.drawn * power
        for limit in case.grid_limits:
            self._add_limit(self._grid, limit, wording.per_kw)
        peak_window = self._when(case.peak and case.peak.window)
        self.problem = ocp.Problem(self._model, self._horizon(), self._inputs)
        self._constrain()
        cost = self._cost(peak_window)
        if wording.maximize:
            self.problem.maximize(-cost)
        else:
            self.problem.minimize(cost)

    def duration(self, slots):
        hours = slots * self.case.slot_h
        return f"{hours * 3600:g}s" if self.wording.durations_as_text else hours * self.per_hour

    def money(self, objective):
        """An objective as the case's cost."""
        return objective / self.wording.per_money * (-1 if self.wording.maximize else 1)

    def plan_of(self, result):
        """The controls' means over spans so short that holding them changes next to nothing."""
        own_edges = self._hours(result[self._grid].index)
        end = own_edges[-1] if self.case.is_free else self.case.hours
        edges = Timeline(self.case, simulated_parts(self.case), end, own_edges).edges
        times = list(self._times(edges))
        flows = [
            np.array([result.means(power, times) for power in self._flows[number]]) / self.wording.per_kw
            for number in range(len(self.case.devices))
        ]
        return Plan(edges, flows)

    def _in_order(self, items):
        return list(items)[:: -1 if self.wording.backwards else 1]

    def _name(self, role, number=""):
        return f"{ODD_NAMES[role] if self.wording.odd_names else role}{number}"

    def _first_time(self):
        wording = self.wording
        if wording.horizon != "timestamps":
            return wording.shift * self.per_hour
        first = pd.Timestamp(wording.moment) - pd.Timedelta(hours=wording.shift * self.case.slot_h)
        return first.tz_localize("UTC").tz_convert(wording.zone) if wording.zone else first

    def _times(self, hours):
        if self.wording.horizon == "timestamps":
            return self._first_time() + pd.to_timedelta(np.round(np.multiply(hours, 3600e9)), unit="ns")
        return self._first_time() + np.multiply(hours, self.per_hour)

    def _hours(self, index):
        hour = pd.Timedelta(hours=1) if self.wording.horizon == "timestamps" else self.per_hour
        return np.asarray((index - self._first_time()) / hour)

    def _span(self, slots):
        return tuple(self._times(np.multiply(slots, self.case.slot_h)))

    def _horizon(self):
        case = self.case
        length = case.hours * self.per_hour
        if case.is_free:
            earliest = case.earliest_end * self.per_hour
            return ocp.Free((earliest + length) / 2, min=earliest, max=length)
        if self.wording.horizon == "number":
            return length
        return (
            f"{case.hours * 60:g}min" if self.wording.horizon == "duration" else self._span((0, case.slots))
        )

    def _series(self, values):
        index = self._times(np.arange(len(values)) * self.case.slot_h)
        if self.wording.zone and self.wording.series_in_utc:
            index = index.tz_convert("UTC")
        return pd.Series(values, index)

    def _input(self, role, series, scale, number=""):
        name = self._name(role, number)
        samples = self._series(scale * np.array(series.values))
        self._inputs[name] = ocp.held(samples.iloc[:-1]) if series.held else samples
        return self._model.input(name)

    def _when(self, window):
        if window is None:
            return None
        if self.wording.window_as == "pair":
            return self._span(window)
        if self.wording.window_as == "function":
            origin = self._first_time() if self.wording.horizon == "pair" else 0
            opens, closes = origin + np.multiply(window, self.case.slot_h * self.per_hour)
            return lambda clock: opens <= clock < closes
        is_open = self._series([window[0] <= slot < window[1] for slot in range(self.case.slots)])
        if self.wording.window_as == "series":
            return is_open
        name = f"people {len(self._inputs)}"
        self._inputs[name] = ocp.held(3.0 * is_open)
        return self._model.input(name) > 0

    def _state_scale(self, device):
        return 1 if device.kind == "room" else self.wording.per_kw

    def _add_device(self, number, device):
        if device.kind == "storage" and self.wording.battery_component and self.wording.time_unit == "s":
            self._add_battery(number, device)
        else:
            self._add_equation(number, device)
        for limit in device.limits:
            self._add_limit(self._states[number], limit, self._state_scale(device))

    def _add_battery(self, number, device):
        into, out_of = device.efficiencies or (1, 1)
        battery = models.Battery(
            capacity_kwh=device.high,
            max_power_kw=device.power_kw,
            charge_efficiency=into,
            discharge_efficiency=out_of,
            min_soc=device.low / device.high,
            start_soc=device.start / device.high,
        )
        self._model.add(battery, name=self._name("state", number))
        flows = [battery.charge_kw, battery.discharge_kw] if device.efficiencies else [battery.power_kw]
        self._states[number] = self.wording.per_kw * device.high * battery.soc
        self._flows[number] = [self.wording.per_kw * flow for flow in flows]

    def _add_equation(self, number, device):
        model = self._model
        scale = self._state_scale(device)
        bounds = {"min": scale * device.low, "max": scale * device.high}
        if self.wording.bounds_as_constraints:
            state = model.state(self._name("state", number), start=scale * device.start)
            self._constraints.append(([state >= bounds["min"], state <= bounds["max"]], {}))
        else:
            state = model.state(self._name("state", number), start=scale * device.start, **bounds)
        flows = self._controls(number, device)
        slope = -device.leak * state
        for flow, power in zip(device.flows, flows, strict=True):
            slope += flow.gain * scale / self.wording.per_kw * power
        if device.outside:
            slope += device.outside_gain * self._input("outside", device.outside, scale, number)
        model.equation(self.per_hour * model.der(state) == slope)
        self._states[number] = state
        self._flows[number] = flows

    def _controls(self, number, device):
        per_kw = self.wording.per_kw
        if rules := device.rules:
            times = {"min_on": rules.min_on, "min_off": rules.min_off, "unchanged_for": rules.unchanged_for}
            options = {name: self.duration(slots) for name, slots in times.items() if slots is not None}
            options |= {"max_switches": rules.max_switches, "was_on": rules.was_on}
            is_on = self._model.control(self._name("in", number), binary=True, **options)
            return [per_kw * device.power_kw * is_on]
        controls = [
            self._model.control(self._name(role, number), min=per_kw * flow.low, max=per_kw * flow.high)
            for role, flow in self._in_order(zip(("in", "out"), device.flows, strict=False))
        ]
        if device.efficiencies:
            self._model.exclusive(*controls, name=f"one way {number}")
        return self._in_order(controls)

    def _add_limit(self, quantity, limit, scale):
        condition = quantity >= scale * limit.value if limit.is_floor else quantity <= scale * limit.value
        soft = limit.soft and limit.soft * self.wording.per_money / scale / self.per_hour
        self._constraints.append((condition, {"when": self._when(limit.window), "soft": soft}))

    def _constrain(self):
        problem = self.problem
        per_kw = self.wording.per_kw
        for number, device in enumerate(self.case.devices):
            final = problem.final(self._states[number])
            if device.least_final == device.start:
                self._constraints.append((final >= problem.initial(self._states[number]), {}))
            elif device.least_final is not None:
                self._constraints.append((final >= self._state_scale(device) * device.least_final, {}))
        if self.case.budget_kwh is not None:
            budget = self.case.budget_kwh * per_kw * self.per_hour
            self._constraints.append((problem.integral(self._grid) <= budget, {}))
        if self.wording.slack_cap_kw:
            self._constraints.append((self._grid <= self.wording.slack_cap_kw * per_kw, {}))
        for condition, options in self._in_order(self._constraints):
            problem.subject_to(condition, **options)

    def _cost(self, peak_window):
        case = self.case
        problem = self.problem
        per_kw_price = self.wording.per_money / self.wording.per_kw
        rate = self._price * self._grid
        if case.export_discount:
            rate += case.export_discount * per_kw_price / self.per_hour * ca.fmax(0, -self._grid)
        cost = problem.integral(rate)
        if case.peak:
            spans = [self._span(span) for span in case.metering_spans()] if case.peak.metered else None
            cost += case.peak.price * per_kw_price * problem.peak(self._grid, when=peak_window, over=spans)
        if case.is_free:
            cost += case.time_price * self.wording.per_money / self.per_hour * problem.duration
        return cost
