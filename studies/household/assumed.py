"""What the paper shows only in figures, or not at all."""

import numpy as np
import pandas as pd

from ocp.studies.household import published

# The mean is calibrated, so that the heater runs the paper's 6.5 h with plain mortar.
OUTDOOR_MEAN_C, OUTDOOR_SWING_K = 10.5, 4.0
NOON_SUN_W_M2, ABSORPTANCE = 500.0, 0.6
AIR_KG_PER_M3 = 1.2
LATENT_J_PER_KG, MELTING_RANGE_K, SENSIBLE_J_PER_KG_K = 130e3, 3.0, 1000.0
RELAY_K = 0.25  # on either side of the set-point
COMFORT_C = (19.0, 23.0)

# Calibrated, so that the base case draws the 7.9, 5.3, 6.8 and 13.5 kWh that Tables 6 and 7 imply.
CRITICAL_LOAD_KW = {"valley": 0.107, "off_peak": 0.769, "peak": 0.297, "critical": 0.902}
CONNECTION_KW = 10.35
# Each hour's price relative to the others: a night valley, a morning and an evening peak.
PRICE_SHAPE = (
    *(38, 31, 25, 22, 20, 22, 30, 43, 50, 56, 58, 56),
    *(55, 53, 50, 48, 49, 55, 66, 72, 73, 68, 56, 46),
)
CALLED_HOURS = {"peak": (11, 12), "critical": (21, 22)}
PENALTY_PER_KWH = published.FIXED_PRICE


def weather() -> tuple[pd.Series, pd.Series]:
    """Outdoor °C and W/m² on a south wall, by seconds, for equal clear winter days."""
    hours = np.arange(24 * published.DAYS + 1)
    outdoor = OUTDOOR_MEAN_C - OUTDOOR_SWING_K * np.cos((hours - 3) * np.pi / 12)
    sun = NOON_SUN_W_M2 * np.maximum(1 - 1.3 * (1 + np.cos(hours * np.pi / 12)), 0)
    return pd.Series(outdoor, 3600.0 * hours), pd.Series(sun, 3600.0 * hours)


def critical_load_kw() -> pd.Series:
    """By seconds from midnight."""
    starts = {3600.0 * low: name for name, spans in published.PERIODS.items() for low, _ in spans}
    return pd.Series(starts).map(CRITICAL_LOAD_KW).sort_index()


def prices() -> pd.Series:
    """By seconds from midnight. As in the paper, their mean is the fixed price."""
    shape = np.array(PRICE_SHAPE)
    return pd.Series(published.FIXED_PRICE * shape / shape.mean(), 3600.0 * np.arange(24))
