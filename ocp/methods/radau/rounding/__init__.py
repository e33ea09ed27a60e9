"""On/off plans from relaxed ones."""
