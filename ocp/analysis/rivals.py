"""Sets up each of our methods on the same steps."""

from ocp.errors import ModelError
from ocp.methods import (
    DynamicProgramming,
    Genetic,
    Method,
    MixedInteger,
    Radau,
    RadauOnSteps,
    Shooting,
    Steps,
    read_steps,
    step_edges,
)
from ocp.statement import Formulation, Scenario

USUAL_STEPS = 96
ON_OFF_STEPS = 288  # a band is hard to hold by switching on longer steps
SHOT_STEPS = 24  # each costs a simulation in every iteration
POINT_BY_POINT = "It calls an FMU point by point, which takes many minutes. To run it, list it in `methods`."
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
    edges: int | list[float]
    if scenario.horizon.free:
        if not isinstance(steps, int | None):
            raise ModelError("On a free horizon, `steps` must be a count.")
        edges = steps or usual
    else:
        edges = list(step_edges(steps, usual, formulation, scenario))
    methods: dict[str, Method | None] = {
        "Radau": RadauOnSteps(edges) if isinstance(edges, list) else Radau(edges, controls="constant"),
        "MixedInteger": MixedInteger(edges, time_limit=None),
        "DynamicProgramming": DynamicProgramming(edges),
        "Genetic": Genetic(edges),
    }
    left_out = {"Shooting": ONLY_HIDDEN}
    if dae.is_stepped:
        if isinstance(steps, list):
            raise ModelError(
                "A Co-Simulation FMU is solved by Shooting, so `steps` must be a count or a duration."
            )
        count = len(edges) - 1 if steps and isinstance(edges, list) else SHOT_STEPS
        return methods | {"Shooting": Shooting(count)}, {}
    if dae.externals:
        left_out |= dict.fromkeys(["DynamicProgramming", "Genetic"], POINT_BY_POINT)
    return {name: method for name, method in methods.items() if name not in left_out}, left_out
