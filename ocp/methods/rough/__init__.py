"""The jumps and corners of a problem that depend on its plan."""
