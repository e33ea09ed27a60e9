"""The thermostat study."""
