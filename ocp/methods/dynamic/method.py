"""The options of dynamic programming, and the order of its passes."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from ocp.errors import InfeasibleError, ModelError, SolveError
from ocp.methods.dynamic.grid import Sizes, read_grid
from ocp.methods.dynamic.passes import Passes
from ocp.methods.dynamic.roundings import wanted_counts
from ocp.methods.stepping.method import USUAL_STEPS, Found, Search, SteppedMethod, coarse_controls
from ocp.methods.stepping.stages import Stages
from ocp.methods.stepping.terms import Terms
from ocp.methods.steps import Steps
from ocp.solvers import read_time_limit
from ocp.statement import Formulation
from ocp.support.checks import Array, Numbers, spellchecked, whole_number

ON_OFF_STEPS = 1440
USUAL_PASSES = 40
FINER = "If a control's values lie too far apart, narrow its bounds or give a finer `grid`."
FEW_SAMPLES = 8  # that a plan must remember
MOST_SAMPLES = 60


class DynamicProgramming(SteppedMethod):
    """Dynamic programming, for linear or nonlinear problems with a few states.

    A backward pass on a `grid` finds the cost still to come, which gives `solution.policy`. A forward pass
    then follows about `paths` plans on their exact states, so the one it returns is feasible. A peak
    is found by a search over its cap. Further passes refine the grids around the best plan, up to `passes` in
    all: by default 40, or 1 if a `grid` is given, and always 1 under MPC. After `time_limit` seconds it
    returns its best plan with a warning, or raises if it has none.

    `steps` is a count, a duration such as "15min" or a list of boundaries; controls are held over each.
    `grid` is the count of values for each state and continuous control, or a dictionary from their names
    to counts or to lists of values. `scheme="euler"` takes one Euler step in place of the model's own
    motion, as discrete-time studies do; only `verify()` then shows what the model would do.
    """

    @spellchecked
    def __init__(
        self,
        steps: Steps | None = None,
        *,
        grid: int | Mapping[Any, int | Numbers] | None = None,
        paths: int | None = None,
        passes: int | None = None,
        time_limit: float | None = None,
        scheme: str = "exact",
    ) -> None:
        super().__init__(steps, scheme, grid=grid, paths=paths, passes=passes)
        self._time_limit = read_time_limit(time_limit)
        usual = USUAL_PASSES if grid is None else 1
        self._passes = usual if passes is None else whole_number(passes, "`passes`", 1, 10**6)
        self._grid = read_grid(grid)
        self._paths = None if paths is None else whole_number(paths, "`paths`", 1, 10**7)

    def _usual_steps(self, formulation: Formulation) -> int:
        dae = formulation.dae
        return ON_OFF_STEPS if dae.switching and len(dae.switching) == len(dae.u) else USUAL_STEPS

    def _check_reach(self, terms: Terms) -> None:
        terms.formulation.refuse_setpoints("DynamicProgramming")
        if len(terms.samples) > MOST_SAMPLES:
            raise ModelError(_remembering(terms))
        sizes = Sizes(self._grid, terms.dae, terms.symbols.carried)
        sizes.check_memory(1, self._paths or 1, len(terms.watched))

    def _search(self, search: Search) -> Found:
        stages = search.stages
        wanted = wanted_counts(stages.terms.formulation, stages.scenario)
        sizes = Sizes(self._grid, stages.dae, stages.terms.symbols.carried, wanted)
        further = self._passes - 1 if search.recent is None else 0  # a controller's windows get one pass
        whole = cache(partial(Passes, search, sizes, self._paths))
        passes = None
        if further and self._grid is None and (thinned := sizes.thinned()):
            with contextlib.suppress(InfeasibleError):
                passes = Passes(search, thinned, self._paths)
        try:
            passes = passes or whole()
        except InfeasibleError as error:
            if len(stages.dae.switching) < len(stages.dae.u):
                error.args = (f"{error} {FINER}", *error.args[1:])
            raise
        caveats = self._caveats(stages, sizes, wanted, passes.best.controls)
        try:
            passes.refine(further)
        except SolveError as error:
            if error.reason != "time limit":
                raise
            caveats.append("DynamicProgramming reached its time limit before its last pass.")
        best = passes.best
        policy = cache(lambda: whole().policy(best if passes.count > 1 and further else None))
        return Found(
            best.start, best.controls, passes.count, best.total, None, " ".join(filter(None, caveats)), policy
        )

    def _caveats(self, stages: Stages, sizes: Sizes, wanted: Mapping[int, int], controls: Array) -> list[str]:
        found = [coarse_controls(stages, controls, sizes.counted)]
        if len(stages.terms.samples) > FEW_SAMPLES:
            found.insert(0, f"{_remembering(stages.terms)} This plan may be far from the best.")
        for index, count in wanted.items():
            if self._grid is None and 2 * sizes.count(index) < count:
                name = stages.dae.names[index]
                found.append(
                    f"The grid misses some rounded values of {name!r}. Give grid={{{name!r}: {count}}}."
                )
        return found


def _remembering(terms: Terms) -> str:
    return (
        f"Dynamic programming would have to remember {len(terms.samples)} values of at() that are compared "
        "with each other, which is too many. To count starts, use p.starts(on); otherwise use another method."
    )
