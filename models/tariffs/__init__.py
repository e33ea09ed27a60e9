"""Electricity tariffs and bills."""
