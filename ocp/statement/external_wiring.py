"""The variables and equations by which external parts enter a flattened model."""

from collections.abc import Container
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ocp.statement.declarations import Relation, Variable
from ocp.statement.external import Call, External, View
from ocp.support.checks import Array
from ocp.symbolic import Opaque, entries, stack


@dataclass(frozen=True)
class Wired:
    """An external part in a `Dae`. Its equations hold `opaque(given)`; without a `view`, a stand-in.

    `prefix` begins its variables' names. `key` is the hidden parameter that selects the view's binding.
    `rows` are those of its results that belong to the `states` and the `outputs`.
    """

    name: str
    prefix: str
    external: External
    view: View | None
    opaque: Opaque
    arguments: ca.SX
    given: ca.SX
    states: ca.SX
    outputs: ca.SX
    rows: list[int]
    own_starts: Array
    key: ca.SX


class Wiring:
    """What the parts add to a model. `ties` hold at the start, and pin what a part remembers of it."""

    def __init__(self) -> None:
        self.parts: list[Wired] = []
        self.parameters: list[Variable] = []
        self.equations: list[Relation] = []
        self.initial_equations: list[Relation] = []
        self.ties: list[Relation] = []
        # These stay variables, so that a simulation records them in the mode that held at the time.
        self.recorded_rates: set[int] = set()
        self.left_out: dict[int, str] = {}  # names, by their symbol's hash
        self._starts: dict[int, tuple[float, bool]] = {}

    def add(self, call: Call, name: str, view: View | None, used: Container[int]) -> None:
        """`used` are the hashes of the symbols that the model or the problem mentions."""
        prefix = call.name
        count = call.states.numel()
        opaque = call.external.stand_in
        given = call.arguments
        key = ca.SX(0, 1)
        if view:
            key = self._parameter(f"{prefix}(binding)", 0.0, free=False)
            opaque = view.opaque
            given = stack([given[view.columns.tolist()], self._remembered(call, view), key])
            self._add_starts(call, view, given)
        results = entries(opaque(given))
        outputs = []
        rows = list(range(count))
        for index, rate in enumerate(entries(call.rates)):
            label = f"{prefix}FMU derivative" + (f"[{index}]" if count > 1 else "")
            self.equations.append(Relation(label, rate, results[index]))
            if call.external.has_events or not view:
                self.recorded_rates.add(rate.element_hash())
        for index, output in enumerate(entries(call.outputs)):
            if view and call.optional[index] and output.element_hash() not in used:
                self.left_out[output.element_hash()] = prefix + output.name()
                continue
            label = f"{prefix}FMU output" + (f"[{index}]" if call.outputs.numel() > 1 else "")
            self.equations.append(Relation(label, output, results[count + index]))
            outputs.append(output)
            rows.append(count + index)
        self.parts.append(
            Wired(
                name=name,
                prefix=prefix,
                external=call.external,
                view=view,
                opaque=opaque,
                arguments=call.arguments,
                given=given,
                states=call.states,
                outputs=stack(outputs),
                rows=rows,
                own_starts=call.own_starts,
                key=key,
            )
        )

    def amended(self, declared: list[Variable]) -> list[Variable]:
        """Without the outputs that were left out, and with the starts that the parts found."""
        if not self.parts:
            return declared
        kept = [v for v in declared if v.kind == "output" or v.symbol[0].element_hash() not in self.left_out]
        return [self._with_start(variable) if variable.kind == "state" else variable for variable in kept]

    def _with_start(self, state: Variable) -> Variable:
        value = state.value.copy()
        guess = state.guess.copy()
        for index, entry in enumerate(state.entries):
            if found := self._starts.get(entry.element_hash()):
                first, moves = found
                value[index], guess[index] = (np.nan, first) if moves else (first, np.nan)
        return replace(state, value=value, guess=guess)

    def _add_starts(self, call: Call, view: View, given: ca.SX) -> None:
        starts = entries(view.start(given)) if view.start else []
        for index in np.flatnonzero(call.own_starts & ~np.isnan(view.first_states)).tolist():
            state = call.states[index]
            moves = bool(view.moving_starts[index])
            self._starts[state.element_hash()] = view.first_states[index], moves
            if moves:
                label = f"{call.name}FMU start[{index}]"
                self.initial_equations.append(Relation(label, state, starts[index]))

    def _remembered(self, call: Call, view: View) -> ca.SX:
        symbols = []
        for index in view.remembered.tolist():
            argument = call.arguments[index]
            name = f"{call.name}(first {argument})"
            symbols.append(self._parameter(name, view.first_arguments[index], free=True))
            self.ties.append(Relation(name, argument, symbols[-1]))
        return stack(symbols)

    def _parameter(self, name: str, value: float, free: bool) -> ca.SX:
        plain = Variable.plain(name, "parameter", ca.SX.sym(name))
        values = np.array([value])
        self.parameters.append(replace(plain, value=values, guess=values, free=free))
        return plain.symbol
