"""Compiled parts of a model, such as FMUs: how they start, and how a simulation keeps them in step."""
