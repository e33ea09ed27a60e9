"""Solves one problem in several ways, and compares the answers.

May import: errors, support, simulation, results, methods, problem.
"""
