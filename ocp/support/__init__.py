"""Checks of arguments, safe writing, Ctrl-C and processes. May import: errors."""
