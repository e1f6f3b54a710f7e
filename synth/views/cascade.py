"""How a Darlington cascade is shown and saved."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from exporters.page import Drawing, Table
from exporters.plots import Plot
from synth.circuit.cascade import cascade_circuit, closed_circuit
from synth.circuit.graph import Circuit
from synth.darlington.cascade import Cascade
from synth.darlington.cascade.foster import ClosedNetwork
from synth.darlington.cascade.sections import (
    Branch,
    Coupled,
    Part,
    Section,
    parts,
    resonances,
    separated,
    without_loss,
)
from synth.darlington.richards import LineCascade
from synth.data.sweep import Sweep, assumed_among
from synth.data.wording import counted, format_quantity
from synth.simulate.cascade import made_portable, verify_cascade
from synth.views.outcome import Outcome
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.responses import residual_plot, response_plots
from synth.views.schematic import UNITS, closed_schematic, element_labels, schematic
from synth.views.view import View


def outcome(result: Cascade) -> Outcome:
    """A cascade with its schematic and its verified netlist."""
    summary: dict[str, Any] = {
        "degree": result.degree,
        "sections": section_data(result.sections),
        "network": asdict(result.network) if result.network else None,
    }
    if result.q_at:
        summary |= {"q_at_hz": result.q_at, "feeds": extensions_data(result.feeds)}
    return verified_outcome(
        result, _heading(result), summary, _tables(result), _drawing(result), _circuit(result)
    )


def verified_outcome(
    result: Cascade | LineCascade,
    title: str,
    summary: Mapping[str, Any],
    tables: Sequence[Table],
    drawing: Drawing,
    circuit: Circuit,
) -> Outcome:
    verification = verify_cascade(circuit, result.response, result.sweep)
    return Outcome(
        title,
        {**summary, "rms": result.rms},
        checks=result.checks,
        notes=result.notes,
        tables=tables,
        plots=circuit_plots(result, verification.simulated),
        drawings=[drawing],
        files={"schematic.svg": drawing.svg},
    ).with_verification(circuit, verification)


def circuit_sweep(result: Cascade | LineCascade) -> Sweep:
    """The circuit's response at the data's frequencies."""
    return replace(result.sweep, s=result.response(result.sweep.frequency), source="", notes=())


def circuit_plots(result: Cascade | LineCascade, simulated: Sweep | None = None) -> list[Plot]:
    """The circuit's response, or SPICE's if there is one, over the data; and the circuit's error."""
    own = circuit_sweep(result)
    curves = {"data": result.sweep} | ({"SPICE": simulated} if simulated else {"circuit": own})
    return [*response_plots(curves), residual_plot(result.sweep, own.s * result.sweep.s.any(axis=0))]


def section_data(sections: Sequence[Section]) -> list[dict[str, Any]]:
    """The sections, for JSON."""
    return [{"section": type(section).__name__.lower(), **asdict(section)} for section in sections]


def _heading(result: Cascade) -> str:
    """The kind of circuit and its degree."""
    if result.network:
        closed = len(result.network.resistors)
        return f"Lossless network of degree {result.degree}, terminated in {counted(closed, 'resistor')}"
    plain = all(isinstance(section, Branch) for section in result.sections)
    loss = ", with a Q on its parts" if result.q_at else ""
    return f"{'Ladder' if plain else 'Darlington cascade'} of degree {result.degree}{loss}"


def _circuit(result: Cascade) -> Circuit:
    data, title = result.sweep, _heading(result) + "."
    span = data.frequency[0], data.frequency[-1]
    if result.network:
        note = "The gyrators at net core<k> are the ideal windings that are in series at port k."
        circuit = closed_circuit(result.network, data.z0, span, title, note, *assumed_among(result.notes))
    else:
        circuit = cascade_circuit(result.sections, data.z0, span, title, *assumed_among(result.notes))
    return made_portable(circuit, data)


