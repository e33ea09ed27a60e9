"""Fits a model's free parameters and starts to measured series."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from ocp.checks import Array, listing, number, spellchecked
from ocp.errors import DataError, ModelError, warn
from ocp.formulation import Functionals
from ocp.initialization import determined_starts
from ocp.methods import Method
from ocp.methods.radau import Radau
from ocp.model import Model
from ocp.problem import Problem
from ocp.scenario import named
from ocp.signals import read_samples
from ocp.simulation import integrate, start_point
from ocp.solution import Solution
from ocp.symbolic import scalar, stack

FIT_TOLERANCE = 1e-6
DIFFERENCE_STEP = 1e-3  # of an unknown's size
INVISIBLE = 1e-4  # an effect this far below the strongest is lost in the differences' own error


@dataclass(frozen=True)
class Calibration:
    """A least-squares fit. A fitted start is named like "wall.start"; all values are in the model's units.

    `standard_errors` assume independent errors, and are infinite for what the data cannot determine.
    `unidentifiable` names those, and the parameters whose error exceeds their value. `residuals` are
    measured minus modelled, and `solution` holds the fitted trajectories.
    """

    estimates: dict[str, float]
    standard_errors: dict[str, float]
    unidentifiable: list[str]
    rmse: dict[str, float]
    residuals: dict[str, pd.Series]
    solution: Solution

    def __str__(self) -> str:
        width = max(map(len, self.estimates))
        lines = [
            f"{name:<{width}}  {value:12.6g} +- {self.standard_errors[name]:<9.2g}"
            + "  not identifiable" * (name in self.unidentifiable)
            for name, value in self.estimates.items()
        ]
        lines += [
            f"RMSE of {name}: {rmse:.4g} over {len(self.residuals[name])} samples"
            for name, rmse in self.rmse.items()
        ]
        return "\n".join(line.rstrip() for line in lines)

    __repr__ = __str__


@spellchecked
def calibrate(
    model: Model,
    measurements: Mapping[str, pd.Series] | pd.DataFrame,
    inputs: Any = None,
    *,
    horizon: Any = None,
    noise: Mapping[str, float] | None = None,
    method: Method | None = None,
) -> Calibration:
    """Fit the parameters declared `free`, and the states without a `start`, by least squares.

    `measurements` maps names of variables or outputs to series, in which NaN is a gap. `inputs` is as for
    `Problem`. The horizon is by default the span of the measurements. `noise` gives each series' standard
    deviation in its own units; only their ratios count, and the default weighs all alike.

    Warns if the data cannot determine something.
    """
    measured = {name: _checked(name, series) for name, series in named(measurements, "measurements").items()}
    if not measured:
        raise DataError("There are no measurements. Give a dictionary from a variable's name to a series.")
    weights = _weights(named(noise, "noise"), list(measured))
    problem = Problem(model, _span(measured) if horizon is None else horizon, inputs)
    if controls := [
        v.name for v in model._declared.named() if v.kind == "control" and not _is_connected(model, v.symbol)
    ]:
        raise ModelError(
            f"A calibration must know the control {listing(controls)}. Make it an input, as in "
            f'model.connect({controls[0]!r}, model.input("measured")).'
        )
    samples = {name: _samples(problem, name, series) for name, series in measured.items()}
    misfit = stack(
        weights[name]
        * (problem._functionals.create_at_times(scalar(model[name], f"Measured {name!r}"), times) - values)
        for name, (times, values) in samples.items()
    )
    problem.minimize(ca.sumsqr(misfit))
    is_stepped = any(call.external.is_stepped for call in model._declared.gathered("externals"))
    solution = problem.solve(method or (None if is_stepped else Radau(tolerance=FIT_TOLERANCE)))

    unknown, names = _unknowns(solution)
    residuals = {
        name: pd.Series(values - _sampled(solution, name, times), solution._horizon.index(times), name=name)
        for name, (times, values) in samples.items()
    }
    estimates = solution._table[0, unknown]
    sizes = np.where(np.isin(unknown, solution._dae.x), solution._scale[unknown], np.abs(estimates))
    sizes = np.maximum(sizes, 1e-3 * solution._scale[unknown])
    slopes = _slopes(solution, unknown, sizes, {name: times for name, (times, _) in samples.items()}, weights)
    errors = sizes * _standard_errors(
        slopes, np.concatenate([weights[name] * r for name, r in residuals.items()])
    )
    vague = np.isinf(errors) | ((errors > np.abs(estimates)) & np.isin(unknown, solution._dae.p))
    fit = Calibration(
        estimates=dict(zip(names, estimates.tolist(), strict=True)),
        standard_errors=dict(zip(names, errors.tolist(), strict=True)),
        unidentifiable=[name for name, flag in zip(names, vague, strict=True) if flag],
        rmse={name: float(np.sqrt((series**2).mean())) for name, series in residuals.items()},
        residuals=residuals,
        solution=solution,
    )
    _warn_of_doubts(fit, unknown, sizes)
    return fit


def _checked(name: Any, series: Any) -> pd.Series:
    if not isinstance(name, str) or not isinstance(series, pd.Series):
        raise DataError(
            f"Measurements map a variable's name to a pandas series; got {name!r:.40}: {series!r:.40}."
        )
    if series.isna().all():
        raise DataError(f"The measurements of {name!r} hold no value.")
    return series


def _weights(noise: Mapping[str, float], names: list[str]) -> dict[str, float]:
    if noise and set(noise) != set(names):
        raise ModelError(f"`noise` must name each measured series, {listing(names)}; got {listing(noise)}.")
    return {name: 1 / number(noise.get(name, 1.0), f"The noise of {name!r}", above=0) for name in names}


def _span(measured: dict[str, pd.Series]) -> tuple[Any, Any]:
    try:
        first, last = (
            min(s.index.min() for s in measured.values()),
            max(s.index.max() for s in measured.values()),
        )
    except TypeError:
        raise DataError(
            f"The measurements of {listing(measured)} mix different kinds of time in their indexes."
        ) from None
    return (first.total_seconds(), last.total_seconds()) if isinstance(first, pd.Timedelta) else (first, last)


def _is_connected(model: Model, symbol: ca.SX) -> bool:
    return any(
        link.left[0].element_hash() == symbol[0].element_hash()
        for link in model._declared.gathered("connections")
    )


def _samples(problem: Problem, name: str, series: pd.Series) -> tuple[Array, Array]:
    horizon, what = problem._horizon, f"The measured series {name!r}"
    times, values = read_samples(series, horizon, what)
    for time in times[np.isinf(values)][:1]:
        raise DataError(f"{what} is infinite at {horizon.describe(time)}. Use NaN for a gap.")
    kept = (
        ~np.isnan(values)
        & (times >= horizon.start - horizon.resolution)
        & (times <= horizon.end + horizon.resolution)
    )
    if not kept.any():
        raise DataError(f"{what} has no value within the horizon.")
    return np.clip(times[kept], horizon.start, horizon.end), values[kept]


def _unknowns(solution: Solution) -> tuple[Array, list[str]]:
    """The free parameters, and the starts that no initial equation ties to them."""
    dae = solution._dae
    starts = np.setdiff1d(
        dae.x[np.isnan(solution._scenario.values[dae.x])], determined_starts(solution._scenario)
    )
    if not dae.free.size + starts.size:
        raise ModelError(
            "There is nothing to fit. Declare a parameter with free=True, or a state without a start."
        )
    return np.concatenate([dae.free, starts]), [dae.names[i] for i in dae.free] + [
        f"{dae.names[i]}.start" for i in starts
    ]


def _sampled(run: Any, name: str, times: Array) -> Array:
    expr = run._reduce(name)
    return run._evaluate(expr, run._consistent_points(times, expr))[:, 0]


def _slopes(
    solution: Solution, unknown: Array, sizes: Array, times: dict[str, Array], weights: dict[str, float]
) -> Array:
    """How the weighted samples respond to each unknown's moving by its size, by central differences."""
    dae, fitted = solution._dae, solution._scenario.values.copy()
    fitted[unknown] = solution._table[0, unknown]

    def response(index: int, value: float) -> Array:
        scenario = replace(solution._scenario, values=np.where(np.arange(dae.size) == index, value, fitted))
        point = start_point(scenario, scenario.signals, guess=solution._table[0])
        run = integrate(scenario, scenario.signals, point, solution._scale, Functionals())
        return np.concatenate([weights[name] * _sampled(run, name, times[name]) for name in times])

    columns = []
    for index, size in zip(unknown.tolist(), sizes, strict=True):
        low, high = np.clip(
            fitted[index] + DIFFERENCE_STEP * size * np.array([-1, 1]), dae.lower[index], dae.upper[index]
        )
        columns.append((response(index, high) - response(index, low)) * size / ((high - low) or 1.0))
    return np.column_stack(columns)


