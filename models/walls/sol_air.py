"""Sun and outdoor air as one temperature."""

from __future__ import annotations

from typing import Any

import casadi as ca
import pandas as pd

from ocp.errors import DataError, ModelError
from ocp.models.component import quantity
from ocp.signals import held, interpolated, is_held
from ocp.simulation import Values
from ocp.support.checks import spellchecked
from ocp.symbolic import Expression


@spellchecked
def sol_air_temperature(
    outdoor_c: Expression | pd.Series,
    irradiance_w_m2: Expression | pd.Series,
    *,
    absorptance: Expression | pd.Series,
    film_w_per_m2_k: Expression | pd.Series = 25.0,
    longwave_loss_w_m2: Expression | pd.Series = 0.0,
) -> Values:
    """The air temperature in °C that would heat a surface as the air, the sun and the sky do together.

    It is `outdoor_c + (absorptance * irradiance_w_m2 - longwave_loss_w_m2) / film_w_per_m2_k`, with the
    irradiance on the surface's plane, the net loss to the sky, and the wall's own outside film.

    Each argument is a number, an expression or a series; series share one index. If any is held, so is the
    result. An interpolated one then counts with its mean over each interval, so the last row is left out.
    """
    given: dict[str, tuple[Any, dict[str, float]]] = {
        "outdoor_c": (outdoor_c, {}),
        "irradiance_w_m2": (irradiance_w_m2, {}),
        "absorptance": (absorptance, {"least": 0, "most": 1}),
        "film_w_per_m2_k": (film_w_per_m2_k, {"above": 0}),
        "longwave_loss_w_m2": (longwave_loss_w_m2, {}),
    }
    series = {name: value for name, (value, _) in given.items() if isinstance(value, pd.Series)}
    if series and any(isinstance(value, ca.SX) for value, _ in given.values()):
        raise ModelError(
            f"{next(iter(series))} is a series and another argument an expression. "
            "Pass the series through an input: m.input(name)."
        )
    indices = [value.index for value in series.values()]
    if not all(index.equals(indices[0]) for index in indices):
        raise DataError(
            f"The series {' and '.join(series)} have different times. Give them one index, "
            "or pass each through an input: m.input(name)."
        )
    kinds = {is_held(value) for value in series.values()}

    def checked(name: str) -> Any:
        value, limits = given[name]
        if name not in series:
            return quantity(value, name, **limits)
        for extreme in value.dropna().agg(["min", "max"]).dropna():  # a gap stays a gap
            quantity(extreme, f"Each value of {name}", **limits)
        return (value + value.shift(-1)) / 2 if len(kinds) > 1 and not is_held(value) else value

    outdoor, irradiance, absorbed, film, loss = map(checked, given)
    result = outdoor + (absorbed * irradiance - loss) / film
    if not series:
        return result
    result = pd.Series(result.to_numpy(), indices[0], name="sol_air_c")
    last = result.index[-3:]
    # After an uneven step the last row stays, as a gap, to mark where the interval before it ends.
    if len(kinds) > 1 and len(last) == 3 and last[2] - last[1] == last[1] - last[0]:
        result = result.iloc[:-1]
    return held(result) if True in kinds else interpolated(result)
