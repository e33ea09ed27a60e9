"""Reads the cases of a sweep, and lays them out in a frame beside their outcomes."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ocp.errors import ModelError
from ocp.support.checks import listing
from ocp.sweeps.task import Outcome

RESERVED = ("error", "warnings")
Call = tuple[tuple[Any, ...], dict[str, Any]]


@dataclass(frozen=True)
class Cases:
    """`calls` holds the positional and keyword arguments for each row of `frame`."""

    frame: pd.DataFrame
    calls: list[Call]

    def check_against(self, fn: Callable[..., Any]) -> None:
        """Find a misspelt or missing argument before the long work."""
        try:
            signature = inspect.signature(fn, follow_wrapped=False)
        except (TypeError, ValueError):
            return  # Some compiled functions have no signature.
        for name, (values, keywords) in zip(self.frame.index, self.calls, strict=True):
            try:
                signature.bind(*values, **keywords)
            except TypeError as error:
                given = "one value" if values else f"the keywords {listing(keywords)}"
                raise ModelError(
                    f"Case {name!r} gives {given}, but the function takes {listing(signature.parameters)}: "
                    f"{error}. A dict is passed as keywords, and anything else as one argument."
                ) from None


def read_cases(cases: Any) -> Cases:
    if isinstance(cases, pd.DataFrame):
        _check_keywords(list(cases.columns))
        rows = cases.to_dict("records") if len(cases.columns) else [{}] * len(cases)
        return Cases(cases.copy(), [((), row) for row in rows])
    if isinstance(cases, str | bytes) or not np.iterable(cases):
        raise ModelError(f"cases must be a list, a dict of named cases or a DataFrame; got {cases!r:.80}.")
    if isinstance(cases, Mapping):
        items = list(cases.values())
        index = pd.Index(list(cases))
    else:
        items = list(cases)
        index = cases.index if isinstance(cases, pd.Series) else pd.RangeIndex(len(items))
    are_dicts = [isinstance(item, Mapping) for item in items]
    if all(are_dicts):
        _check_keywords(_names(items))
        return Cases(_frame(items).set_axis(index), [((), dict(item)) for item in items])
    if any(are_dicts):
        odd = are_dicts.index(False)
        raise ModelError(
            f"Either all cases are dicts or none is, but case {list(index)[odd]!r} is {items[odd]!r:.80}."
        )
    frame = _frame([{"case": item} for item in items])
    return Cases(frame.set_axis(index), [((item,), {}) for item in items])


def tabulate(cases: Cases, outcomes: Sequence[Outcome]) -> tuple[pd.DataFrame, dict[Any, str]]:
    """The sweep's frame, and the new names of figures whose own were taken."""
    figures = _frame([{} if outcome.error else _figures(outcome.value) for outcome in outcomes])
    taken = {*cases.frame.columns, *RESERVED}
    renamed: dict[Any, str] = {}
    for name in figures.columns:
        if name in taken:
            new = f"result.{name}"
            while new in taken or new in figures.columns or new in renamed.values():
                new = f"result.{new}"
            renamed[name] = new
    rows = [(outcome.error, "\n".join(outcome.doubts) or None) for outcome in outcomes]
    notes = pd.DataFrame(rows, columns=RESERVED, dtype=object)
    # Joined by position, since the cases' names may repeat.
    parts = [cases.frame.reset_index(drop=True), figures.rename(columns=renamed), notes]
    return pd.concat(parts, axis=1).set_axis(cases.frame.index), renamed


def _check_keywords(names: list[Any]) -> None:
    for name in names:
        if not isinstance(name, str):
            raise ModelError(f"A case's keys or columns become keywords, so they must be text; got {name!r}.")
        if name in RESERVED:
            raise ModelError(f"The sweep needs the column {name!r} for itself. Rename that argument.")
        if names.count(name) > 1:
            raise ModelError(f"The cases have several columns named {name!r}. Keep one.")


def _figures(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, pd.Series) and value.index.is_unique:
        return dict(value.items())
    return value if isinstance(value, Mapping) else {"result": value}


def _names(rows: Iterable[Mapping[Any, Any]]) -> list[Any]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _frame(rows: Sequence[Mapping[Any, Any]]) -> pd.DataFrame:
    names = _names(rows)
    columns = {at: _column([row.get(name) for row in rows]) for at, name in enumerate(names)}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))
    return frame.set_axis(pd.Index(names, dtype=object, tupleize_cols=False), axis=1)


def _column(values: list[Any]) -> pd.Series:
    if all(pd.api.types.is_scalar(value) for value in values):
        return pd.Series(values)
    # pandas would unpack arrays and frames.
    return pd.Series(np.fromiter(values, dtype=object, count=len(values)))
