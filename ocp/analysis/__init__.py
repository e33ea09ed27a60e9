"""Solves one problem in several ways, and compares the answers.

May import: errors, support, statement, simulation, results, solvers, methods, problem.
"""
