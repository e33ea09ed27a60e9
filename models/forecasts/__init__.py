"""Forecasts with an interval, their back-test, and the customer baseline."""
