"""The user's statement of a system of differential and algebraic equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, TypeVar

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import MisuseError, ModelError
from ocp.signals import Duration, Horizon, Piecewise
from ocp.statement.declarations import Declarations, Kind, Relation, Variable
from ocp.statement.switching import Switching
from ocp.support.checks import (
    Array,
    Numbers,
    is_number,
    listing,
    spellchecked,
    suggestion,
    vector,
    whole_number,
)
from ocp.support.settled import Settled
from ocp.symbolic import (
    TIME,
    Condition,
    Expression,
    Quantity,
    brief,
    comparisons,
    entries,
    expression,
    new_symbol,
    sized,
    stack,
    symbols_in,
)

Component = TypeVar("Component", bound="Model")
LARGEST_VECTOR = 100_000
HOW_TO_SET = {
    "state": "Give its start when you make the model or component, or with start= in simulate() or "
    "sol.resolve().",
    "parameter": "Give its value with parameters= in simulate() or sol.resolve().",
    "input": "Give its value with inputs= in Problem(), simulate() or sol.resolve().",
    "control": "Fix it with inputs= in simulate(), or with m.connect(control, value) for a problem.",
    "algebraic": "It follows from the equations. Limit it with p.subject_to(...).",
    "output": "It follows from the equations. Limit it with p.subject_to(...).",
}
NO_BOUND = 1e19  # other tools write such numbers for infinity


class Model(Settled):
    """A system of differential and algebraic equations of index at most one, in any consistent units.

    `name` prefixes its variables' names once it is added to another model. `time_unit`, such as "s",
    labels plots and keeps models with different clocks from being joined.

    Declarations return plain CasADi symbols. They share these options: `min` and `max` are numbers, or
    expressions for bounds that vary, and become the constraints "NAME.min" and "NAME.max"; `guess` is
    where the solver starts; `nominal` overrides the automatic scale; `unit` is a label; `size` makes
    a vector.
    """

    @spellchecked
    def __init__(self, name: str = "", *, time_unit: str | None = None) -> None:
        self.name = name
        self._declared = Declarations(time_units={time_unit} if time_unit else set())
        self._rates: dict[int, ca.SX] = {}
        self._components: list[Model] = []

    @property
    def time(self) -> ca.SX:
        """The clock: the horizon's own numbers, or seconds since its start if it has timestamps."""
        return TIME

    @spellchecked
    def state(
        self,
        name: str,
        *,
        start: Expression | None = None,
        min: Expression | None = None,
        max: Expression | None = None,
        guess: Numbers | None = None,
        nominal: Numbers | None = None,
        unit: str = "",
        size: int = 1,
    ) -> ca.SX:
        """Declare a variable whose derivative appears in the equations.

        `start` is a number or an expression of parameters. Without it, the start is free.
        """
        variable = self._variable(name, "state", size, unit, guess, nominal)
        if start is not None and not isinstance(start, ca.SX):
            variable = replace(variable, value=vector(start, size, f"The start of {name!r}"))
        symbol = self._declare(variable, min, max)
        if isinstance(start, ca.SX):
            self.initial_equation(symbol == sized(start, size, f"The start of {name!r}"), name=name)
        return symbol

    @spellchecked
    def control(
        self,
        name: str,
        *,
        min: Expression | None = None,
        max: Expression | None = None,
        guess: Numbers | None = None,
        nominal: Numbers | None = None,
        unit: str = "",
        size: int = 1,
        binary: bool = False,
        integer: bool = False,
        min_on: Duration | None = None,
        min_off: Duration | None = None,
        max_switches: int | None = None,
        was_on: bool | None = None,
        unchanged_for: Duration | None = None,
    ) -> ca.SX:
        """Declare a function of time that the optimiser chooses.

        An `integer` one takes whole numbers, such as a fan's stages, from its `min` to its `max`.

        A `binary` one is 0 or 1. Once switched it stays so for `min_on` or `min_off`, in the clock's units
        or as a duration such as "5min", unless the horizon ends first. `max_switches` counts switches on and
        off alike. Before the horizon it `was_on` or, by default, off, and had been `unchanged_for` so long;
        by default, long enough to be free.
        """
        lengths = {"min_on": min_on, "min_off": min_off, "unchanged_for": unchanged_for}
        switching = Switching.read(name, binary, integer, **lengths, max_switches=max_switches, was_on=was_on)
        variable = replace(self._variable(name, "control", size, unit, guess, nominal), switching=switching)
        if switching is None:
            return self._declare(variable, min, max)
        if switching.is_staged:
            for side, bound in (("min", min), ("max", max)):
                what = f"The {side} of the integer control {name!r}"
                if bound is None or isinstance(bound, ca.SX) or (vector(bound, size, what) % 1).any():
                    raise ModelError(
                        f"{what} must be a whole number; got {bound!r:.60}. For a limit that varies, add one "
                        "with p.subject_to(...)."
                    )
            return self._declare(variable, min, max)
        for side, bound in (("min", min), ("max", max)):
            if not (bound is None or isinstance(bound, ca.SX) or np.isin(bound, (0, 1)).all()):
                raise ModelError(
                    f"The on/off control {name!r} is 0 or 1, so its {side} cannot be {bound!r}. Multiply it "
                    "by the power that it switches."
                )
        return self._declare(replace(variable, lower=np.zeros(size), upper=np.ones(size)), min, max)

    @spellchecked
    def algebraic(
        self,
        name: str,
        *,
        min: Expression | None = None,
        max: Expression | None = None,
        guess: Numbers | None = None,
        nominal: Numbers | None = None,
        unit: str = "",
        size: int = 1,
    ) -> ca.SX:
        """Declare a variable that the equations determine at each instant; `guess` picks among roots."""
        return self._declare(self._variable(name, "algebraic", size, unit, guess, nominal), min, max)

    @spellchecked
    def input(self, name: str, *, unit: str = "", size: int = 1) -> ca.SX:
        """Declare a function of time that is known in advance, such as the weather."""
        return self._declare(self._variable(name, "input", size, unit), None, None)

    @spellchecked
    def parameter(
        self,
        name: str,
        value: Numbers,
        *,
        free: bool = False,
        min: Expression | None = None,
        max: Expression | None = None,
        nominal: Numbers | None = None,
        unit: str = "",
    ) -> ca.SX:
        """Declare a constant, or a vector of them. If `free`, the optimiser chooses it, from `value` on."""
        size = int(np.size(value)) if isinstance(value, list | tuple | np.ndarray) else 1
        values = vector(value, size, f"The value of {name!r}")
        variable = self._variable(name, "parameter", size, unit, values, nominal)
        return self._declare(replace(variable, value=values, free=bool(free)), min, max)

    @spellchecked
    def output(
        self,
        name: str,
        expr: Expression,
        *,
        min: Expression | None = None,
        max: Expression | None = None,
        unit: str = "",
    ) -> ca.SX:
        """Name an expression, so that results show it, and return it."""
        self._check_new(name)
        variable = Variable.plain(name, "output", expression(expr, f"Output {name!r}"), unit)
        return self._declare(variable, min, max)

    def der(self, expr: Quantity) -> ca.SX:
        """The time derivative of a state, or of any expression.

        That of a control or an algebraic may appear in a problem's constraints and costs, not in equations.
        """
        expr = self[expr] if isinstance(expr, str) else expression(expr, "The argument of der()")
        symbols = symbols_in(expr)
        rates = [self._rate_of(key) for key in symbols]
        for symbol, rate in zip(symbols.values(), rates, strict=True):
            if rate is None:
                raise ModelError(
                    f"der() needs variables of this model, and {symbol.name()!r} is none. Declare it with "
                    "state(), or add() its component first."
                )
        rate = ca.densify(ca.jtimes(expr, stack(symbols.values()), stack(rates))) if symbols else 0 * expr
        self._declared.differentiated.append(Relation("", rate, expr))
        return rate

    @spellchecked
    def equation(self, condition: Condition, *, name: str | None = None) -> None:
        """State `a == b` at all times. It may be implicit, a vector or a list; `name` appears in errors."""
        self._equate(self._declared.equations, condition, name, "equation")

    @spellchecked
    def initial_equation(self, condition: Condition, *, name: str | None = None) -> None:
        """State `a == b` at the start only; `m.der(x) == 0` starts `x` in its steady state."""
        self._equate(self._declared.initial_equations, condition, name, "initial equation")

    @spellchecked
    def add(self, component: Component, name: str | None = None) -> Component:
        """Make another model a part of this one, with its names under "NAME.", and return it."""
        if not isinstance(component, Model):
            raise ModelError(f"add() takes a Model or a component; got {component!r:.60}.")
        name = name or component.name
        if not name:
            raise ModelError('A component needs a name: use ocp.Model("A") or add(component, name="A").')
        self._check_new(name)
        own = {id(part) for _, part in self._declared.tree()}
        if any(id(part) in own for _, part in component._declared.tree()):
            raise ModelError(f"Component {name!r} is already part of this model. Create one for each use.")
        if self._declared.keys() & component._declared.keys():
            raise ModelError(
                f"Component {name!r} is a copy, and shares its symbols with a part of this model. Call its "
                "class, or the function that builds it, once for each use."
            )
        self._declared.components[name] = component._declared
        self._components.append(component)
        return component

    def connect(self, target: str | ca.SX, source: Expression) -> None:
        """Let an input or a control, given by name or symbol, take its value from an expression."""
        symbol = self[target] if isinstance(target, str) else expression(target, "The target of connect()")
        for variable in self._declared.named():
            fits = variable.kind in ("input", "control") and variable.size == symbol.numel()
            if fits and ca.is_equal(variable.symbol, symbol):
                value = sized(source, variable.size, f"The source of {variable.name!r}")
                self._declared.connections.append(Relation(variable.name, symbol, value))
                return
        raise ModelError(f"connect() needs an input or a control of this model; {str(target)!r} is neither.")

    @spellchecked
    def exclusive(self, first: ca.SX, second: ca.SX, *, name: str = "exclusive") -> None:
        """Allow only one of two scalar controls, both with `min=0`, to be above zero at a time."""
        scalars = [v for v in self._declared.named() if v.kind == "control" and v.size == 1]
        allowed = [variable.symbol.element_hash() for variable in scalars if variable.lower[0] == 0]
        for symbol in (first, second):
            if not (isinstance(symbol, ca.SX) and symbol.is_scalar() and symbol.element_hash() in allowed):
                raise ModelError(f"exclusive() needs scalar controls with min=0; got {symbol}.")
        self._declared.exclusions.append(Relation(name, first, second))

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol or output of this name, such as "A.battery.soc"."""
        known = {variable.name: variable.symbol for variable in self._declared.named()}
        if not isinstance(name, str) or name not in known:
            raise ModelError(f"The model has no variable {name!r}. {suggestion(name, known)}")
        return known[name]

    def __contains__(self, name: str) -> bool:
        return any(variable.name == name for variable in self._declared.named())

    def __repr__(self) -> str:
        kinds: dict[str, list[str]] = {}
        for variable in self._declared.named():
            kinds.setdefault(variable.kind, []).append(variable.name)
        contents = "".join(f"\n  {kind}s: {listing(names)}" for kind, names in kinds.items())
        return f"{type(self).__name__} {self.name!r}{contents}"

    def __copy__(self) -> Self:
        """A model of the same symbols, to which more can be declared without changing this one."""
        other = object.__new__(type(self))
        own = {"_rates": dict(self._rates), "_components": list(self._components)}
        vars(other).update(vars(self), _declared=self._declared.copied(), **own)
        return other

    def _check_setting(self, name: str, value: Any) -> None:
        declared = vars(self).get("_declared")
        variable = declared.variables.get(name) if declared else None
        is_data = is_number(value) or isinstance(value, pd.Series)
        if variable and is_data and not (is_number(value) and (variable.value == value).all()):
            how = HOW_TO_SET[variable.kind]
            raise MisuseError(f"Setting the attribute `{name}` would not change that {variable.kind}. {how}")
        super()._check_setting(name, value)

    def _check_new(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"A name must be a text that is not empty; got {name!r}.")
        if name in self._declared.variables or name in self._declared.components:
            raise ModelError(f"The name {name!r} is already taken in this model. Choose another.")

    def _variable(
        self, name: str, kind: Kind, size: int, unit: str, guess: Any = None, nominal: Any = None
    ) -> Variable:
        self._check_new(name)
        whole_number(size, f"The size of {name!r}", 1, LARGEST_VECTOR)
        variable = Variable.plain(name, kind, new_symbol(name, size, varies=kind != "parameter"), unit)
        if guess is not None:
            variable = replace(variable, guess=vector(guess, size, f"The guess of {name!r}"))
        if nominal is not None:
            variable = replace(variable, nominal=np.abs(vector(nominal, size, f"The nominal of {name!r}")))
            if not variable.nominal.all():
                raise ModelError(f"The nominal of {name!r} is zero; expected a typical magnitude.")
        if kind != "parameter":
            variable = replace(variable, rate=new_symbol(f"der({name})", size, varies=True))
        return variable

    def _declare(self, variable: Variable, lower: Any, upper: Any) -> ca.SX:
        name, size = variable.name, variable.size

        def constant(bound: Any, side: str, unset: Array, default: float) -> Array:
            given = unset if bound is None or isinstance(bound, ca.SX) else bound
            values = vector(given, size, f"The {side} of {name!r}", finite=False)
            return np.where(values * np.sign(default) >= NO_BOUND, default, values)

        variable = replace(variable, lower=constant(lower, "min", variable.lower, -np.inf))
        variable = replace(variable, upper=constant(upper, "max", variable.upper, np.inf))
        for entry, low, high in zip(variable.entry_names, variable.lower, variable.upper, strict=True):
            if low > high or low == np.inf or high == -np.inf:
                raise ModelError(
                    f"The bounds of {entry!r} are crossed: min={low:g} is not below max={high:g}."
                )
        if isinstance(lower, ca.SX):
            bound = sized(lower, size, f"The min of {name!r}")
            self._declared.limits.append(Relation(f"{name}.min", bound, variable.symbol))
        if isinstance(upper, ca.SX):
            bound = sized(upper, size, f"The max of {name!r}")
            self._declared.limits.append(Relation(f"{name}.max", variable.symbol, bound))
        self._declared.variables[name] = variable
        if variable.rate is not None or variable.kind == "parameter":
            rates = entries(ca.SX.zeros(size) if variable.rate is None else variable.rate)
            self._rates.update(zip((entry.element_hash() for entry in variable.entries), rates, strict=True))
        return variable.symbol

    def _rate_of(self, key: int) -> ca.SX | None:
        if key == TIME.element_hash():
            return ca.SX(1)
        if key in self._rates:
            return self._rates[key]
        return next((rate for part in self._components if (rate := part._rate_of(key)) is not None), None)

    @staticmethod
    def _equate(equations: list[Relation], condition: Any, name: str | None, what: str) -> None:
        parts = comparisons(condition, f"An {what}")
        for part in parts:
            if not part.equal:
                raise ModelError(
                    f"An {what} needs ==; got {brief(part.left)} <= {brief(part.right)}. "
                    "Inequalities belong in Problem.subject_to, or in min= and max=."
                )
        for index, part in enumerate(parts):
            entry = f"[{index}]" if len(parts) > 1 else ""
            label = f"#{len(equations) + 1}" if name is None else name + entry
            equations.append(Relation(label, part.left, part.right))


def declarations_of(model: Model) -> Declarations:
    return model._declared


def timetable(model: Model, name: str, source: Callable[[Horizon], Piecewise], unit: str = "") -> ca.SX:
    """Declare an input that needs no value from the user, since `source` makes it for any horizon."""
    return model._declare(replace(model._variable(name, "input", 1, unit), source=source), None, None)
