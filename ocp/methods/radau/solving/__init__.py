"""One program on one mesh: its scales, its solver and its multipliers."""