def _tables(result: Cascade) -> list[Table]:
    """The sections, or the resonators of a closed network."""
    if result.network:
        return [_resonator_table(result.network, result.sweep.ports)]
    sections = separated(result.sections)
    rows = [
        [str(k), _name(section), _zero(section), ", ".join(labels)]
        for k, (section, labels) in enumerate(
            zip(sections, element_labels(without_loss(sections)), strict=True), 1
        )
    ]
    columns = ["Section", "Kind", "Transmission zero", "Elements"]
    if not result.q_at:
        return [Table("Sections, from port 1", columns, rows)]
    angular = 2 * np.pi * result.q_at
    for row, section in zip(rows, sections, strict=True):
        qs = (angular / part.dissipation for part in parts(section) if part.dissipation)
        row.append(", ".join(f"{float(f'{q:.3g}'):.0f}" for q in qs))
    note = f"Each Q is that at {format_quantity(result.q_at, 'Hz', 4)}. Coupled inductors have no loss."
    table = Table("Sections, from port 1", [*columns, "Q"], rows, note)
    return [table, *([extensions_table(result.feeds)] if result.feeds else [])]


def _drawing(result: Cascade) -> Drawing:
    """The schematic."""
    if result.network:
        note = (
            "Each resonator has an ideal winding in the line of every port, with the turns written beside it."
        )
        return Drawing("Schematic", closed_schematic(result.network, result.sweep.ports), note)
    coupled = any(isinstance(section, Coupled) for section in result.sections)
    note = "Dotted lines join perfectly coupled inductors." * coupled
    note += " The resistors that give each part its Q are not drawn." * bool(result.q_at)
    return Drawing("Schematic", schematic(without_loss(result.sections), ports=result.sweep.ports), note)


def _name(section: Section) -> str:
    match section:
        case Branch(arm, Part(kind)):
            return f"{arm} {kind}"
        case Branch(arm):
            return f"{arm} trap"
        case Coupled():
            return section.name
    return "transformer"


def _zero(section: Section) -> str:
    """Where a section has its transmission zero, in words."""
    match section:
        case Branch(arm, Part(kind)) if kind != "R":
            return "∞" if (arm == "series") == (kind == "L") else "DC"
        case Coupled():
            zero = _coupled_zero(section) / (2 * np.pi)
            real, imaginary = (format_quantity(abs(x), "Hz") for x in (zero.real, zero.imag))
            return {"Brune": imaginary, "type C": f"σ = ±{real}"}.get(
                section.name, f"±{real} ± j {imaginary}"
            )
    return ", ".join(format_quantity(angular / (2 * np.pi), "Hz") for angular in resonances([section]))


def _coupled_zero(section: Coupled) -> complex:
    """A root of s Z21 = 1/C + Σ n L s²/(1 + L C s²), in rad/s."""
    x = np.polynomial.Polynomial([0, 1 / (section.capacitor.value * section.windings[0].primary.value)])
    top, bottom = x**0 / section.capacitor.value, x**0
    for pair in section.windings:
        under = 1 + x * pair.primary.value * (pair.capacitor.value if pair.capacitor else 0)
        top, bottom = top * under + x * pair.ratio * pair.primary.value * bottom, bottom * under
    return complex(np.sqrt(complex(x(top.roots()[0]))))


def _resonator_table(network: ClosedNetwork, ports: int) -> Table:
    ends = [f"p{k + 1}" for k in range(ports)] + [f"R{k + 1}" for k in range(len(network.resistors))]
    rows = []
    for k, resonator in enumerate(network.resonators, 1):
        found = {
            part.kind: format_quantity(part.value, UNITS[part.kind]) for part in parts(resonator.element)
        }
        tuned = resonances([Branch("series", resonator.element)]) if resonator.element else []
        frequency = format_quantity(tuned[0] / (2 * np.pi), "Hz") if tuned else ""
        turns = [f"{n:.4g}" for n in resonator.turns]
        rows.append([f"u{k}", frequency, found.get("L", ""), found.get("C", ""), *turns])
    columns = ["Net", "Resonance", "L", "C", *(f"Turns at {end}" for end in ends)]
    return Table("Resonators", columns, rows, brief=False)


VIEW = View(Cascade, _tables, circuit_plots, sweep=circuit_sweep, circuit=_circuit, outcome=outcome)
