"""Runs one function on many cases. May import: errors, support."""