def _standard_errors(slopes: Array, residuals: Array) -> Array:
    """The roots of the diagonal of s² (JᵀJ)⁻¹; infinite for what lies along a direction without effect."""
    count, unknowns = slopes.shape
    lengths = np.linalg.norm(slopes, axis=0)
    lengths = np.where(lengths > 1e-2 * INVISIBLE * lengths.max(), lengths, np.inf)
    padded = np.vstack([slopes / lengths, np.zeros((max(unknowns - count, 0), unknowns))])
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    seen = strengths > INVISIBLE * strengths[0]
    if count <= seen.sum():
        return np.full(unknowns, np.inf)
    variance = residuals @ residuals / (count - seen.sum())
    errors = np.sqrt(variance * ((directions[seen] / strengths[seen, None]) ** 2).sum(axis=0)) / lengths
    return np.where(np.linalg.norm(directions[~seen], axis=0) > 1e-2, np.inf, errors)


def _warn_of_doubts(fit: Calibration, unknown: Array, sizes: Array) -> None:
    dae, values = fit.solution._dae, np.array(list(fit.estimates.values()))
    if fit.unidentifiable:
        warn(
            f"The data cannot identify {listing(fit.unidentifiable)}: other values fit about as well. "
            "Fix one of them, measure another variable, or use data with more variation."
        )
    on_bound = np.minimum(values - dae.lower[unknown], dae.upper[unknown] - values) < DIFFERENCE_STEP * sizes
    if stuck := [
        name
        for name, flag in zip(fit.estimates, on_bound, strict=True)
        if flag and name not in fit.unidentifiable
    ]:
        warn(f"The fit of {listing(stuck)} rests on a bound, so the standard errors do not hold.")
