"""The one simulator, and the reading of its runs.

May import: errors, support, signals, symbolic, statement.
"""

from ocp.simulation.external.binding import bound, declared_views, examined_views
from ocp.simulation.initialization import determined_starts, initial_point
from ocp.simulation.running import Simulation, integrate, replay, run_controlled, start_point
from ocp.simulation.trajectory import Trajectory, masked
