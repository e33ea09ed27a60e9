"""Time, and functions of time. May import: errors, support."""

from ocp.signals.approximation import approximate
from ocp.signals.horizon import ClockTime, Horizon, length_of, resolution
from ocp.signals.piecewise import (
    Piecewise,
    chebyshev_sum,
    fitting_matrix,
    inner_fractions,
    integration_matrix,
    lobatto,
    locate,
    merge_times,
    spread_over,
    sum_between,
)
from ocp.signals.series import SAMPLING, held, interpolated, is_held, read_samples, read_signal, read_signals
