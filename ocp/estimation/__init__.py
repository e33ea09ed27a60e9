"""Fits a model to measurements.

May import: errors, support, signals, symbolic, statement, simulation, results, methods, problem.
"""
