"""Models from and to Modelica tools: FMUs and Modelica text."""

import lazy_loader

# The public names stand in __init__.pyi. Each is imported on first use, so that this import is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
