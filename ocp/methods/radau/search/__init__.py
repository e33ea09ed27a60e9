"""An optimum on one mesh, from the guesses that are worth trying."""
