"""Model predictive control: a problem solved again at each step, from the measured state.

May import: errors, support, signals, symbolic, statement, simulation, results, methods, problem.
"""
