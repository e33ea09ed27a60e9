"""Studies that reproduce published papers; run them with `ocp study NAME`."""
