"""The authors' assumed prices."""

import pandas as pd

from ocp.studies.district import published
from ocp.studies.prices import Prices

AUTHORS = "the first author's (github.com/mbonvini/Optimization)"


def assumed_prices() -> Prices:
    """The paper's daily curve, to be interpolated."""
    days = range(published.HOURS // 24 + 1)
    factors = {
        3600.0 * (24 * day + hour): factor for day in days for hour, factor in published.PRICE_FACTORS.items()
    }
    return Prices(published.BASE_PRICE * pd.Series(factors), f"assumed daily curve, {AUTHORS}", "$", True)
