"""How a coupling matrix is shown and saved. The views of results that hold a matrix build on this one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from exporters.page import Drawing, Table
from exporters.plots import Plot
from exporters.rendering import render, render_files
from synth.circuit.bandpass import bandpass_span
from synth.circuit.graph import Circuit
from synth.coupling.bands import bands_of
from synth.coupling.bench import coupling_graph
from synth.coupling.matrix import CouplingMatrix, assumed_notes, node_names, undetermined
from synth.data.arrays import Array
from synth.data.findings import Finding
from synth.data.mask import Requirement
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.files.matrices import matrix_document
from synth.simulate.bandpass import choose_circuit, verify_bandpass
from synth.views.heat_maps import matrix_map
from synth.views.matrix_tables import bench_rows, bench_tables, bracketed, tuning_sheet, with_legend
from synth.views.outcome import Outcome
from synth.views.responses import response_plots
from synth.views.sweep import touchstone
from synth.views.view import Templates, View

_POINTS = 1201  # Of the response that is plotted and saved: enough to resolve each ripple of a long filter.
_SURROUND = 0.15  # A plot goes beyond a specification's outermost edges by this share of their distance.


def sweep(matrix: CouplingMatrix) -> Sweep:
    """The response around the band."""
    low, high = bandpass_span(matrix)
    frequency = np.linspace(low, high, _POINTS)
    note = Finding("matrix-response", "The response of a matrix of {matrix}.", matrix=heading(matrix))
    return Sweep(frequency, matrix.response(frequency), notes=(note, *assumed_notes(matrix)))


def circuit(matrix: CouplingMatrix, *, form: str = "auto") -> Circuit:
    """The matrix's circuit graph."""
    return choose_circuit(matrix, form=form)


def heading(matrix: CouplingMatrix) -> str:
    """The order and the band, in words."""
    return (
        f"order {matrix.order} at {format_quantity(matrix.f0, 'Hz')}, {format_quantity(matrix.bw, 'Hz')} wide"
    )


def tables(matrix: CouplingMatrix) -> list[Table]:
    """The matrix, its dispersion if it has any, and its values in bench units."""
    note = "A positive diagonal entry is a resonator tuned low."
    slopes = square_table("Dispersion dM/dΩ", matrix.slope, errors=matrix.slope_uncertainty)
    entries = square_table("Coupling matrix", matrix.values, note, errors=matrix.uncertainty)
    return [entries, *[slopes] * bool(matrix.slope.any()), *bench_tables(matrix)]


def square_table(title: str, values: Any, note: str = "", *, errors: Array | None = None) -> Table:
    """An N+2 matrix, with a dot for each exact zero, and brackets where `errors` are infinite."""
    names = node_names(len(values) - 2)
    rows = [
        [name, *(f"{x:z.4f}" if x else "·" for x in row)] for name, row in zip(names, values, strict=True)
    ]
    for i, j in undetermined(errors):
        rows[i][j + 1] = rows[j][i + 1] = bracketed(values[i, j], True)
    return Table(title, ["", *names], rows, with_legend(note, bool(undetermined(errors))))


def plots(matrix: CouplingMatrix, simulated: Sweep | None = None) -> list[Plot]:
    """The response under the limits of its specification, with SPICE's if that is given."""
    name = "matrix" if simulated else ""
    curves = {name: plotted_sweep(matrix)} | ({"SPICE": simulated} if simulated else {})
    return response_plots(curves, limits(matrix))


def limits(matrix: CouplingMatrix) -> list[Requirement]:
    """Each limit of the matrix's specification: the return loss in each passband, then the mask."""
    given = matrix.specification
    if not given:
        return []
    least = given.return_loss
    matched = [Requirement("return loss", *band, least) for band in bands_of(matrix).passes] if least else []
    return [*matched, *(given.mask.bands if given.mask else ())]


def plotted_sweep(matrix: CouplingMatrix) -> Sweep:
    """The response around the band, and on past every edge of the specification."""
    edges = [f for band in limits(matrix) for f in (band.low, band.high) if 0 < f < np.inf]
    low, high = bandpass_span(matrix)
    frequency = np.linspace(low, high, _POINTS)
    if edges:
        room = _SURROUND * (max(edges) - min(edges))
        wide = np.linspace(max(min(edges) - room, min(edges) / 2), max(edges) + room, _POINTS)
        others = np.r_[frequency, wide[(wide < low) | (wide > high)]]
        apart = abs(others[:, None] - edges).min(axis=1) > (high - low) / _POINTS / 100
        frequency = np.unique(np.r_[others[apart], edges])
    return Sweep(frequency, matrix.response(frequency))


def diagram(matrix: CouplingMatrix, title: str = "Couplings") -> Drawing:
    """The coupling diagram."""
    svg = render("pages/couplings.svg.j2", couplings=coupling_graph(matrix))
    note = "Positive cross couplings arch above; negative ones are dashed, below."
    return Drawing(title, svg, with_legend(note, bool(undetermined(matrix.uncertainty))))


def template_data(matrix: CouplingMatrix, extra: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What the matrix templates read. `extra` adds keys to matrix.json."""
    return _file_data(matrix, extra) | {"couplings": coupling_graph(matrix), "sheet": tuning_sheet(matrix)}


def _file_data(matrix: CouplingMatrix, extra: Mapping[str, Any] | None) -> dict[str, Any]:
    columns, *rows = bench_rows(matrix)
    document = matrix_document(matrix) | dict(extra or {})
    return {"document": document, "columns": columns, "rows": rows, "assumed": assumed_notes(matrix)}


def files(matrix: CouplingMatrix, extra: Mapping[str, Any] | None = None) -> dict[str, str]:
    """matrix.json, matrix.csv and couplings.csv."""
    return render_files("matrix", ("json", "csv", "table"), **_file_data(matrix, extra))


def summary(matrix: CouplingMatrix) -> dict[str, Any]:
    """The matrix, for --json."""
    document = matrix_document(matrix)
    return {"order": matrix.order} | {k: v for k, v in document.items() if k not in ("format", "version")}


def form_notes(graph: Circuit, asked: str) -> list[Finding]:
    """A sentence for the user if the automatic choice was not the usual form."""
    if asked != "auto" or graph.graph["form"] == "resonators":
        return []
    cause = "The netlist is in state-space form, because LC resonators would be inaccurate or unstable here."
    return [Finding("state-space-form", cause)]


def outcome(matrix: CouplingMatrix, *, form: str = "auto") -> Outcome:
    """A matrix with its files, its response as Touchstone, and its verified circuit."""
    graph, response = circuit(matrix, form=form), sweep(matrix)
    verification = verify_bandpass(graph, matrix)
    return Outcome(
        f"Filter of {heading(matrix)}",
        summary(matrix),
        notes=(*assumed_notes(matrix), *form_notes(graph, form)),
        tables=tables(matrix),
        plots=plots(matrix, verification.simulated),
        drawings=[matrix_map(matrix), diagram(matrix)],
        files=files(matrix) | {"model.s2p": touchstone(response)},
    ).with_verification(graph, verification)


VIEW = View(
    CouplingMatrix,
    tables,
    plots,
    sweep=sweep,
    circuit=circuit,
    templates=Templates("matrix", template_data),
    summary=summary,
    outcome=outcome,
)
