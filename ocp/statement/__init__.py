"""What the user said, as data. May import: errors, support, signals, symbolic."""

from ocp.statement.dae import Dae
from ocp.statement.declarations import Relation, Variable
from ocp.statement.external import (
    HEARD,
    Beginning,
    Binding,
    Call,
    ContinuousRun,
    Event,
    External,
    ExternalRun,
    Finding,
    Purpose,
    SteppedRun,
    View,
)
from ocp.statement.external_wiring import Wired
from ocp.statement.formulation import (
    HIGHER_PEAK,
    Constraint,
    Formulation,
    Functional,
    Functionals,
    by_name,
    varies,
)
from ocp.statement.linearization import Linearization
from ocp.statement.model import NO_BOUND, Model, declarations_of, timetable
from ocp.statement.scenario import ByName, Inputs, Scenario, Signals, named, read_inputs
from ocp.statement.specification import Specification
from ocp.statement.switching import Setpoints, Switching
