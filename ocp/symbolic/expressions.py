"""Reading and evaluating CasADi expressions."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.support.checks import Array, is_number
from ocp.support.memory import check_headroom
from ocp.symbolic.symbols import USE_AN_INPUT, new_symbol

# Shared by all models, so that a component's clock is its parent's.
TIME = new_symbol("time", varies=True)
DURATION = new_symbol("duration")
BATCHES = (96, 8, 1)
SMALLER_MODEL = "Use a coarser or a reduced model."

Expression: TypeAlias = ca.SX | ca.DM | float | Array | Sequence[ca.SX | float]
"""A number, an expression of a model's symbols, or a list of them."""
Quantity: TypeAlias = str | Expression
"""An expression, or the name of a variable or an output."""
Condition: TypeAlias = ca.SX | Sequence[ca.SX]
"""A comparison of expressions, or a list of them."""
_EMPTY = ca.SX(0, 1)


def expression(value: Any, what: str) -> ca.SX:
    """A user's number, expression or list of them as a dense column."""
    if isinstance(value, list | tuple):
        return stack(expression(entry, what) for entry in value)
    if isinstance(value, np.ndarray):
        return expression(list(value.ravel()), what)
    if not (isinstance(value, ca.SX | ca.DM) or is_number(value)):
        raise ModelError(
            f"{what} must be a number or an expression of the model's symbols; got a {type(value).__name__}. "
            "To use a series or a function of time, declare m.input(name) and pass it in `inputs`."
        )
    return ca.densify(ca.vec(ca.SX(float(value) if is_number(value) else value)))


def scalar(value: Any, what: str) -> ca.SX:
    """Like `expression`, for one entry."""
    result = expression(value, what)
    if result.numel() != 1:
        raise ModelError(
            f"{what} must be a scalar; got {result.numel()} entries, as when a series or an array is written "
            f"into it. {USE_AN_INPUT} To add up the entries of a vector variable, use casadi.sum1."
        )
    return result


