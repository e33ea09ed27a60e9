"""The paper's six demand response programmes."""

from dataclasses import dataclass

import pandas as pd

from ocp import models
from ocp.models import EmergencyIncentive, InterruptibleService
from ocp.studies.household import assumed, published

TITLES = {
    "fixed": "Fixed",
    "tou": "Time of use",
    "cpp": "Critical peak",
    "rtp": "Real time",
    "emergency": "Emergency",
    "interruptible": "Interruptible",
}


@dataclass(frozen=True)
class Programme:
    tariff: models.Tariff
    incentives: list[EmergencyIncentive | InterruptibleService]


def tariff_of(name: str, real_time: pd.Series) -> models.Tariff:
    """Each names the paper's periods, so that every bill is itemised alike. Exports earn the same price."""
    prices = [real_time] * 4 if name == "rtp" else published.PRICES.get(name, published.PRICES["fixed"])
    periods = zip(published.PERIODS.items(), prices, strict=True)
    return models.Tariff(
        [models.Period(price, hours=hours, name=period) for (period, hours), price in periods]
    )


def build_programme(name: str, real_time: pd.Series, baseline_kw: pd.Series) -> Programme:
    """The incentive programmes come on top of the fixed price."""
    incentives: list[EmergencyIncentive | InterruptibleService] = []
    if name == "emergency":
        incentives.append(
            EmergencyIncentive(
                incentive_per_kwh=published.INCENTIVE_PER_KWH,
                baseline_kw=baseline_kw,
                hours=published.PERIODS["critical"],
            )
        )
    if name == "interruptible":
        incentives += [
            InterruptibleService(
                contract_share=share,
                incentive_per_kwh=published.INCENTIVE_PER_KWH,
                penalty_per_kwh=assumed.PENALTY_PER_KWH,
                baseline_kw=baseline_kw,
                hours=assumed.CALLED_HOURS[period],
            )
            for period, share in published.CURTAILED_SHARE.items()
        ]
    return Programme(tariff_of(name, real_time), incentives)
