"""How a cascade of lines and stubs is shown and saved."""

from exporters.page import Drawing, Table
from exporters.plots import Plot
from synth.circuit.cascade import cascade_circuit
from synth.circuit.graph import Circuit
from synth.darlington.cascade.sections import Branch, Group, Line, Transformer, parts, separated
from synth.darlington.richards import LineCascade
from synth.data.sweep import Sweep
from synth.data.wording import counted, format_quantity
from synth.views import cascade_proof
from synth.views.cascade import section_data
from synth.views.outcome import Outcome
from synth.views.schematic import schematic
from synth.views.view import View

_ENDS = {"L": "shorted", "C": "open"}


def sweep(result: LineCascade) -> Sweep:
    """The circuit's response at the data's frequencies."""
    return cascade_proof.response(result)


def plots(result: LineCascade) -> list[Plot]:
    """The response over the data, and their difference."""
    return cascade_proof.plots(result)


def heading(result: LineCascade) -> str:
    """The number of lines and their length."""
    count, tuned = len(result.impedances), format_quantity(result.quarter_wave, "Hz")
    return f"{counted(count, 'line')}, a quarter wave long at {tuned}"


def circuit(result: LineCascade) -> Circuit:
    """The circuit graph."""
    data = result.sweep
    span, delay = (data.frequency[0], data.frequency[-1]), 1 / (4 * result.quarter_wave)
    return cascade_circuit(result.sections, data.z0, span, heading(result) + ".", delay=delay)


def kinds(result: LineCascade) -> list[str]:
    """What each of the impedances belongs to."""
    names = []
    for section in separated(result.sections):
        if isinstance(section, Line):
            names.append("line")
        elif isinstance(section, Branch):
            place = " of a trap" * isinstance(section.element, Group)
            names += [f"{section.arm} {_ENDS[part.kind]} stub{place}" for part in parts(section)]
    return names


def tables(result: LineCascade) -> list[Table]:
    """Each line's impedance and its standard error."""
    rows = [
        [f"T{k}", kind, f"{impedance:.6g}", f"{error:.2g}"]
        for k, (kind, impedance, error) in enumerate(
            zip(kinds(result), result.impedances, result.uncertainty, strict=True), 1
        )
    ]
    ratios = [section.ratio for section in result.sections if isinstance(section, Transformer)]
    note = "".join(f"An ideal transformer of {ratio:.6g} : 1 follows." for ratio in ratios)
    return [Table("Lines, from port 1", ["Line", "Kind", "Impedance (Ω)", "Standard error (Ω)"], rows, note)]


def outcome(result: LineCascade) -> Outcome:
    """The lines with their schematic and their verified netlist."""
    summary = {
        "quarter_wave_hz": result.quarter_wave,
        "impedances_ohm": result.impedances.tolist(),
        "uncertainty_ohm": result.uncertainty.tolist(),
        "kinds": kinds(result),
        "sections": section_data(result.sections),
    }
    drawing = Drawing(
        "Schematic", schematic(result.sections, stubs=True), "Each box is a line, or the input of a stub."
    )
    return cascade_proof.outcome(result, heading(result), summary, tables(result), drawing, circuit(result))


VIEW = View(LineCascade, tables, plots, sweep=sweep, circuit=circuit, outcome=outcome)
