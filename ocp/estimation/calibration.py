"""Fits a model's free parameters and starts to measured series."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from ocp.errors import ModelError, warn
from ocp.estimation.measurements import Measured, checked_series, read_measured, span
from ocp.methods import Method, Radau
from ocp.problem import Problem, specification_of
from ocp.results import Solution
from ocp.signals import HorizonLike, locate, merge_times
from ocp.simulation import Trajectory, determined_starts, integrate, start_point
from ocp.statement import Dae, Functionals, Inputs, Model, Scenario, named
from ocp.support.checks import Array, listing, number, spellchecked
from ocp.support.interrupts import heeding_ctrl_c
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
        lines = []
        for name, value in self.estimates.items():
            doubt = "  not identifiable" if name in self.unidentifiable else ""
            lines.append(f"{name:<{width}}  {value:12.6g} +- {self.standard_errors[name]:<9.2g}{doubt}")
        for name, rmse in self.rmse.items():
            lines.append(f"RMSE of {name}: {rmse:.4g} over {len(self.residuals[name])} samples")
        return "\n".join(line.rstrip() for line in lines)

    __repr__ = __str__


@spellchecked
@heeding_ctrl_c()
def calibrate(
    model: Model,
    measurements: Mapping[str, pd.Series] | pd.DataFrame,
    inputs: Inputs | None = None,
    *,
    horizon: HorizonLike | None = None,
    noise: Mapping[str, float] | None = None,
    method: Method | None = None,
) -> Calibration:
    """Fit the parameters declared `free`, and the states without a `start`, by least squares.

    `measurements` maps names of variables or outputs to series, in which NaN is a gap. One marked with
    `ocp.held` is of means over its intervals. `inputs` is as for
    `Problem`. The horizon is by default the span of the measurements. `noise` gives each series' standard
    deviation in its own units; only their ratios count, and the default weighs all alike.

    Warns if the data cannot determine something.
    """
    series = checked_series(measurements)
    weights = _weights(named(noise, "noise"), list(series))
    problem = Problem(model, span(series) if horizon is None else horizon, inputs)
    dae = Dae(model)
    if dae.u.size:
        raise ModelError(
            f"A calibration must know the control {listing(dae.names[index] for index in dae.u)}. Make it an "
            f'input, as in model.connect({dae.names[dae.u[0]]!r}, model.input("measured")).'
        )
    scenario = specification_of(problem).scenario(dae)
    if horizon is None:
        _check_start(scenario, series, named(inputs, "inputs"))
    stepping = [index for index, signal in scenario.signals.items() if signal.jumps.size]
    stepping += [dae.time] if scenario.step_times.size else []
    knots = np.append(scenario.knots, scenario.step_times)
    measured = {}
    misfits = []
    for name in series:
        expr = scalar(model[name], f"Measured {name!r}")
        steps = bool(np.isin(dae.sources(dae.reduce(expr)), stepping).any())
        data = measured[name] = read_measured(name, series[name], scenario.horizon, steps, knots)
        samples = specification_of(problem).functionals.create_at_times(expr, data.times)
        modelled = ca.mtimes(ca.DM(data.weights), samples)
        misfits.append(weights[name] * (modelled - data.values))
    problem.minimize(ca.sumsqr(stack(misfits)))
    solution = problem.solve(method or (None if dae.is_stepped else Radau(tolerance=FIT_TOLERANCE)))

    plan = solution.trajectory
    unknown, names = _unknowns(plan)
    residuals = {}
    for name, data in measured.items():
        stamps = scenario.horizon.index(data.stamps)
        residuals[name] = pd.Series(data.values - _modelled(plan, name, data), stamps, name=name)
    estimates = plan.table[0, unknown]
    scale = plan.scale[unknown]
    smallest = np.where(np.isin(unknown, dae.x), scale, 1e-3 * np.minimum(scale, dae.default_scale[unknown]))
    sizes = np.maximum(np.abs(estimates) * np.isin(unknown, dae.p), smallest)
    slopes = _slopes(plan, unknown, sizes, measured, weights)
    misses = np.concatenate([weights[name] * r for name, r in residuals.items()])
    errors = sizes * _standard_errors(slopes, misses)
    vague = np.isinf(errors) | ((errors > np.abs(estimates)) & np.isin(unknown, plan.dae.p))
    fit = Calibration(
        estimates=dict(zip(names, estimates.tolist(), strict=True)),
        standard_errors=dict(zip(names, errors.tolist(), strict=True)),
        unidentifiable=[name for name, flag in zip(names, vague, strict=True) if flag],
        rmse={name: float(np.sqrt((series**2).mean())) for name, series in residuals.items()},
        residuals=residuals,
        solution=solution,
    )
    floor = INVISIBLE * np.linalg.norm(np.concatenate([weights[n] * d.values for n, d in measured.items()]))
    _warn_of_doubts(fit, unknown, sizes, _could_be_better(slopes, misses, floor))
    for name, data in measured.items():
        _warn_of_rough_means(fit, name, data)
    return fit


def _weights(noise: Mapping[str, float], names: list[str]) -> dict[str, float]:
    if noise and set(noise) != set(names):
        raise ModelError(f"`noise` must name each measured series, {listing(names)}; got {listing(noise)}.")
    return {name: 1 / number(noise.get(name, 1.0), f"The noise of {name!r}", above=0) for name in names}


def _check_start(scenario: Scenario, series: Mapping[str, pd.Series], inputs: Mapping[Any, Any]) -> None:
    """A declared start may be meant for time 0, or for the first sample."""
    horizon = scenario.horizon
    has_start = not np.isnan(scenario.values[scenario.dae.x]).all()
    first = min(own.index.min() for own in series.values())
    if has_start and isinstance(first, pd.Timedelta) and first > pd.Timedelta(0):
        raise ModelError(
            f"The measurements begin after {first}, so it is unclear when the model's start values hold. "
            f"Pass horizon=(0, {horizon.end:.15g}), or subtract that from each index."
        )
    firsts = [value.index[0] for value in inputs.values() if isinstance(value, pd.Series)]
    with_inputs = any(time == horizon.start for time in firsts)
    if has_start and horizon.start != 0 and not with_inputs:
        raise ModelError(
            f"The measurements begin at {horizon.describe(horizon.start)}, "
            "so it is unclear when the model's start "
            f"values hold. Pass horizon=(0, {horizon.end:.15g}) or horizon=({horizon.start:.15g}, "
            f"{horizon.end:.15g})."
        )


def _unknowns(plan: Trajectory) -> tuple[Array, list[str]]:
    """The free parameters, and the starts that no initial equation ties to them."""
    dae = plan.dae
    starts = np.setdiff1d(dae.x[np.isnan(plan.scenario.values[dae.x])], determined_starts(plan.scenario))
    free = np.setdiff1d(dae.free, dae.remembered)
    if not free.size + starts.size:
        raise ModelError(
            "There is nothing to fit. Declare a parameter with free=True, or a state without a start."
        )
    names = [dae.names[index] for index in free] + [f"{dae.names[index]}.start" for index in starts]
    return np.concatenate([free, starts]), names


def _modelled(run: Trajectory, name: str, data: Measured) -> Array:
    expr = run.reduce(name)
    return data.weights @ run.at(expr, data.times)[:, 0]


def _slopes(
    plan: Trajectory, unknown: Array, sizes: Array, measured: dict[str, Measured], weights: dict[str, float]
) -> Array:
    """How the weighted samples respond to each unknown's moving by its size, by central differences."""
    dae = plan.dae
    fitted = plan.scenario.values.copy()
    fitted[unknown] = plan.table[0, unknown]

    def response(index: int, value: float) -> Array:
        scenario = replace(plan.scenario, values=np.where(np.arange(dae.size) == index, value, fitted))
        point = start_point(scenario, scenario.signals, guess=plan.table[0])
        run = integrate(scenario, scenario.signals, point, plan.scale, Functionals(), "trial")
        return np.concatenate([weights[name] * _modelled(run, name, data) for name, data in measured.items()])

    columns = []
    for index, size in zip(unknown.tolist(), sizes, strict=True):
        either_side = fitted[index] + DIFFERENCE_STEP * size * np.array([-1, 1])
        low, high = np.clip(either_side, dae.lower[index], dae.upper[index])
        columns.append((response(index, high) - response(index, low)) * size / ((high - low) or 1.0))
    return np.column_stack(columns)


