"""Stand-ins for the C functions behind the libraries' tables, texts and weather readers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.errors import DataError
from ocp.fmu.modelica.openmodelica.context import Context
from ocp.fmu.modelica.openmodelica.tables import Curve, Extrapolation, Smoothness, Surface, within
from ocp.fmu.modelica.openmodelica.values import ONE, ZERO, Value, array_of, constant, either
from ocp.fmu.modelica.operators import BUILTINS, SAME_IN_CASADI, Unsupported, array
from ocp.support.checks import Array
from ocp.symbolic import stack

TABLES = "ModelicaStandardTables_Combi"
NO_FILE = "NoName"
NEVER = 1e60  # a table's own events are not needed, since its jumps are found from its rows
REAL = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
FROM_C = {"fabs": BUILTINS["abs"], "pow": lambda x, y: array([x.item() ** y.item()])}
FROM_C |= {name: BUILTINS[name] for name in SAME_IN_CASADI.split()}


class Timing(NamedTuple):
    """A time table is zero before `first`, and its times are moved by `shift`."""

    first: Any
    shift: Any


@dataclass(frozen=True)
class Table:
    """The columns of a table in one variable, and the range of that variable as it is written."""

    curves: list[Curve]
    low: float
    high: float
    late_timing: Timing | None = None  # as expressions, if it is not known on loading


def call_external(context: Context, name: str, arguments: list[Value], function: str) -> list[Value]:
    """What a C function returns, and then what it writes into its arguments."""
    if name in FROM_C:
        return [FROM_C[name](*(array([argument]) for argument in arguments)).item()]
    if name in ON_SYMBOLS:
        return ON_SYMBOLS[name](context, *arguments)
    if name not in ON_NUMBERS:
        raise Unsupported(f"the external function {function!r}")
    known = [_known(context, argument, f"an argument of {function!r}") for argument in arguments]
    return [_as_value(result) for result in ON_NUMBERS[name](context, *known)]


def _known(context: Context, value: Value, what: str) -> Any:
    if isinstance(value, np.ndarray):
        return np.reshape(context.numbers(stack(value.flat), what), value.shape)
    if isinstance(value, ca.SX):
        number = context.number(value, what)
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    return context.text(value, what) if isinstance(value, str) else value


def _as_value(result: Any) -> Value:
    if isinstance(result, list):
        return array_of([_as_value(entry) for entry in result])
    return constant(float(result)) if isinstance(result, int | float) else result


def _matrix(context: Context, file: str, name: str, given: Array, options: tuple[Any, ...]) -> Array:
    """A table's rows. The options are `verbose`, and then those for a CSV file."""
    matrix = given if file == NO_FILE else context.resources.table(file, name, *options[1:])
    if matrix.ndim != 2 or len(matrix) < 1 or matrix.shape[1] < 2 or not np.isfinite(matrix).all():
        raise DataError(f"The table {context.subject!r} needs a row and two columns of finite numbers.")
    return matrix


def _table(
    name: str, matrix: Array, columns: Array, kinds: tuple[int, int], file: str, timing: Timing | None = None
) -> Table:
    """`kinds` are the smoothness and the extrapolation. Only a time table may repeat a point, as a jump."""
    x, smoothness, extrapolation = matrix[:, 0], Smoothness(kinds[0]), Extrapolation(kinds[1])
    may_jump = timing is not None and smoothness in (Smoothness.LINEAR, Smoothness.CONSTANT)
    for row in np.flatnonzero(np.diff(x) < 0 if may_jump else np.diff(x) <= 0)[:1]:
        raise DataError(
            f"The first column of the table {name!r} must increase, and does not in row {row + 2}."
        )
    for column in columns[(columns < 1) | (columns > matrix.shape[1])][:1]:
        raise DataError(f"The table {name!r} has {matrix.shape[1]} columns, so none is number {column:g}.")
    first, shift = timing or (-np.inf, 0.0)
    curves = [
        Curve(name, x + shift, matrix[:, int(column) - 1], smoothness, extrapolation, first, file != NO_FILE)
        for column in columns
    ]
    return Table(curves, float(x[0]), float(x[-1]))


def _time_table(context: Context, *arguments: Value) -> list[Table]:
    file, name, given, _, _, first, columns, _, smoothness, extrapolation, shift, _, *options = arguments
    file, name, given, columns, smoothness, extrapolation, *options = (
        _known(context, value, "a table")
        for value in (file, name, given, columns, smoothness, extrapolation, *options)
    )
    # A table may be placed by the time at which the simulation starts.
    is_placed = context.system.is_static(stack([first, shift]))
    timing = Timing(*context.numbers(stack([first, shift]), "a time")) if is_placed else Timing(-np.inf, 0.0)
    matrix = _matrix(context, file, name, given, tuple(options))
    table = _table(context.subject, matrix, columns, (smoothness, extrapolation), file, timing)
    return [table if is_placed else replace(table, late_timing=Timing(first, shift))]


def plain_time_table(
    context: Context, name: str, given: Value, first: ca.SX, shift: ca.SX, at: ca.SX
) -> ca.SX:
    """The value of `Blocks.Sources.TimeTable`, without its offset."""
    timing = Timing(*context.numbers(stack([first, shift]), "a table's start"))
    kinds = Smoothness.LINEAR, Extrapolation.LAST_TWO_POINTS
    table = _table(name, _known(context, given, "a table"), np.array([2]), kinds, NO_FILE, timing)
    return context.look_up(table.curves[0], at)


