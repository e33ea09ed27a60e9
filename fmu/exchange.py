"""A Model Exchange FMU as a part of a model."""

import numpy as np

from ocp.fmu.callbacks import stand_in
from ocp.fmu.differences import Ranges
from ocp.fmu.exchange_run import ExchangeRun
from ocp.fmu.instance import Instance
from ocp.fmu.part import Part
from ocp.fmu.source import Source
from ocp.fmu.view import ExchangeView
from ocp.statement import Beginning, ExternalRun, Purpose, View
from ocp.support.checks import Array

WIDEST = 1e12  # bounds further apart say nothing of a variable's size


class Exchange(Part):
    """`bounds` are those of the arguments. `pattern` says which result may depend on which of them."""

    def __init__(self, source: Source, bounds: tuple[Array, Array], allows_own_slopes: bool) -> None:
        super().__init__(source)
        signature, self._bounds = source.signature, bounds
        self.pattern = signature.declared_pattern()
        self.has_events = bool(signature.description.numberOfEventIndicators or signature.discrete.any())
        self.why_differences = _obstacle(source) if allows_own_slopes else 'backend="fmpy" was asked for'
        self.offers_slopes = not self.why_differences
        possible = self.pattern.copy()
        possible[:, signature.u] = True
        self.stand_in = stand_in(possible)

    def new_run(self, purpose: Purpose) -> ExternalRun:
        return ExchangeRun(self, purpose)

    def view(self, varied: Array, chosen: Array, beginning: Beginning | None) -> View:
        return ExchangeView(self, varied, chosen, beginning)

    def note_events(self, instance: Instance) -> None:
        """Only an instance that has started says whether it schedules any."""
        self.has_events |= bool(instance.access.indicators.size or instance.next_event < np.inf)

    def ranges(self, first: Array) -> Ranges:
        """The sizes of the arguments, given their first values."""
        signature, (lower, upper) = self.source.signature, self._bounds
        width = np.where(upper - lower < WIDEST, upper - lower, 0)
        typical = np.fmax(signature.nominal, np.abs(first))
        typical[signature.u] = np.maximum(typical, width)[signature.u]
        # A parameter may have to move by orders of magnitude, so its steps follow its value.
        typical[signature.p] = np.where(first != 0, 1e-3 * np.abs(first), typical)[signature.p]
        return Ranges(np.where(typical > 0, typical, np.where(width > 0, width, 1.0)), lower, upper)


def _obstacle(source: Source) -> str:
    """What rules out the FMU's own derivatives, if anything."""
    outputs = source.signature.outputs
    if not source.interface.providesDirectionalDerivative:
        return "it has no directional derivatives"
    if any(variable.causality != "output" for variable in outputs):
        return "an internal variable is used as an output"
    if any(variable.type == "Float32" for variable in outputs):
        return "an output is in single precision"
    return ""
