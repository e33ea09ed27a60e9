"""All that a user has said of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import casadi as ca

from ocp.signals import Horizon, Piecewise, Signal, read_signal
from ocp.statement.dae import Dae
from ocp.statement.declarations import Variable
from ocp.statement.external import View
from ocp.statement.formulation import Constraint, Formulation, Functionals
from ocp.statement.model import Model
from ocp.statement.scenario import Scenario, Signals
from ocp.statement.switching import Setpoints
from ocp.symbolic import stack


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

    def flattened(self, extra: Sequence[Variable] = (), views: Sequence[View] = ()) -> Dae:
        stated = stack([self.objective, *(constraint.excess for constraint in self.constraints)])
        uses = [stated, *(functional.expr for functional in self.functionals.found_in(stated))]
        return Dae(self.model, uses, [*self.hidden, *extra], views)

    def scenario(self, dae: Dae) -> Scenario:
        return Scenario(dae, self.horizon, self.inputs, dae.value, dict(self.windows))

    def formulation(self, dae: Dae) -> Formulation:
        controls = [(dae.indices(control, dae.u, "a control"), rule) for control, rule in self.setpoints]
        setpoints = {index: rule for indices, rule in controls for index in indices.tolist()}
        return Formulation(dae, self.objective, self.sign, self.constraints, self.functionals, setpoints)
