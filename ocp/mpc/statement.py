"""States a problem over its whole horizon as a problem over one window, given what has happened so far."""

import copy
from dataclasses import dataclass, replace
from typing import Literal

import casadi as ca
import numpy as np

from ocp.errors import ModelError, SolveError, warn
from ocp.simulation import declared_views, examined_views
from ocp.statement import Formulation, Functional, Functionals, Specification, Variable, View
from ocp.symbolic import DURATION, containing, entries, rebuilt, rewritten, stack, substitute, summands

Phase = Literal["past", "both", "window", "later"]
SUMS = ("integral", "starts")  # the kinds of functional whose parts add up


@dataclass(frozen=True)
class Tracked:
    """A functional whose past matters. `in_window` is its part within a window, and `past` a parameter.

    For a peak of means, the inputs `share` and `earlier` complete the span that is under way.
    """

    whole: Functional
    in_window: ca.SX
    past: Variable
    share: Variable | None = None
    earlier: Variable | None = None


class Statement:
    """The model, flattened once, and a formulation for each combination of its functionals' phases."""

    def __init__(self, stated: Specification) -> None:
        stated.close_cycles()
        horizon = stated.horizon
        self._sign = stated.sign
        self._constraints = list(stated.constraints)
        self._functionals = functionals = Functionals(stated.functionals)
        has_functional = containing(lambda node: node.element_hash() in functionals)

        def is_weight(node: ca.SX) -> bool:
            return not has_functional(node)

        self._constant, self._terms = summands(stated.objective, has_functional, is_weight)
        # What is merely added up cannot change the best plan once it is past.
        kinds = [getattr(functionals.get(term.element_hash()), "kind", None) for _, term in self._terms]
        needed = [term for (_, term), kind in zip(self._terms, kinds, strict=True) if kind not in SUMS]
        self.tracked: list[Tracked] = []
        for found in functionals.found_in(stack([*needed, *(c.excess for c in self._constraints)])):
            if found.kind == "at" and found.time is None:
                if found.fraction == 1:  # the end of each window stands for the end
                    continue
                found = replace(found, time=found.when(horizon.start, horizon.end))
            self.tracked.append(self._track(found, f"carried #{len(self.tracked) + 1}"))
        extra = [v for part in self.tracked for v in (part.past, part.share, part.earlier) if v]
        self._covered = _parameter("time covered")  # from the first step to the window's end
        extra.append(self._covered)
        self.whole_dae = stated.flattened(extra)
        if stated.setpoints or self.whole_dae.free.size or horizon.free:
            raise ModelError(
                "MPC chooses controls step by step, so it takes no free parameter, free horizon or "
                "set-points."
            )
        if self.whole_dae.is_stepped:
            raise ModelError("A Co-Simulation FMU cannot be set to a measured state. It can be the plant.")
        if self.whole_dae.externals:
            self.whole_dae = stated.flattened(extra, _views(stated))
        self.dae = copy.copy(self.whole_dae)
        self.dae.initial = ca.SX(0, 1)  # each window starts from the measured state
        self.slots = [self.dae.indices(part.past.symbol, self.dae.p, "")[0] for part in self.tracked]
        self.covered = self.dae.indices(self._covered.symbol, self.dae.p, "")[0]
        self._formulations: dict[tuple[Phase, ...], Formulation] = {}

    def formulation(self, phases: tuple[Phase, ...]) -> Formulation:
        """What needs a later value is left out, and so is a constraint that is past."""
        if phases not in self._formulations:
            self._formulations[phases] = self._formulate(phases)
        return self._formulations[phases]

    def whole(self) -> Formulation:
        """With every term, as if all lay in one window."""
        phase: Phase = "window"
        return self.formulation((phase,) * len(self.tracked))

    def _track(self, found: Functional, name: str) -> Tracked:
        past = _parameter(name)
        if not found.averaged:
            own = self._functionals.create(found.kind, found.expr, found.time, window=found.window)
            return Tracked(found, own, past)
        share = Variable.plain(f"{name} share", "input", ca.SX.sym("share"))
        earlier = Variable.plain(f"{name} earlier", "input", ca.SX.sym("earlier"))
        completed = share.symbol * found.expr + earlier.symbol
        own = self._functionals.create("peak", completed, window=found.window, averaged=True)
        return Tracked(found, own, past, share, earlier)

    def _formulate(self, phases: tuple[Phase, ...]) -> Formulation:
        keys = [part.whole.symbol.element_hash() for part in self.tracked]
        phase_of = dict(zip(keys, phases, strict=True))

        def in_window(expr: ca.SX, forgets_peak: bool = False) -> ca.SX:
            values = []
            kinds = [found.kind for found in self._functionals.found_in(expr)]
            if "integral" in kinds:  # a mean so far is over the time so far
                expr = substitute(expr, DURATION, self._covered.symbol)
            for part, phase in zip(self.tracked, phases, strict=True):
                own = part.in_window
                past = part.past.symbol
                is_peak = part.whole.kind == "peak"
                highest = own if forgets_peak else ca.fmax(own, past)
                both = highest if is_peak else past + own
                values.append({"past": past, "both": both}.get(phase, own))
            return substitute(expr, stack(part.whole.symbol for part in self.tracked), stack(values))

        def phases_in(expr: ca.SX) -> set[Phase]:
            return {phase_of.get(f.symbol.element_hash(), "window") for f in self._functionals.found_in(expr)}

        def without_later(node: ca.SX, parts: list[ca.SX]) -> ca.SX:
            rest = [part for part in parts if phases_in(part) != {"later"}]
            return rest[0] if len(rest) == 1 else rebuilt(node, parts)

        terms = []
        for weight, whole in self._terms:
            # Of two peaks, the one within reach still counts.
            term = rewritten(whole, lambda node: node.op() in (ca.OP_FMAX, ca.OP_FMIN), without_later)
            if "later" not in (own := phases_in(term)):
                terms.append(weight * in_window(term))
            elif own & {"window", "both"}:
                warn(
                    f"The cost {self.dae.text(term)} needs a value beyond the controller's window, and is "
                    "left out until the window reaches that. Lengthen `horizon`, or write the cost as a sum "
                    "of terms."
                )
        constraints = []
        for stated in self._constraints:
            if "later" not in (own := phases_in(stated.excess)) and own != {"past"}:
                # A cap that the past has broken cannot be mended, and must not stop the plan.
                is_cap = not stated.soft and len(self._functionals.found_in(stated.excess)) == 1
                left, right = entries(in_window(ca.vertcat(stated.left, stated.right), is_cap))
                constraints.append(replace(stated, left=left, right=right))
        return Formulation(self.dae, self._constant + sum(terms), self._sign, constraints, self._functionals)


def _views(stated: Specification) -> list[View]:
    """Examined at the problem's start, unless that needs a forecast or a measurement."""
    dae = stated.flattened()
    try:
        return examined_views(stated.scenario(dae), {}, chooses_start=False)
    except (ModelError, SolveError):
        return declared_views(dae)


def _parameter(name: str) -> Variable:
    return replace(Variable.plain(name, "parameter", ca.SX.sym(name)), value=np.zeros(1))