def sized(value: Expression, size: int, what: str) -> ca.SX:
    """Like `expression`, with so many entries; one stands for all."""
    result = expression(value, what)
    if result.numel() not in (1, size):
        raise ModelError(f"{what} has {result.numel()} entries; expected {size}.")
    return ca.repmat(result, size // result.numel(), 1)


def stack(parts: Iterable[ca.SX]) -> ca.SX:
    """One column of all parts, even of none."""
    return ca.vcat([_EMPTY, *parts])


def entries(column: ca.SX) -> list[ca.SX]:
    """The scalars of a column."""
    if isinstance(column, ca.SX) and column.is_column() and column.is_dense():  # many times quicker
        return list(column.nonzeros())
    return list(ca.vertsplit(column)) if column.numel() else []


def symbols_in(expr: ca.SX) -> dict[int, ca.SX]:
    """The symbols of an expression, by their hash."""
    if isinstance(expr, ca.SX) and expr.nnz() == 1 and (only := expr.nonzeros()[0]).is_leaf():
        return {} if only.is_constant() else {only.element_hash(): only}  # as most are, and far quicker
    return {symbol.element_hash(): symbol for symbol in ca.symvar(expr)}


def depends(expr: ca.SX, symbols: ca.SX) -> bool:
    """Whether any symbol appears, even where the derivative is zero, as in a condition."""
    return not symbols_in(expr).keys().isdisjoint(symbols_in(symbols))


def substitute(expr: ca.SX, symbols: ca.SX, values: ca.SX) -> ca.SX:
    """Replace symbols by values."""
    return ca.substitute(expr, symbols, values) if symbols.numel() and expr.numel() else expr


def incidence(expr: ca.SX, symbols: ca.SX) -> Array:
    """A table of which entry of `expr` (rows) has a derivative by which symbol (columns)."""
    what = f"Pairing {expr.numel():,} equations with {symbols.numel():,} variables"
    check_headroom(2 * expr.numel() * symbols.numel(), what, SMALLER_MODEL)
    table = np.zeros((expr.numel(), symbols.numel()), dtype=bool)
    if table.size:
        table[ca.jacobian_sparsity(expr, symbols).get_triplet()] = True
    return table


def brief(expr: ca.SX, most: int = 70) -> str:
    """The start of an expression's text."""
    text = str(expr)
    return text if len(text) <= most else text[: most - 3] + "..."


def holds_nan(expr: ca.SX) -> bool:
    """Whether NaN is computed with. As a whole branch of `if_else`, it only marks where there is no value."""
    function = ca.Function("scan", [stack(ca.symvar(expr))], [expr])
    codes = list(map(function.instruction_id, range(function.n_instructions())))
    if not any(
        code == ca.OP_CONST and np.isnan(function.instruction_constant(i)) for i, code in enumerate(codes)
    ):
        return False
    is_nan: dict[int, bool] = {}  # by place in the work vector
    for index, code in enumerate(codes):
        operands = [] if code in (ca.OP_CONST, ca.OP_INPUT) else function.instruction_input(index)
        if any(is_nan.get(place) for place in operands[: 1 if code == ca.OP_IF_ELSE_ZERO else None]):
            return True
        for place in [] if code == ca.OP_OUTPUT else function.instruction_output(index):
            is_nan[place] = code == ca.OP_CONST and bool(np.isnan(function.instruction_constant(index)))
    return False


def refuse_nan(exprs: Sequence[ca.SX], describe: Callable[[int], str]) -> None:
    """`fmax`, `fmin` and comparisons would swallow it."""
    if holds_nan(stack(exprs)):
        culprit = describe(next(place for place, expr in enumerate(exprs) if holds_nan(expr)))
        raise ModelError(
            f"A number in {culprit} is NaN. Look for a missing value in the data that went into it."
        )


class Comparison(NamedTuple):
    """`left == right` if `equal`, else `left <= right`, which may be `strict`."""

    left: ca.SX
    right: ca.SX
    equal: bool
    strict: bool = False


def comparisons(condition: Any, what: str, *, in_time: bool = False) -> list[Comparison]:
    """The scalar comparisons in a user's condition, without those that CasADi found always true.

    `in_time` refuses a vector that looks like values over time.
    """
    if isinstance(condition, list | tuple):
        return [part for entry in condition for part in comparisons(entry, what, in_time=in_time)]
    if not isinstance(condition, ca.SX):
        raise ModelError(
            f"{what} must compare expressions of the model with ==, <= or >=; got {condition!r:.60}. "
            "A series goes in through m.input(name)."
        )
    found: list[Comparison] = []
    for entry in entries(expression(condition, what)):
        if entry.op() in (ca.OP_EQ, ca.OP_LE, ca.OP_LT):
            sides = [float(side) for side in (entry.dep(0), entry.dep(1)) if side.is_constant()]
            if np.isnan(sides).any():
                raise ModelError(f"{what} compares with NaN: {brief(entry)}.")
            if entry.op() != ca.OP_EQ and (entry.dep(0).is_minus_inf() or entry.dep(1).is_inf()):
                continue
            found.append(
                Comparison(entry.dep(0), entry.dep(1), entry.op() == ca.OP_EQ, entry.op() == ca.OP_LT)
            )
        elif entry.op() == ca.OP_AND:
            found += comparisons([entry.dep(0), entry.dep(1)], what)
        elif entry.is_zero():
            raise ModelError(f"{what} is false whatever the variables' values.")
        elif not entry.is_one():
            raise ModelError(f"{what} must be a comparison with ==, <= or >=; got {brief(entry)}.")
    is_vector = in_time and condition.numel() > 1
    if is_vector and _repeats_one_quantity(stack(part.left - part.right for part in found)):
        raise ModelError(
            f"{what} compares one quantity with {len(found)} different values at once, "
            "as happens when a series "
            "or an array is written into it. For values that vary in time, "
            "declare m.input(name) and pass the "
            "series in `inputs`. If it is meant, write the comparisons as a list."
        )
    return found


def _repeats_one_quantity(column: ca.SX) -> bool:
    """Whether all entries rise and fall together.

    CasADi turns a series into a plain vector without a word.
    """
    symbols = stack(ca.symvar(column))
    if column.numel() < 2 or not 0 < symbols.numel() <= 200:
        return False
    point = 1.5 + 0.5 * np.sin(np.arange(symbols.numel()) + 1.0)
    slopes = Evaluator(symbols, ca.jacobian(column, symbols)).dense(point[None])[0]
    slopes = slopes[slopes.any(axis=1)]
    if len(slopes) < 2 or not np.isfinite(slopes).all():
        return False
    directions = slopes / np.abs(slopes).max(axis=1, keepdims=True)
    directions *= np.sign(directions @ directions[0])[:, None] if len(slopes) > 2 else 1
    return bool(np.abs(directions - directions[0]).max() < 1e-13)


class Evaluator:
    """Evaluates an expression's nonzeros at many points at once."""

    def __init__(self, symbols: ca.SX, expr: ca.SX) -> None:
        self.sparsity = expr.sparsity()
        self.width = expr.nnz()
        nonzeros = ca.sparsity_cast(expr, ca.Sparsity.dense(self.width, 1)) if self.width else ca.SX(0, 1)
        self._function = ca.Function("evaluate", [symbols], [nonzeros])
        self._mapped: dict[int, tuple[ca.Function, Any, Any]] = {}

    def __call__(self, points: Array) -> Array:
        """One row of values for each row of `points`."""
        values = np.empty((len(points), self.width))
        points = np.ascontiguousarray(points, dtype=float)
        done = 0 if self.width else len(points)
        # A map takes as long to create as to run, so small ones are used again and again.
        for batch in BATCHES:
            while len(points) - done >= batch:
                if batch not in self._mapped:
                    function = self._function.map(batch)
                    self._mapped[batch] = function, *function.buffer()
                _, buffer, run = self._mapped[batch]
                buffer.set_arg(0, points[done : done + batch].data)
                buffer.set_res(0, values[done : done + batch].data)
                run()
                done += batch
        return values

    def dense(self, points: Array) -> Array:
        """One full matrix for each row of `points`."""
        height, width = self.sparsity.shape
        what = f"{len(points):,} tables of {height:,} by {width:,} slopes"
        check_headroom(16 * len(points) * height * width, what, SMALLER_MODEL)
        matrices = np.zeros((len(points), *self.sparsity.shape))
        rows, columns = self.sparsity.get_triplet()
        matrices[:, rows, columns] = self(points)
        return matrices
