"""Time, and functions of time. May import: errors, support."""

from ocp.signals.approximation import Sampled, approximate
from ocp.signals.horizon import ClockTime, Horizon, HorizonLike, resolution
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
from ocp.signals.provenance import MARK, SAMPLING, mark_of
from ocp.signals.series import Signal, held, interpolated, is_held, read_samples, read_signal, read_signals
from ocp.signals.times import (
    DAY,
    HOUR,
    SECONDS_IN,
    Duration,
    Span,
    Time,
    as_duration,
    as_time_of_day,
    is_several,
    length_of,
    read_time,
    read_timestamp,
)
from ocp.signals.wall_clock import WallClock
from ocp.signals.windows import When, number_spans, read_part, read_window
