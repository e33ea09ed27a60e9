"""A problem cut into steps with held controls, as dynamic programming, MILP and the GA all read it."""
