"""Walls that conduct and store heat."""