def _table_1d(context: Context, file: str, name: str, given: Array, *rest: Any) -> list[Table]:
    _, _, columns, _, smoothness, extrapolation, *options = rest
    matrix = _matrix(context, file, name, given, tuple(options))
    return [_table(context.subject, matrix, columns, (smoothness, extrapolation), file)]


def _table_2d(context: Context, file: str, name: str, given: Array, *rest: Any) -> list[Surface]:
    _, _, smoothness, extrapolation, *options = rest
    matrix = _matrix(context, file, name, given, tuple(options))
    axes = matrix[1:, 0], matrix[0, 1:]
    if not all(axis.size and (np.diff(axis) > 0).all() for axis in axes):
        raise DataError(f"The first row and the first column of the table {context.subject!r} must increase.")
    return [
        Surface(context.subject, *axes, matrix[1:, 1:], Smoothness(smoothness), Extrapolation(extrapolation))
    ]


def _curve_value(context: Context, table: Table, column: ca.SX, at: ca.SX, *_events: Value) -> list[ca.SX]:
    curve = table.curves[round(context.number(column, "a table's column")) - 1]
    is_on = at >= curve.first if np.isfinite(curve.first) else ONE
    if table.late_timing:
        is_on, at = at >= table.late_timing.first, at - table.late_timing.shift
    if curve.is_limited:
        with context.only_where(is_on):
            context.demand(within(at, curve.x), True, f"{curve.name} forbids extrapolation")
    value = context.look_up(curve, at)
    return [either(is_on, value, ZERO) if table.late_timing else value]


def _surface_value(context: Context, surface: Surface, first: ca.SX, second: ca.SX) -> list[ca.SX]:
    if surface.extrapolation == Extrapolation.NONE:
        context.demand(surface.covers(first, second), True, f"{surface.name} forbids extrapolation")
    return [surface.symbolic(first, second)]


def _error(context: Context, message: str) -> list[Value]:
    context.demand(ZERO, True, message)
    return []


def _time_span(context: Context, file: str, name: str) -> list[list[float]]:
    """From a weather file's first time to one mean interval after its last."""
    times = context.resources.table(file, name)[:, 0]
    return [[times[0], times[-1] + (times[-1] - times[0]) / max(len(times) - 1, 1)]]


def _line(context: Context, file: str, number: int) -> list[Any]:
    lines = context.resources.text(file).split("\n", number)
    is_past_end = len(lines) < number or (len(lines) == number and not lines[-1])
    return ["" if is_past_end else lines[number - 1], is_past_end]


def _compare(_: Context, first: str, second: str, is_case_sensitive: int) -> list[int]:
    """Less, equal or greater, as 1, 2 or 3."""
    if not is_case_sensitive:
        first, second = first.lower(), second.lower()
    return [2 + (first > second) - (first < second)]


def _scan_real(_: Context, text: str, start: int, is_unsigned: int) -> list[float]:
    found = REAL.match(text, start - 1)
    if not found or (is_unsigned and found[1][0] in "+-"):
        return [start, 0.0]
    return [found.end() + 1, float(found[1])]


ON_SYMBOLS: dict[str, Callable[..., list[Value]]] = {
    **{f"{TABLES}TimeTable_init{version}": _time_table for version in (2, 3)},
    f"{TABLES}TimeTable_getValue": _curve_value,
    f"{TABLES}TimeTable_nextTimeEvent": lambda *_: [constant(NEVER)],
    f"{TABLES}Table1D_getValue": _curve_value,
    f"{TABLES}Table2D_getValue": _surface_value,
    "ModelicaInternal_print": lambda *_: [],
    "ModelicaError": _error,
}
ON_NUMBERS: dict[str, Callable[..., list[Any]]] = {
    **{f"{TABLES}Table1D_init{version}": _table_1d for version in (2, 3)},
    **{f"{TABLES}Table2D_init{version}": _table_2d for version in (2, 3)},
    f"{TABLES}TimeTable_minimumTime": lambda _, table: [table.low],
    f"{TABLES}TimeTable_maximumTime": lambda _, table: [table.high],
    f"{TABLES}Table1D_minimumAbscissa": lambda _, table: [table.low],
    f"{TABLES}Table1D_maximumAbscissa": lambda _, table: [table.high],
    f"{TABLES}Table2D_minimumAbscissa": lambda _, table: [[table.rows[0], table.columns[0]]],
    f"{TABLES}Table2D_maximumAbscissa": lambda _, table: [[table.rows[-1], table.columns[-1]]],
    "ModelicaStrings_length": lambda _, text: [len(text)],
    "ModelicaStrings_substring": lambda _, text, first, last: [text[max(first, 1) - 1 : max(last, 0)]],
    "ModelicaStrings_skipWhiteSpace": lambda _, text, at: [
        max(at, len(text) - len(text[at - 1 :].lstrip()) + 1)
    ],
    "ModelicaStrings_compare": _compare,
    "ModelicaStrings_scanReal": _scan_real,
    "ModelicaInternal_fullPathName": lambda context, name: [str(context.resources.path(name))],
    "ModelicaInternal_readLine": _line,
    "getTimeSpan": _time_span,
}
