"""How an extraction is shown and saved."""

from pathlib import Path
from typing import Any

from exporters.page import Table
from exporters.plots import Plot
from synth.circuit.graph import Circuit
from synth.circuit.mapped_poles import CIRCUIT_SIGNS
from synth.coupling.extraction import Extraction
from synth.data.ports import through_feeds
from synth.data.sweep import Sweep
from synth.simulate.bandpass import choose_circuit, verify_bandpass
from synth.views import matrix
from synth.views.feeds import feeds_data, feeds_table
from synth.views.outcome import Outcome, checks_data, checks_table
from synth.views.responses import residual_plot, response_plots

TEMPLATES = "matrix"


def sweep(fit: Extraction) -> Sweep:
    """The model of the data, port delays included, at the fitted frequencies."""
    return Sweep(fit.sweep.frequency, fit.response(fit.sweep.frequency), fit.sweep.z0)


def circuit(fit: Extraction, *, form: str = "auto", port_delays: bool = False) -> Circuit:
    """The circuit graph, for the span and the port impedances of the data."""
    span = fit.sweep.frequency[0], fit.sweep.frequency[-1]
    feeds = fit.feeds if port_delays else ()
    return choose_circuit(fit.matrix, form=form, feeds=feeds, z0=fit.sweep.z0.tolist(), span=span)


def tables(fit: Extraction) -> list[Table]:
    """The checks, the matrix and the ports."""
    return [checks_table(fit.checks), *_values(fit)]


def plots(fit: Extraction, simulated: Sweep | None = None) -> list[Plot]:
    """The data, the model and SPICE's response, and the residual."""
    model = sweep(fit)
    curves = {"data": fit.sweep, "model": model} | ({"SPICE": simulated} if simulated else {})
    return [*response_plots(curves), residual_plot(fit.sweep, model.s, "Residual: data minus model")]


def template_data(fit: Extraction) -> dict[str, Any]:
    """What the matrix templates read."""
    return matrix.template_data(fit.matrix, _provenance(fit))


def outcome(fit: Extraction, *, form: str = "auto", port_delays: bool = False) -> Outcome:
    """The extraction with its files and its verified circuit."""
    graph = circuit(fit, form=form, port_delays=port_delays)
    proof = verify_bandpass(graph, fit.matrix, fit.feeds if port_delays else ())
    frequency, s = proof.simulated.frequency, proof.simulated.s
    seen = s if port_delays else through_feeds(s * CIRCUIT_SIGNS, fit.feeds, frequency)
    return Outcome(
        f"{Path(fit.sweep.source).name or 'Sweep'}: {matrix.heading(fit.matrix)}",
        matrix.summary(fit.matrix) | {k: v for k, v in _provenance(fit).items() if k != "checks"},
        checks=fit.checks,
        notes=(*fit.notes, *matrix.form_notes(graph, form)),
        tables=_values(fit),
        plots=plots(fit, Sweep(frequency, seen)),
        drawings=[matrix.diagram(fit.matrix)],
        files=matrix.files(fit.matrix, _provenance(fit)),
    ).with_proof(graph, proof)


def _values(fit: Extraction) -> list[Table]:
    return [*matrix.tables(fit.matrix), feeds_table(fit.feeds)]


def _provenance(fit: Extraction) -> dict[str, Any]:
    return {
        "topology": str(fit.topology),
        "source": Path(fit.sweep.source).name,
        "rms": fit.rms,
        "feeds": feeds_data(fit.feeds),
        "checks": checks_data(fit.checks),
    }