def _column_lengths(slopes: Array) -> Array:
    """Infinite for an unknown without effect, so that dividing by them drops its column."""
    lengths = np.linalg.norm(slopes, axis=0)
    return np.where(lengths > 1e-2 * INVISIBLE * lengths.max(), lengths, np.inf)


def _standard_errors(slopes: Array, residuals: Array) -> Array:
    """The roots of the diagonal of s² (JᵀJ)⁻¹; infinite for what lies along a direction without effect."""
    count, unknowns = slopes.shape
    lengths = _column_lengths(slopes)
    padded = np.vstack([slopes / lengths, np.zeros((max(unknowns - count, 0), unknowns))])
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)
    seen = strengths > INVISIBLE * strengths[0]
    if count <= seen.sum():
        return np.full(unknowns, np.inf)
    variance = residuals @ residuals / (count - seen.sum())
    errors = np.sqrt(variance * ((directions[seen] / strengths[seen, None]) ** 2).sum(axis=0)) / lengths
    return np.where(np.linalg.norm(directions[~seen], axis=0) > 1e-2, np.inf, errors)


def _could_be_better(slopes: Array, residuals: Array, floor: float) -> bool:
    """Whether a Gauss-Newton step would go further than a standard error, and than the `floor` of noise."""
    seen = slopes / _column_lengths(slopes)
    gained = seen @ np.linalg.lstsq(seen, residuals, rcond=INVISIBLE)[0]
    return bool(np.linalg.norm(gained) > max(np.sqrt(np.mean(residuals**2)), floor))


