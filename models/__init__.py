"""Thermal and electrical components, in kW, kWh, °C and seconds. Power drawn from the grid is positive."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
