from .exporting import export as export
from .loading import load as load
from .modelica import load_modelica as load_modelica
from .summary import summarise as summarise
