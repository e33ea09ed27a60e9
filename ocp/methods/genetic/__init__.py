"""A genetic algorithm on pymoo, with operators for schedules."""
