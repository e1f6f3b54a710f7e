"""How an extraction is shown and saved."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from exporters.page import PlotWithTables, Table
from exporters.plots import Plot
from exporters.rendering import formats
from synth.circuit.bandpass import CIRCUIT_SIGNS
from synth.circuit.graph import Circuit
from synth.coupling.matrix import CouplingMatrix
from synth.data.check import checks_data
from synth.data.findings import Call, Finding, as_findings
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.estimation.port_extension import extend_ports
from synth.extraction import Extraction
from synth.files.matrices import matrix_document
from synth.simulate.bandpass import choose_circuit, verify_bandpass
from synth.views import matrix
from synth.views.heat_maps import matrix_map
from synth.views.matrix_tables import bench_tables, slopes_table, solutions_table, zeros_table
from synth.views.outcome import Outcome, checks_table
from synth.views.performance import ABSENT
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.responses import residual_plot, response_plots
from synth.views.view import Templates, View


def sweep(fit: Extraction) -> Sweep:
    """The model of the data, port extensions included, at the fitted frequencies."""
    return Sweep(fit.sweep.frequency, fit.response(fit.sweep.frequency), fit.sweep.z0)


def circuit(fit: Extraction, *, form: str = "auto", port_delays: bool = False) -> Circuit:
    """The circuit graph, for the span and the port impedances of the data."""
    span = fit.sweep.frequency[0], fit.sweep.frequency[-1]
    extensions = fit.feeds if port_delays else ()
    return choose_circuit(fit.matrix, form=form, extensions=extensions, z0=fit.sweep.z0.tolist(), span=span)


def tables(fit: Extraction) -> list[Table]:
    """The checks, the notes, the matrix and the ports."""
    notes = [Table("Notes", [""], [[note] for note in fit.notes])] if fit.notes else []
    return [checks_table(fit.checks), *notes, *_values(fit)]


def plots(fit: Extraction, simulated: Sweep | None = None) -> list[Plot]:
    """The data, the model and SPICE's response, and the residual."""
    model = sweep(fit)
    s = np.where(fit.sweep.s.any(axis=0), model.s, 0)  # What was not measured leaves no residual.
    curves = {"data": fit.sweep, "model": model} | ({"SPICE": simulated} if simulated else {})
    overview, *others = response_plots(curves)
    assert isinstance(overview, PlotWithTables)
    noted = [replace(table, note=f"{table.note} {_span_note(fit)}") for table in overview.tables]
    return [
        replace(overview, tables=noted),
        *others,
        residual_plot(fit.sweep, s, "Residual: data minus model"),
    ]


def template_data(fit: Extraction) -> dict[str, Any]:
    """What the matrix templates read."""
    return matrix.template_data(fit.matrix, _provenance(fit))


def outcome(
    fit: Extraction, *, form: str = "auto", port_delays: bool = False, chosen: bool = False
) -> Outcome:
    """The extraction with its files and its verified circuit. `chosen` says that some settings were found."""
    graph = circuit(fit, form=form, port_delays=port_delays)
    verification = verify_bandpass(graph, fit.matrix, fit.feeds if port_delays else ())
    frequency, s = verification.simulated.frequency, verification.simulated.s
    seen = s if port_delays else extend_ports(s * CIRCUIT_SIGNS, fit.feeds, frequency)
    provenance = _provenance(fit)
    summary = {key: value for key, value in provenance.items() if key not in ("checks", "notes")}
    settings = Call(order=fit.matrix.order, f0=fit.matrix.f0, bw=fit.matrix.bw, topology=str(fit.topology))
    used = "To use the same settings again: {settings}" if fit.passed else "The settings were: {settings}"
    reuse = Finding("settings-found", used, settings=settings)
    low, high = fit.sweep.frequency[[0, -1]]
    cause = "The matrix is valid from {low:.5Hz} to {high:.5Hz}, which is Ω = {first:.1f} to {last:.1f}."
    first, last = fit.matrix.band.lowpass([low, high])
    span = [Finding("span", cause, low=low, high=high, first=first, last=last)] * fit.passed
    shown = plots(fit, Sweep(frequency, seen))
    return Outcome(
        f"{Path(fit.sweep.source).name or 'Sweep'}: {matrix.heading(fit.matrix)}",
        matrix.summary(fit.matrix) | summary | {"flags": str(settings), "solutions": len(fit.solutions)},
        checks=fit.checks,
        notes=(
            *as_findings(fit.sweep.notes),
            *span,
            *fit.notes,
            *matrix.form_notes(graph, form),
            *[reuse] * chosen,
        ),
        tables=[*_values(fit), _measured_performance(fit, shown[0])],
        plots=shown,
        drawings=[matrix_map(fit.matrix, valid=fit.passed), matrix.diagram(fit.matrix)],
        files=matrix.files(fit.matrix, provenance) | _solution_files(fit),
        replaces=["solutions/[0-9]*.json"],
    ).with_verification(graph, verification)


