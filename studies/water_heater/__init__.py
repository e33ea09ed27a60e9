"""A block of flats' water heater under forecasts and robust predictive control."""
