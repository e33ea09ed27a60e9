"""A household's appliances, its connection to the grid, and the incentives that it may be offered."""
