"""Direct collocation on Radau points. Each part imports only those listed before it.

transcription/  The textbook method: polynomials on elements, and the program that they make.
solving/        One program on one mesh: its scales, its solver and its multipliers.
diagnosis.py    Why a solve failed, in the user's names and units.
search/         An optimum on one mesh, from the guesses that are worth trying; smoothing and bounds.
refinement/     More elements where the error asks for them.
rounding/       On/off plans from relaxed ones.
sliding.py      One window after another, for MPC.
method.py       The options, and the order of these steps.
"""
