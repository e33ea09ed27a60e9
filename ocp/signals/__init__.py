"""Time, and functions of time. May import: errors, support."""

from ocp.signals.approximation import approximate
from ocp.signals.horizon import (
    ClockTime,
    Duration,
    Horizon,
    HorizonLike,
    Span,
    Time,
    is_several,
    length_of,
    resolution,
)
from ocp.signals.piecewise import (
    Piecewise,
    chebyshev_sum,
    fitting_matrix,
    inner_fractions,
    integration_matrix,
    lobatto,
    locate,
    merge_times,
    sides_of,
    spread_over,
    sum_between,
)
from ocp.signals.series import (
    SAMPLING,
    Signal,
    held,
    interpolated,
    is_held,
    read_samples,
    read_signal,
    read_signals,
)
