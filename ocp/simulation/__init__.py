"""The one simulator, and the reading of its runs.

May import: errors, support, signals, symbolic, statement.
"""

from ocp.simulation.control_loop import Controller
from ocp.simulation.external.binding import bound, declared_views, examined_views
from ocp.simulation.initialization import determined_starts, initial_point
from ocp.simulation.marching import check_run
from ocp.simulation.result import Result, Values, labelled
from ocp.simulation.run import Run, Simulation
from ocp.simulation.running import integrate, run_controlled, start_point
from ocp.simulation.trajectory import Trajectory, masked
