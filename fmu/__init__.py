"""Models from and to Modelica tools: FMUs and Modelica text."""

from typing import TYPE_CHECKING

from ocp.support.lazy import lazy_exports

if TYPE_CHECKING:
    from ocp.fmu.exporting import export
    from ocp.fmu.loading import load
    from ocp.fmu.modelica import load_modelica
    from ocp.fmu.summary import summarise

__all__ = ["export", "load", "load_modelica", "summarise"]

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "exporting": ["export"],
            "loading": ["load"],
            "modelica": ["load_modelica"],
            "summary": ["summarise"],
        },
    )
