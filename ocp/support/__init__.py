"""Checks of arguments, safe writing, and processes. May import: errors."""
