"""Optimal control of buildings and distribution grids: one model, one problem, every answer checked."""

import lazy_loader

# The public names stand in __init__.pyi. Each is imported on first use, so that this import is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("errors", "fmu", "models")]
