"""How a ladder that was recovered from a sweep is shown and saved."""

import numpy as np

from exporters.page import Table
from exporters.plots import Plot
from synth.circuit.cascade import cascade_circuit
from synth.circuit.graph import Circuit
from synth.data.sweep import Sweep
from synth.ladders.result import LadderFit, LadderPart
from synth.views.ladder import completed, parts_table, prove, response, template_data
from synth.views.outcome import Outcome
from synth.views.responses import residual_plot, response_plots
from synth.views.view import Templates, View

_SPICE_POINTS = 1001


def sweep(fit: LadderFit) -> Sweep:
    """The ladder's response at the data's frequencies."""
    return response(fit, fit._data.frequency)


def circuit(fit: LadderFit) -> Circuit:
    """The ladder's circuit graph."""
    return cascade_circuit(fit._branches, fit.z0, _span(fit), _heading(fit))


def tables(fit: LadderFit) -> list[Table]:
    """The parts, with their standard errors."""
    return [parts_table(fit, {"Standard error": _error})]


def plots(fit: LadderFit) -> list[Plot]:
    """The data, the ladder, and their difference."""
    return _plots(fit, "ladder", sweep(fit))


def outcome(fit: LadderFit) -> Outcome:
    """The ladder with its files and its verified circuit."""
    graph = circuit(fit)
    proof = prove(fit, graph, np.linspace(*_span(fit), _SPICE_POINTS))
    own = Outcome(
        _heading(fit), {"rms": fit.rms}, tables=tables(fit), plots=_plots(fit, "SPICE", proof.simulated)
    )
    return completed(own, fit, sweep(fit)).with_verification(graph, proof)


def _heading(fit: LadderFit) -> str:
    return f"Ladder of order {fit.order} from {fit._data.source or 'a sweep'}"


def _span(fit: LadderFit) -> tuple[float, float]:
    return float(fit._data.frequency[0]), float(fit._data.frequency[-1])


def _error(part: LadderPart) -> str:
    return f"{100 * (part.uncertainty or 0) / part.value:.2g} %"


def _plots(fit: LadderFit, name: str, curve: Sweep) -> list[Plot]:
    return [*response_plots({"data": fit._data, name: curve}), residual_plot(fit._data, sweep(fit).s)]


VIEW = View[LadderFit](
    LadderFit,
    tables,
    plots,
    sweep=sweep,
    circuit=circuit,
    templates=Templates("ladder", template_data),
    outcome=outcome,
)
