"""An electric vehicle, its trips, and the charge that they call for."""
