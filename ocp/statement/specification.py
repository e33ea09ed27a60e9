"""All that a user has said of a problem."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import casadi as ca
import numpy as np

from ocp.errors import warn
from ocp.signals import Horizon, Piecewise, Sampled, Signal, read_signal
from ocp.statement.dae import Dae
from ocp.statement.declarations import Variable
from ocp.statement.external import View
from ocp.statement.formulation import Constraint, Formulation, Functionals
from ocp.statement.model import Model, declarations_of
from ocp.statement.scenario import Scenario, Signals
from ocp.statement.switching import LENGTHS, Setpoints
from ocp.symbolic import PARTIAL, entries, has_operation, stack, swallowed_nans


@dataclass
class Specification:
    """`sign` is -1 if the objective is to be maximised.

    The `hidden` inputs belong to the problem and not to its model; `windows` has their values by name.
    """

    model: Model
    horizon: Horizon
    inputs: Signals
    objective: ca.SX = field(default_factory=lambda: ca.SX(0))
    sign: int = 1
    functionals: Functionals = field(default_factory=Functionals)
    constraints: list[Constraint] = field(default_factory=list)
    setpoints: list[tuple[ca.SX, Setpoints]] = field(default_factory=list)
    hidden: list[Variable] = field(default_factory=list)
    windows: dict[str, Piecewise | ca.SX] = field(default_factory=dict)

    def add_hidden(self, name: str, signal: Piecewise | ca.SX) -> ca.SX:
        self.hidden.append(Variable.plain(name, "input", ca.SX.sym(name)))
        self.windows[name] = signal
        return self.hidden[-1].symbol

    def add_signal(self, name: str, value: Signal) -> ca.SX:
        """A hidden input, such as a tariff's price."""
        return self.add_hidden(f"{name} #{len(self.hidden) + 1}", read_signal(value, self.horizon, name))

    def copied(self) -> Self:
        """With lists of its own. The model and the functionals are shared."""
        own = {
            name: copy.copy(getattr(self, name)) for name in ("constraints", "setpoints", "hidden", "windows")
        }
        return replace(self, **own)

    def watch(self) -> Callable[[], bool]:
        """A test of whether the problem or its model has been changed since now."""
        objective, extent = self.objective, self._extent()
        return lambda: self._extent() != extent or not ca.is_equal(self.objective, objective)

    def _extent(self) -> tuple[int, ...]:
        return self.sign, len(self.constraints), len(self.setpoints), declarations_of(self.model).extent()

    def close_cycles(self) -> None:
        """Tie the end of each cyclic state of the model to its start, unless that has been done."""
        taken = {constraint.name for constraint in self.constraints}
        for cycle in declarations_of(self.model).gathered("cycles"):
            if cycle.name not in taken:
                last = self.functionals.create("at", cycle.left, fraction=1.0)
                first = self.functionals.create("at", cycle.right, fraction=0.0)
                self.constraints += [
                    Constraint(cycle.name, *ends, True)
                    for ends in zip(entries(last), entries(first), strict=True)
                ]

    def flattened(self, extra: Sequence[Variable] = (), views: Sequence[View] = ()) -> Dae:
        stated = stack([self.objective, *(constraint.excess for constraint in self.constraints)])
        uses = [stated, *(functional.expr for functional in self.functionals.found_in(stated))]
        hard = [
            sign * c.excess
            for c in self.constraints
            if not c.soft and c.window is None
            for sign in ((1, -1) if c.equal else (1,))
        ]
        return Dae(self.model, uses, [*self.hidden, *extra], views, hard)

    def scenario(self, dae: Dae) -> Scenario:
        return Scenario(dae, self.horizon, self.inputs, dae.value, dict(self.windows))

    def formulation(self, dae: Dae) -> Formulation:
        controls = [(dae.indices(control, dae.u, "a control"), rule) for control, rule in self.setpoints]
        setpoints = {index: rule for indices, rule in controls for index in indices.tolist()}
        stated = self.objective, self.sign, self.constraints, self.functionals, setpoints
        return Formulation(dae, *stated, is_outdated=self.watch())

    def check_numbers(self, formulation: Formulation, scenario: Scenario) -> None:
        """Warn where an input takes an expression out of its domain, and that is passed over."""
        dae, horizon = scenario.dae, scenario.horizon
        conditions = [dae.reduce(window) for window in self.windows.values() if isinstance(window, ca.SX)]
        expr = stack([formulation.everything, *conditions])
        if dae.externals or not has_operation(expr, PARTIAL):
            return
        times = scenario.probe_times
        drawn = formulation.functionals.symbols_in(expr)
        points = np.pad(scenario.points(times), ((0, 0), (0, drawn.numel())))
        is_known = np.isin(np.arange(points.shape[1]), np.setdiff1d([*dae.w, *dae.p, dae.time], dae.free))
        for time in times[swallowed_nans(expr, stack([dae.symbols, drawn]), is_known, points)][:1]:
            warn(
                f"At {horizon.describe(time)} the inputs make a root, a logarithm or a power NaN, and a "
                "comparison, fmax or fmin passes over that. Keep its argument in range, as in sqrt(fmax(x, "
                "0))."
            )

    def check_times(self, scenario: Scenario, is_final: bool = True) -> None:
        """Warn of a window that never applies, and of dwell times that were surely meant in other units.

        Unless the scenario `is_final`, a forecast may yet replace the inputs that a window depends on.
        """
        dae, horizon = scenario.dae, scenario.horizon
        for index, rule in dae.switching.items():
            for key in LENGTHS:
                horizon.read_length(getattr(rule, key), f"`{key}` of {dae.names[index]!r}")
        for name, window in self.windows.items():
            if isinstance(window, Sampled) or (is_final and isinstance(window, ca.SX)):
                horizon.doubt_seconds(scenario.signals[dae.names.index(name)].jumps.round(3), f"the {name}")
        for name, window in {c.name: c.window for c in self.constraints if c.window is not None}.items():
            index = dae.used(window)[0]
            if (is_final or isinstance(self.windows[dae.names[index]], Piecewise)) and not scenario.signals[
                index
            ].coefficients.any():
                warn(
                    f"The `when` of {name!r} never applies between {horizon.describe(horizon.start)} and "
                    f"{horizon.describe(horizon.latest)}, so that constraint has no effect. Correct the "
                    "`when`, or leave the constraint out."
                )
