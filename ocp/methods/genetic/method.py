"""The options of the genetic algorithm, and its loop of generations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ocp.errors import Conflict, InfeasibleError, ModelError
from ocp.methods.genetic.population import Population
from ocp.methods.genetic.projection import Projected
from ocp.methods.stepping.method import Found, Search, SteppedMethod, coarse_controls
from ocp.methods.stepping.stages import Stages
from ocp.methods.stepping.terms import Terms
from ocp.methods.steps import Steps
from ocp.solvers import read_time_limit
from ocp.support.checks import Array, choice, listing, spellchecked, whole_number

MOST_GENES = 20_000_000
FORESIGHT = 4  # steps, beyond the longest dwell time
LOST = 1e30
USUAL_GENERATIONS = 50
CONTINUOUS_GENERATIONS = 80


class Genetic(SteppedMethod):
    """A genetic algorithm, for on/off and bounded continuous controls in any model.

    It proves nothing about its answer, but the same `seed` gives the same plan. `steps` and `scheme` are as
    for `DynamicProgramming`. The `first_population` is "stratified", which favours the steps in which a
    control is cheap, or "random". Continuous controls change between few knots, which are then refined.
    A plan given to `p.guess` joins the first population. It ends after so many `generations`, by default 50,
    or 80 if all controls are continuous; or else after `time_limit` seconds, with a warning.
    """

    @spellchecked
    def __init__(
        self,
        steps: Steps | None = None,
        *,
        seed: int = 0,
        population: int = 200,
        generations: int | None = None,
        first_population: str = "stratified",
        time_limit: float | None = None,
        scheme: str = "exact",
    ) -> None:
        super().__init__(steps, scheme, seed=seed)
        self._seed = whole_number(seed, "`seed`", 0, 2**32 - 1)
        self._count = whole_number(population, "`population`", 4, 10**6)
        self._generations = (
            None if generations is None else whole_number(generations, "`generations`", 1, 10**9)
        )
        choice(first_population, "`first_population`", ("stratified", "random"))
        self._stratified = first_population == "stratified"
        self._time_limit = read_time_limit(time_limit)

    def _check_reach(self, terms: Terms) -> None:
        dae = terms.dae
        if not dae.u.size:
            raise ModelError("Genetic needs a control to choose.")
        if free := [dae.names[index] for index in terms.symbols.carried[~terms.known_start]]:
            raise ModelError(
                f"Genetic chooses controls only, so {listing(free)} needs a fixed start or value."
            )
        for index in dae.u[np.isinf(dae.upper - dae.lower)[dae.u]]:
            raise ModelError(f"Genetic needs a constant min and max for the control {dae.names[index]!r}.")
        for index in terms.formulation.setpoints:
            if index in dae.switching and dae.switching[index].has_memory:
                raise ModelError(
                    f"Genetic cannot join set-points and rules on switching for {dae.names[index]!r}."
                )

    def _search(self, search: Search) -> Found:
        # Imported here, since pymoo takes long to load.
        from pymoo.algorithms.soo.nonconvex.ga import GA
        from pymoo.config import Config
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination
        from pymoo.problems.static import StaticProblem

        from ocp.methods.genetic.knots import BlendCrossover, KnotMutation, Knots
        from ocp.methods.genetic.operators import SpanCrossover, SpanMutation, first_genes

        stages, guess, effort, _, keep = search
        Config.warnings["not_compiled"] = False
        if self._count * guess.size > MOST_GENES:
            raise ModelError(
                f"That population has {self._count * guess.size:,} genes, and the limit is {MOST_GENES:,}. "
                "Use fewer steps or individuals."
            )
        rng = np.random.default_rng(self._seed)
        is_continuous = not (stages.dae.switching or stages.terms.formulation.setpoints)
        generations = self._generations or (CONTINUOUS_GENERATIONS if is_continuous else USUAL_GENERATIONS)
        population = (Projected if is_continuous else Population)(stages, self._count)
        knots = Knots(stages)
        prices = population.prices() * self._stratified
        operators: dict[str, object]
        if is_continuous:
            genes = knots.first_genes(population, prices, self._count, rng)
            operators = {
                "crossover": BlendCrossover(population, knots, rng),
                "mutation": KnotMutation(population, knots, prices, rng),
            }
        else:
            reach = FORESIGHT + 2 * stages.longest_dwell
            genes = first_genes(population, prices, self._count, reach, rng)
            operators = {
                "crossover": SpanCrossover(guess.shape[1], rng),
                "mutation": SpanMutation(population, reach, rng),
            }
        if not np.isnan(guess).all():
            whole = np.where(population.is_whole, np.round(guess), guess)
            given = np.clip(whole, population.lower, population.upper).ravel()
            genes[0] = np.append(np.where(np.isnan(given), genes[0, :-1], given), 0)
        problem = Problem(n_var=genes.shape[1], n_obj=1, n_ieq_constr=1)
        algorithm = GA(self._count, sampling=genes, eliminate_duplicates=False, **operators)
        algorithm.setup(problem, termination=NoTermination(), seed=self._seed)
        for generation in range(1, generations + 1):
            knots.advance(max(generation / generations, effort.elapsed / effort.time_limit))
            offspring = algorithm.ask()
            genes = offspring.get("X")
            plans, totals, misses = population.score(genes[:, :-1].reshape(-1, *guess.shape), genes[:, -1])
            repaired = np.column_stack([plans.reshape(len(genes), -1), genes[:, -1]])
            offspring.set("X", genes if is_continuous else repaired, "plan", repaired, "misses", misses.T)
            missed = np.where(np.isfinite(totals + misses.sum(axis=0)), misses.sum(axis=0), LOST)
            scores = StaticProblem(problem, F=np.nan_to_num(totals, nan=LOST)[:, None], G=missed[:, None])
            algorithm.evaluator.eval(scores, offspring)
            algorithm.tell(infills=offspring)
            best = min(algorithm.pop, key=lambda individual: (individual.G[0], individual.F[0]))
            found = Found(stages.start, best.get("plan")[:-1].reshape(guess.shape), generation, best.F[0])
            if best.G[0] < LOST:
                keep(found)
            if effort.stop_reason and generation < generations:
                done = f"{generation} of {generations} generations"
                found = replace(found, caveat=f"Genetic reached its time limit after {done}.")
                break
        if best.G[0] > 0:
            raise _failure(stages, best.get("misses"), generation)
        coarse = coarse_controls(stages, found.controls, stages.dae.u)
        return replace(found, caveat=f"{found.caveat} {coarse}".strip())


def _failure(stages: Stages, misses: Array, generations: int) -> InfeasibleError:
    terms = stages.terms
    sizes = np.append(stages.sizes[: len(terms.limits)], stages.closing_sizes)
    conflicts = {
        row.constraint.name: Conflict(row.constraint.name, float(miss * size), None)
        for row, miss, size in zip(terms.limits + terms.closing, misses, sizes, strict=True)
        if row.constraint and miss > 0
    }
    cause = "The model or the cost is NaN or infinite."
    if conflicts:
        cause = f"The closest misses {listing(conflicts)}."
    return InfeasibleError(
        f"No plan that meets all constraints was found in {generations} generations. {cause} One may still "
        "exist: try more generations, shorter steps or another method. Make an equality soft.",
        list(conflicts.values()),
    )
