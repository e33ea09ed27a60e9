"""Reads a model through rumoca, with the user's parameter values in it."""

from ocp.errors import ModelError
from ocp.fmu.modelica.rumoca.compiler import Compiler
from ocp.fmu.modelica.rumoca.parameters import modifiers, selected
from ocp.fmu.modelica.rumoca.reading import Reader
from ocp.fmu.modelica.source import Source
from ocp.fmu.modelica.system import System
from ocp.fmu.selection import Selection


def read_with_rumoca(source: Source, model: str | None, selection: Selection) -> tuple[System, Selection]:
    """The system, and the selection by the names of its scalars."""
    compiler = Compiler(source, model)
    try:
        flat = compiler.flatten({})
        if written := modifiers(flat, selection.parameters):
            flat = compiler.flatten(written)
        flat.check_continuous()
        selection = selected(selection, flat, written)
        return Reader(flat, selection).system(), selection
    except (LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        # rumoca's format is not documented, so anything unexpected in it ends here.
        raise ModelError(
            f"{compiler.name!r} uses something that cannot be translated: rumoca's output for it is not "
            f"understood ({error!r:.100})."
        ) from error
