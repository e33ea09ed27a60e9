"""Pickles what holds CasADi symbols, and the model behind a result.

Expressions travel together as one CasADi function, and are made again on new symbols. What is known by a
symbol's hash is therefore indexed anew, and what cannot travel is left behind: compiled parts, and the users'
own functions.
"""

import io
import pickle
from dataclasses import fields
from typing import Any

import casadi as ca
import numpy as np

from ocp.signals import Piecewise, Sampled
from ocp.statement import Dae, Formulation, Functional, Functionals, Scenario, Variable, Wired
from ocp.symbolic import DURATION, TIME, entries, new_symbol, replace_calls, stack, symbols_in

SHARED = (TIME, DURATION)


def packed(contents: object) -> tuple[bytes, ca.Function, list[ca.Sparsity], list[str]]:
    """The arguments of `restored`, after the first."""
    pickler = _Pickler(file := io.BytesIO())
    pickler.dump(contents)
    column = stack(entry for expr in pickler.exprs for entry in expr.nonzeros())
    # NaN stands for a compiled part's results. It still depends on the same symbols.
    column = replace_calls(
        column, lambda part, given: ca.repmat(np.nan * ca.sum1(given), part.pattern.size1())
    )
    shared = symbols_in(stack(SHARED))
    symbols = [symbol for key, symbol in symbols_in(column).items() if key not in shared]
    function = ca.Function("pickled", [stack([*SHARED, *symbols])], [column])
    return file.getvalue(), function, [expr.sparsity() for expr in pickler.exprs], [s.name() for s in symbols]


def restored(
    kind: type, data: bytes, function: ca.Function, shapes: list[ca.Sparsity], names: list[str]
) -> Any:
    column = function(stack([*SHARED, *(new_symbol(name) for name in names)]))
    parts = ca.vertsplit(column, np.cumsum([0, *(shape.nnz() for shape in shapes)]).tolist())
    exprs = [
        ca.SX(shape, part) if shape.nnz() else ca.SX(shape) for shape, part in zip(shapes, parts, strict=True)
    ]
    return _made(kind, _Unpickler(io.BytesIO(data), exprs).load())


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.exprs: list[ca.SX] = []

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, ca.SX):
            return None
        self.exprs.append(value)
        return len(self.exprs) - 1

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Dae):
            return _detached, (value.portable(),)
        if isinstance(value, Functionals):
            return _functionals, (list(value.values()),)
        if isinstance(value, Sampled):
            return _made, (
                Sampled,
                vars(value) | {"reread": (_plain(value.reread[0]), value.reread[1]), "sample": None},
            )
        if isinstance(value, Scenario):
            own = {"signals": value.signals, "jumps": value.jumps, "bindings": (), "rebind": None}
            return _made, (Scenario, vars(value) | own)
        if isinstance(value, Formulation):
            kept = {name: part for name, part in vars(value).items() if name != "path_limits"}
            return _made, (Formulation, kept | {"is_outdated": bool})
        if isinstance(value, Variable):
            return _made, (
                Variable,
                {f.name: getattr(value, f.name) for f in fields(value)} | {"source": None},
            )
        if isinstance(value, Wired):
            return _made, (Wired, vars(value) | dict.fromkeys(["external", "view", "opaque"]))
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, exprs: list[ca.SX]) -> None:
        super().__init__(file)
        self._exprs = exprs

    def persistent_load(self, place: int) -> ca.SX:
        return self._exprs[place]


def _made(kind: type, members: dict[str, Any]) -> Any:
    made: object = object.__new__(kind)
    vars(made).update(members)
    return made


def _plain(signal: Piecewise) -> Piecewise:
    return Piecewise(signal.edges, signal.coefficients)


def _detached(members: dict[str, Any]) -> Dae:
    dae = _made(Dae, members)
    dae.index_of = {entry.element_hash(): index for index, entry in enumerate(entries(dae.symbols))}
    return dae


def _functionals(each: list[Functional]) -> Functionals:
    return Functionals({functional.symbol.element_hash(): functional for functional in each})