def _values(fit: Extraction) -> list[Table]:
    return [
        matrix.tables(fit.matrix)[0],
        *bench_tables(fit.matrix, fit.unloaded_q_uncertainty),
        *([slopes_table(fit.matrix, fit.slope_uncertainty)] if fit.matrix.slope.any() else []),
        *([zeros_table(fit.matrix)] if len(fit.transmission_zeros) else []),
        extensions_table(fit.feeds, fit.feeds_uncertainty),
        *([solutions_table(fit.solutions)] if len(fit.solutions) > 1 else []),
    ]


def _span_note(fit: Extraction) -> str:
    """The file may go further than the fit does, and have less rejection there."""
    low, high = (format_quantity(f, "Hz", 5) for f in fit.sweep.frequency[[0, -1]])
    return f"Only the fitted span, {low} to {high}, is read."


def _measured_performance(fit: Extraction, overview: Plot) -> Table:
    """The data's column of the report's table, without the 3 dB edges, for the terminal."""
    assert isinstance(overview, PlotWithTables)
    rows = [row[:2] for row in overview.tables[0].rows if row[1] != ABSENT and "3 dB edge" not in row[0]]
    note = f"Cable loss is included. {_span_note(fit)}"
    return Table("Performance", ["", "Data"], rows, note, in_report=False)


def _solution_files(fit: Extraction) -> dict[str, str]:
    def text(solution: CouplingMatrix) -> str:
        origin = {"topology": str(fit.topology), "source": Path(fit.sweep.source).name}
        return formats()["matrix/json"].render(document=matrix_document(solution) | origin)

    several, digits = fit.solutions if len(fit.solutions) > 1 else (), len(str(len(fit.solutions)))
    return {f"solutions/{rank:0{digits}}.json": text(each) for rank, each in enumerate(several, 1)}


def _provenance(fit: Extraction) -> dict[str, Any]:
    slopes = {"slope_uncertainty": fit.slope_uncertainty} if fit.slope_uncertainty.any() else {}
    return {
        "qu_uncertainty": fit.unloaded_q_uncertainty,
        **slopes,
        "topology": str(fit.topology),
        "transmission_zeros": [[zero.real, zero.imag] for zero in fit.transmission_zeros.tolist()],
        "source": Path(fit.sweep.source).name,
        "rms": fit.rms,
        "noise": fit.noise,
        "stop_band_error_db": fit.stop_band_error,
        "span_hz": fit.sweep.frequency[[0, -1]].tolist(),
        "feeds": extensions_data(fit.feeds),
        "checks": checks_data(fit.checks),
        "notes": list(fit.notes),
    }


VIEW = View(
    Extraction,
    tables,
    plots,
    sweep=sweep,
    circuit=circuit,
    templates=Templates("matrix", template_data),
    outcome=outcome,
)
