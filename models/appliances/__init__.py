"""On/off household appliances, their flexibility, and a supervisor that keeps them to a plan."""
