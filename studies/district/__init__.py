"""Three offices with PV and batteries on one feeder (Bonvini and Wetter, 2015)."""
