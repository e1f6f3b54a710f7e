"""How a cascade of lines and stubs is shown and saved."""

from exporters.page import Drawing, Table
from synth.circuit.cascade import cascade_circuit
from synth.circuit.graph import Circuit
from synth.circuit.lines import set_lines
from synth.darlington.cascade.sections import (
    Branch,
    Group,
    Line,
    Transformer,
    parts,
    separated,
)
from synth.darlington.lines.result import LineCascade
from synth.data.sweep import assumed_among
from synth.data.wording import counted, format_quantity
from synth.estimation.agreement import DB_PER_NEPER
from synth.simulate.cascade import made_portable
from synth.views.cascade import circuit_plots, circuit_sweep, section_data, verified_outcome
from synth.views.outcome import Outcome
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.schematic import schematic
from synth.views.view import View

_STUB_ENDS = {"L": "shorted", "C": "open"}


def outcome(result: LineCascade) -> Outcome:
    """Lines and stubs with their schematic and their verified netlist."""
    summary = {
        "quarter_wave_hz": result.quarter_wave,
        "impedances_ohm": result.impedances.tolist(),
        "uncertainty_ohm": result.uncertainty.tolist(),
        "lengths": result.lengths.tolist(),
        "losses_np": result.losses.tolist(),
        "feeds": extensions_data(result.extensions),
        "kinds": line_kinds(result),
        "sections": section_data(result.sections),
    }
    caption = "Each box is a line, or the input of a stub."
    drawing = Drawing("Schematic", schematic(result.sections, stubs=True), caption)
    heading, tables = _heading(result), _tables(result)
    return verified_outcome(result, heading, summary, tables, drawing, _circuit(result))


def _heading(result: LineCascade) -> str:
    """The number of lines and their length."""
    count, tuned = len(result.impedances), format_quantity(result.quarter_wave, "Hz")
    about = "about " * bool(result.extensions)
    return f"{counted(count, 'line')}, {about}a quarter wave long at {tuned}"


def _circuit(result: LineCascade) -> Circuit:
    data = result.sweep
    span, delay = (data.frequency[0], data.frequency[-1]), 1 / (4 * result.quarter_wave)
    title = _heading(result) + "."
    notes = title, *assumed_among(result.notes)
    circuit = cascade_circuit(result.sections, data.z0, span, *notes, delay=delay)
    set_lines(circuit, (delay * result.lengths).tolist(), result.losses.tolist())
    return made_portable(circuit, data)


def line_kinds(result: LineCascade) -> list[str]:
    """What each of the impedances belongs to."""
    names = []
    for section in separated(result.sections):
        if isinstance(section, Line):
            names.append("line")
        elif isinstance(section, Branch):
            place = " of a trap" * isinstance(section.element, Group)
            names += [f"{section.arm} {_STUB_ENDS[part.kind]} stub{place}" for part in parts(section)]
    return names


def _tables(result: LineCascade) -> list[Table]:
    """Each line's impedance and its standard error."""
    rows = [
        [f"T{k}", kind, f"{impedance:.6g}", f"{error:.2g}"]
        for k, (kind, impedance, error) in enumerate(
            zip(line_kinds(result), result.impedances, result.uncertainty, strict=True), 1
        )
    ]
    ratios = [section.ratio for section in result.sections if isinstance(section, Transformer)]
    note = "".join(f"An ideal transformer of {ratio:.6g} : 1 follows the last line." for ratio in ratios)
    columns = ["Line", "Kind", "Impedance (Ω)", "Standard error (Ω)"]
    if not result.extensions:
        return [Table("Lines, from port 1", columns, rows, note)]
    built = zip(rows, result.lengths, result.losses, strict=True)
    rows = [[*row, f"{90 * length:.2f}", f"{DB_PER_NEPER * loss:.3f}"] for row, length, loss in built]
    note = f"The electrical lengths are at {format_quantity(result.quarter_wave, 'Hz')}."
    table = Table("Lines, from port 1", [*columns, "Length (°)", "Loss (dB)"], rows, note)
    return [table, extensions_table(result.extensions)]


VIEW = View(LineCascade, _tables, circuit_plots, sweep=circuit_sweep, circuit=_circuit, outcome=outcome)