def _warn_of_rough_means(fit: Calibration, name: str, data: Measured) -> None:
    if data.ends is None:
        return
    horizon = fit.solution.trajectory.horizon
    edges = merge_times(horizon.start, horizon.end, data.stamps, data.ends)
    true = fit.solution.trajectory.means(name, edges)[locate(edges, (data.stamps + data.ends) / 2)[0]]
    error = np.sqrt(np.mean((data.values - fit.residuals[name].to_numpy() - true) ** 2))
    if error > max(0.2 * fit.rmse[name], INVISIBLE * np.abs(data.values).max()):
        warn(
            f"{name!r} moves too fast within the measured intervals: the means that were fitted are off by "
            f"about {error:.2g}. Give an input with more samples, since these divide the intervals."
        )


def _warn_of_doubts(fit: Calibration, unknown: Array, sizes: Array, could_be_better: bool) -> None:
    dae = fit.solution.trajectory.dae
    values = np.array(list(fit.estimates.values()))
    if fit.unidentifiable:
        warn(
            f"The data cannot identify {listing(fit.unidentifiable)}: other values fit about as well. "
            "Fix one of them, measure another variable, or use data with more variation."
        )
    on_bound = np.minimum(values - dae.lower[unknown], dae.upper[unknown] - values) < DIFFERENCE_STEP * sizes
    bounded = itertools.compress(fit.estimates, on_bound)
    if stuck := [name for name in bounded if name not in fit.unidentifiable]:
        warn(f"The fit of {listing(stuck)} rests on a bound, so the standard errors do not hold.")
    elif could_be_better and not on_bound.any():
        warn(
            "Other values nearby fit the data better. A min or max of a state or an output may be in the "
            "way: remove those that the measurements break."
        )
