"""Household energy management with phase-change mortar, after Shafie-khah et al. (2016)."""
