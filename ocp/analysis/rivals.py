"""Sets up each of our methods on the same steps."""

from ocp.errors import ModelError
from ocp.methods import (
    DynamicProgramming,
    Genetic,
    Method,
    MixedInteger,
    Radau,
    Shooting,
    Steps,
    read_steps,
    step_edges,
)
from ocp.statement import Formulation, Scenario

USUAL_STEPS = 96
ON_OFF_STEPS = 288  # a band is hard to hold by switching on longer steps
SHOT_STEPS = 24  # each costs a simulation in every iteration
ONLY_HIDDEN = (
    "It is meant for Co-Simulation FMUs, and is far slower on equations. To run it, list it in `methods`."
)


def rivals(
    formulation: Formulation, scenario: Scenario, steps: Steps | None
) -> tuple[dict[str, Method | None], dict[str, str]]:
    """The methods by name, and why any is left out. Those that cannot take the problem will say so."""
    dae = formulation.dae
    steps = read_steps(steps)
    usual = ON_OFF_STEPS if dae.switching and len(dae.switching) == len(dae.u) else USUAL_STEPS
    if scenario.horizon.free:
        if not isinstance(steps, int | None):
            raise ModelError("On a free horizon, `steps` must be a count.")
        edges: int | list[float] = steps or usual
    else:
        edges = list(step_edges(steps, usual, formulation, scenario))
    methods: dict[str, Method | None] = {
        "Radau": Radau(edges, controls="constant"),
        "MixedInteger": MixedInteger(edges, time_limit=None),
        "DynamicProgramming": DynamicProgramming(edges),
        "Genetic": Genetic(edges),
    }
    if not dae.is_stepped:
        return methods, {"Shooting": ONLY_HIDDEN}
    count = SHOT_STEPS if steps is None or not isinstance(edges, list) else len(edges) - 1
    return methods | {"Shooting": Shooting(count)}, {}
