"""Readers of users' weather, price and meter files."""
