"""A model in the form that solvers use: der(x) = ode(v) and 0 = algebraic(v)."""

import copy
from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.statement.connections import refuse_repeats, resolved
from ocp.statement.declarations import Kind, Relation, Variable
from ocp.statement.derivatives import Derivatives
from ocp.statement.external import View
from ocp.statement.external_wiring import Wired, Wiring
from ocp.statement.model import Model, declarations_of
from ocp.support.checks import Array, finite, listing, suggestion
from ocp.symbolic import (
    DURATION,
    TIME,
    Evaluator,
    Newton,
    Test,
    bends_in,
    brief,
    check_rank,
    check_structure,
    containing,
    depends,
    entries,
    expression,
    incidence,
    refuse_nan,
    solved_for,
    stack,
    steps_in,
    substitute,
    symbols_in,
    tables_read,
)

UNPICKLED = (
    "A result from a pickle or a sweep has symbols of its own, so {!r} is not one of them. Read it by name, "
    "as in result['x'], and name any expression with m.output(name, expr) before you solve."
)
KINDS: tuple[Kind, ...] = ("state", "algebraic", "control", "input", "parameter")


class Dae:
    """A flattened snapshot of a model.

    Everything is a function of one vector, `symbols`, whose values at an instant are called a point. It
    holds the states, algebraics, controls, inputs and parameters, at the indices `x`, `z`, `u`, `w` and
    `p`, and then the time and the horizon's duration. `moving` is x, z and u together.
    `switching` holds the rules of the on/off controls, by index.

    `steps` are the conditions on time alone, such as `time > 3600`, which make the equations jump.
    `bends` are terms that change where a function of time alone has a kink, or a pulse its tip or feet.

    A derivative that no equation gives explicitly becomes an algebraic. A control whose derivative appears
    in `uses` becomes a state, and its derivative the control. `is_ramped` marks those among the states.
    It may jump to a minimum load that a `hard` excess sets.

    An optimiser needs `views`, one for each of the `externals`. Without them these can only be simulated.
    `ties` are zero at the start, and pin the free parameters at `remembered` to what the parts were given.
    """

    has_straight_tables = False  # wherever they depend on an unknown
    is_unpickled = False
    is_detached = False  # from its external parts, which a pickle leaves behind

    def __init__(
        self,
        model: Model,
        uses: Sequence[ca.SX] = (),
        extra_inputs: Sequence[Variable] = (),
        views: Sequence[View] = (),
        hard: Sequence[ca.SX] = (),
    ) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"Expected an ocp.Model; got {model!r:.60}.")
        declared = declarations_of(model)
        self._wiring = wiring = _wire(model, uses, views)
        self.declared = wiring.amended(declared.named())
        self.time_unit = _only_time_unit(declared.all_time_units())
        refuse_repeats([variable.name for variable in self.declared], "The name {} is declared twice.")
        self.limits: list[Relation] = declared.gathered("limits")
        self.exclusions: list[Relation] = declared.gathered("exclusions")
        self.guards = {prefix + name for prefix, part in declared.tree() for name in part.guards}
        self.requirements = [relation for _, part in declared.tree() for relation in part.requirements]
        self._equations: list[Relation] = declared.gathered("equations") + wiring.equations
        self._initial: list[Relation] = declared.gathered("initial_equations") + wiring.initial_equations

        connected = symbols_in(stack(pair.left for pair in declared.gathered("connections"))).keys()
        variables = [v for v in self.declared if v.kind != "output"]
        variables = [v for v in variables if v.symbol[0].element_hash() not in connected]
        variables += wiring.parameters
        excesses = [limit.left - limit.right for limit in self.limits]
        limited = stack([*excesses, *uses])
        shown = stack(variable.symbol for variable in self.declared if variable.kind == "output")
        derivatives = Derivatives(declared, variables, limited, stack([*excesses, *hard]))
        variables = derivatives.variables
        self._replaced, self._replacements = resolved(derivatives.connections)
        self._equations += derivatives.equations
        self.limits += derivatives.limits
        residuals = self._substituted(stack(eq.left - eq.right for eq in self._equations))
        self._check_numbers(declared.gathered("connections"))
        self._check_known(
            stack(entries(residuals)[: len(self._equations) - len(derivatives.equations)]), variables
        )
        self._check_balance(residuals, variables)
        differentiated = [equation.left for equation in derivatives.equations]
        controls = stack(variable.symbol for variable in variables if variable.kind == "control")
        variables = [
            *self._make_explicit(residuals, variables, self._substituted(stack([limited, *differentiated]))),
            *extra_inputs,
        ]
        self._index(variables)
        self.is_ramped = np.isin(self.x, self.used(controls))

        self.ode = self.reduce(stack(v.rate for v in self.variables if v.kind == "state"))
        self.algebraic = self.reduce(stack(entries(residuals)[row] for row in self._algebraic_rows))
        self.initial = self.reduce(stack(eq.left - eq.right for eq in self._initial))
        self.ties = self.reduce(stack(tie.left - tie.right for tie in wiring.ties))
        self.remembered = self.used(stack(tie.right for tie in wiring.ties))
        self.recorded_rates = [self.index_of[key] for key in wiring.recorded_rates]
        self.externals: list[Wired] = [
            replace(part, arguments=self.reduce(part.arguments), given=self.reduce(part.given))
            for part in wiring.parts
        ]
        self.external_states = [self.used(part.states) for part in self.externals]
        self.external_arguments = [self.evaluator(call.arguments) for call in self.externals]
        self.is_stepped = any(call.external.is_stepped for call in self.externals)
        self.cores = min((call.external.cores for call in self.externals), default=1)
        everything = stack([self.ode, self.algebraic, self._substituted(stack([limited, shown]))])
        self.steps = steps_in(everything, TIME, self.part(self.p))
        self.bends = bends_in(everything, TIME, self.part(self.p))
        self._check_rank()

    @property
    def stated_initial(self) -> ca.SX:
        """The rows of `initial` that the model states, without the starts that external parts compute."""
        return stack(entries(self.initial)[: len(self._initial) - len(self._wiring.initial_equations)])

    def portable(self) -> dict[str, Any]:
        """Its members, but for those that hold compiled code or go by the symbols' hashes."""
        kept = {name: member for name, member in vars(self).items() if name != "newton"}
        wiring = Wiring()
        wiring.left_out = {-place: name for place, name in enumerate(self._wiring.left_out.values())}
        marks = {"is_unpickled": True, "is_detached": bool(self.externals)}
        return kept | marks | {"_wiring": wiring, "external_arguments": []}

    def reduce(self, expr: ca.SX, allowed: Container[int] = ()) -> ca.SX:
        """Rewrite a user's expression in terms of `symbols`, and of those whose hashes are `allowed`."""
        expr = self._substituted(expr)
        for key, symbol in symbols_in(expr).items():
            if key in self._wiring.left_out:
                raise ModelError(_left_out(symbol.name()))
            if key not in self.index_of and key not in allowed:
                raise ModelError(UNPICKLED.format(symbol.name()) if self.is_unpickled else _foreign(symbol))
        return tables_read(expr, self.unknown_test(allowed)) if self.has_straight_tables else expr

    def unknown_test(self, others: Container[int] = ()) -> Test:
        """A test of whether an expression holds what a plan decides, or a symbol with one of these hashes."""
        own = symbols_in(self.part(np.append(self.moving, self.free)))
        return containing(lambda node: node.element_hash() in own or node.element_hash() in others)

    def rewritten(self, change: Callable[[ca.SX], ca.SX]) -> Self:
        """A copy on the same symbols, with its equations changed."""
        other = copy.copy(self)
        for name in ("newton", "_algebraic_symbols"):
            vars(other).pop(name, None)
        other.ode, other.algebraic, other.initial = map(change, (self.ode, self.algebraic, self.initial))
        return other

    def lookup(self, name: Any) -> ca.SX:
        """The expression that a user means by a name, such as "x" or "x[2]", or by an expression."""
        if not isinstance(name, str):
            return expression(name, "What is looked up")
        if name not in self._by_name:
            if name in self._wiring.left_out.values():
                raise ModelError(_left_out(name))
            known = [variable.name for variable in self.declared]
            raise ModelError(f"The model has no variable {name!r}. {suggestion(name, known)}")
        return self._by_name[name]

    def indices(self, name: Any, among: Array, what: str) -> Array:
        """Where a variable, given by name or symbol, lies in a point. It must be one of `among`."""
        found = [self.index_of.get(entry.element_hash(), -1) for entry in entries(self.lookup(name))]
        if not np.isin(found, among).all():
            known = dict.fromkeys(self.names[index].partition("[")[0] for index in among)
            raise ModelError(f"{str(name)!r:.60} is not {what} of the model. These are: {listing(known)}.")
        return np.array(found)

    def inner_variable(self, name: Any) -> tuple[Wired, str] | None:
        """The external part that takes a start value of this name, which is no state, and its own name."""
        for part in self.externals if isinstance(name, str) else ():
            own = name.removeprefix(part.prefix)
            if name.startswith(part.prefix) and own in part.external.inner_variables:
                return part, own
        return None

    def by_name(self, indices: Array, values: Array) -> dict[str, Any]:
        """The values of whole variables, as numbers or arrays."""
        point = np.zeros(self.size)
        point[indices] = values
        ends = np.cumsum([variable.size for variable in self.variables])
        return {
            v.name: float(point[end - 1]) if v.size == 1 else point[end - v.size : end]
            for v, end in zip(self.variables, ends, strict=True)
            if end - 1 in indices
        }

    def used(self, expr: ca.SX) -> Array:
        """The indices of the symbols in a reduced expression."""
        return np.array([self.index_of[key] for key in symbols_in(expr) if key in self.index_of], dtype=int)

    def uses(self, expr: ca.SX, indices: Array) -> bool:
        """Whether a reduced expression holds any of the symbols at `indices`."""
        return not set(self.used(expr).tolist()).isdisjoint(indices.tolist())

    def sources(self, expr: ca.SX) -> Array:
        """Like `used`, with all that the expression depends on through the algebraic equations."""
        found = set(self.used(expr).tolist())
        while True:
            algebraics = found.intersection(self.z.tolist())
            more = {index for row in self._algebraic_symbols if row & algebraics for index in row} - found
            if not more:
                return np.array(sorted(found), dtype=int)
            found |= more

    def part(self, indices: Array) -> ca.SX:
        """The symbols at `indices`."""
        return self.symbols[indices.tolist()] if len(indices) else ca.SX(0, 1)

    def evaluator(self, expr: ca.SX) -> Evaluator:
        return Evaluator(self.symbols, expr)

    @cached_property
    def newton(self) -> Newton:
        """Solves the algebraic equations at given points."""
        return Newton(self.symbols, self.algebraic, self.z)

    @property
    def default_point(self) -> Array:
        """Each symbol's guess, or its start, or else the middle of its bounds, or zero within them."""
        with np.errstate(invalid="ignore"):
            middle = finite((self.lower + self.upper) / 2)
        given = np.where(np.isnan(self.guess), self.value, self.guess)
        return np.where(np.isnan(given), np.clip(middle, self.lower, self.upper), given)

    @property
    def default_scale(self) -> Array:
        """Each symbol's nominal, or the size of its default value, or one."""
        size = np.abs(self.default_point)
        return np.where(np.isnan(self.nominal), np.where(size > 0, size, 1.0), self.nominal)

    def widths(self, point: Array) -> Array:
        """How far each symbol may be expected to move from a point. A bound far away says nothing."""
        width = self.upper - self.lower
        of_states = np.where(np.isin(np.arange(self.size), self.x), np.abs(point), 0)
        typical = np.fmax(np.abs(np.clip(0, self.lower, self.upper)), of_states)
        bounded = np.minimum(width, 10 * np.maximum(typical, 1))
        near = np.where(np.isfinite(width) & (width > 0), bounded, np.where(typical > 0, typical, 1.0))
        return np.where(np.isnan(self.nominal), near, self.nominal)

    def describe_ode(self, state: int) -> str:
        """Words for the equation that gives a state's derivative."""
        row = self._defining_row.get(self.names[state])
        return f"the derivative of {self.names[state]!r}" if row is None else self._describe_row(row)

    def describe_algebraic(self, index: int) -> str:
        return self._describe_row(self._algebraic_rows[index])

    def describe_initial(self, index: int) -> str:
        return self._describe("initial equation", self._initial[index])

    def text(self, expr: ca.SX) -> str:
        """An expression's text, with full names."""
        old = [entry for v in self.declared if v.kind != "output" for entry in v.entries]
        new = [ca.SX.sym(name) for v in self.declared if v.kind != "output" for name in v.entry_names]
        return brief(substitute(expr, stack(old), stack(new)))

    def _describe_row(self, row: int) -> str:
        return self._describe("equation", self._equations[row])

    def _describe(self, what: str, equation: Relation) -> str:
        return f"{what} {equation.name!r} ({self.text(equation.left)} == {self.text(equation.right)})"

    @cached_property
    def _by_name(self) -> dict[str, ca.SX]:
        parts = {name: e for v in self.declared for name, e in zip(v.entry_names, v.entries, strict=True)}
        return parts | {v.name: v.symbol for v in (*self.variables, *self.declared)}

    @cached_property
    def _algebraic_symbols(self) -> list[set[int]]:
        return [set(self.used(row).tolist()) for row in entries(self.algebraic)]

    def _substituted(self, expr: ca.SX) -> ca.SX:
        return substitute(expr, self._replaced, self._replacements)

    def _check_numbers(self, connections: list[Relation]) -> None:
        outputs = [Relation(v.name, v.symbol, v.symbol) for v in self.declared if v.kind == "output"]
        groups = {"equation": self._equations, "initial equation": self._initial, "the limit": self.limits}
        groups |= {
            "the source of": connections,
            "output": [pair for pair in outputs if not pair.left.is_constant()],
        }
        named = [(f"{what} {pair.name!r}", pair) for what, pairs in groups.items() for pair in pairs]
        refuse_nan(
            [side for _, pair in named for side in (pair.left, pair.right)], lambda at: named[at // 2][0]
        )

    def _check_known(self, residuals: ca.SX, variables: list[Variable]) -> None:
        rates = [v.rate for v in variables if v.kind == "state"]
        known = symbols_in(stack([TIME, DURATION, *rates, *(v.symbol for v in variables)]))
        for key, symbol in symbols_in(residuals).items():
            if key not in known:
                row = next(row for row, entry in enumerate(entries(residuals)) if depends(entry, symbol))
                raise ModelError(f"In {self._describe_row(row)}: {_foreign(symbol)}")

    def _check_balance(self, residuals: ca.SX, variables: list[Variable]) -> None:
        unknown = [_rate_variable(v, "algebraic") for v in variables if v.kind == "state"]
        unknown += [v for v in variables if v.kind == "algebraic"]
        names = [name for variable in unknown for name in variable.entry_names]
        check_structure(incidence(residuals, stack(v.symbol for v in unknown)), names, self._describe_row)

    def _make_explicit(self, residuals: ca.SX, variables: list[Variable], uses: ca.SX) -> list[Variable]:
        """Solve for each derivative that an equation holds alone and linearly, and return the variables."""
        states = [v for v in variables if v.kind == "state"]
        names = [name for state in states for name in state.entry_names]
        rates = entries(stack(state.rate for state in states))
        parameters = symbols_in(stack(v.symbol for v in variables if v.kind == "parameter")).keys()
        has_rate = incidence(residuals, stack(rates))
        has_algebraic = incidence(residuals, stack(v.symbol for v in variables if v.kind == "algebraic"))
        is_recorded = [rate.element_hash() in self._wiring.recorded_rates for rate in rates]
        solved: dict[int, ca.SX] = {}
        self._defining_row: dict[str, int] = {}
        for row in np.argsort(has_algebraic.sum(axis=1), kind="stable").tolist():
            held = np.flatnonzero(has_rate[row]).tolist()
            if len(held) == 1 and held[0] not in solved and not is_recorded[held[0]]:
                symbol = rates[held[0]]
                rate = solved_for(residuals[row], symbol, lambda e: symbols_in(e).keys() <= parameters)
                if rate is not None:
                    solved[held[0]] = rate
                    self._defining_row[names[held[0]]] = row
        self._algebraic_rows = sorted(set(range(residuals.numel())) - set(self._defining_row.values()))
        old = stack(rates[index] for index in solved)
        new = stack(solved.values())
        self._replacements = stack([substitute(self._replacements, old, new), new])
        self._replaced = stack([self._replaced, old])

        used = symbols_in(uses).keys()
        implicit = [index for index in range(len(rates)) if index not in solved]
        result = [Variable.plain(f"der({names[index]})", "algebraic", rates[index]) for index in implicit]
        for variable in variables:
            if variable.kind == "control" and not used.isdisjoint(symbols_in(variable.rate)):
                if variable.switching:
                    raise ModelError(
                        f"The on/off control {variable.name!r} has no derivative. To calm it, give it "
                        "min_on, min_off or max_switches. For a ramp from a minimum load, make the power a "
                        "control, with min=least * on and max=most * on."
                    )
                result += [replace(variable, kind="state"), _rate_variable(variable, "control")]
            else:
                result.append(variable)
        return result

    def _index(self, variables: list[Variable]) -> None:
        self.variables = sorted(variables, key=lambda variable: KINDS.index(variable.kind))
        every = [*self.variables, *(Variable.plain(s.name(), "output", s) for s in (TIME, DURATION))]
        self.symbols = stack(variable.symbol for variable in every)
        self.names = [name for variable in every for name in variable.entry_names]
        self.index_of = {entry.element_hash(): index for index, entry in enumerate(entries(self.symbols))}
        self.size = len(self.names)
        self.time = self.size - 2
        self.duration = self.size - 1
        sizes = [variable.size for variable in every]
        kinds = np.repeat([variable.kind for variable in every], sizes)
        self.x, self.z, self.u, self.w, self.p = (np.flatnonzero(kinds == kind) for kind in KINDS)
        self.moving = np.concatenate([self.x, self.z, self.u])
        rules = [variable.switching for variable in every for _ in range(variable.size)]
        self.switching = {index: rule for index, rule in enumerate(rules) if rule}
        self.free = np.flatnonzero(np.repeat([variable.free for variable in every], sizes))
        self.lower, self.upper, self.guess, self.nominal, self.value = (
            np.concatenate([getattr(variable, field) for variable in every])
            for field in ("lower", "upper", "guess", "nominal", "value")
        )

    def _check_rank(self) -> None:
        if len(self.z) > 1:
            offsets = np.random.default_rng(0).uniform(0.1, 0.9, (3, self.size)) * [[0.01], [0.3], [-0.3]]
            offsets[:, np.setdiff1d(self.p, self.free)] = 0
            points = self.default_point + offsets * self.default_scale
            slopes = self.evaluator(ca.jacobian(self.algebraic, self.part(self.z))).dense(points)
            check_rank(slopes, [self.names[index] for index in self.z], self.describe_algebraic)


def _wire(model: Model, uses: Sequence[ca.SX], views: Sequence[View]) -> Wiring:
    declared = declarations_of(model)
    wiring = Wiring()
    used: Container[int] = ()
    if views:
        relations = ("equations", "initial_equations", "limits", "connections")
        stated = [pair.left - pair.right for what in relations for pair in declared.gathered(what)]
        shown = [variable.symbol for variable in declared.named() if variable.kind == "output"]
        used = symbols_in(stack([*stated, *shown, *uses]))
    for index, call in enumerate(declared.gathered("externals")):
        wiring.add(call, call.name.rstrip(".") or model.name, views[index] if views else None, used)
    return wiring


def _left_out(name: str) -> str:
    return (
        f"The plan lacks {name!r}, since an optimiser does better without an output that jumps. Name it in "
        "`outputs` when you load the FMU, or read it from a simulation."
    )


def _rate_variable(variable: Variable, kind: Kind) -> Variable:
    return Variable.plain(f"der({variable.name})", kind, variable.rate)


def _only_time_unit(units: set[str]) -> str:
    if len(units) > 1:
        raise ModelError(f"The model's parts count time in different units: {listing(sorted(units))}.")
    return next(iter(units), "")


def _foreign(symbol: ca.SX) -> str:
    name = symbol.name()
    if name.startswith("der("):
        return f"{name} can be used in a problem's constraints and costs, but not here."
    if name.startswith(("at(", "integral(", "peak(")):
        return (
            f"{name} is one number for a whole problem, and cannot be used here. Where things vary "
            "in time, use a free parameter and constrain it to equal that number."
        )
    return f"The symbol {name!r} does not belong to this model. Was its component added with add()?"
