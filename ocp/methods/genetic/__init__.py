"""A genetic algorithm on pymoo, with operators for schedules."""

from ocp.methods.genetic.method import Genetic

__all__ = ["Genetic"]
