"""How a schematic that was fitted to a sweep is shown and saved."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from exporters.page import Drawing, Table
from exporters.plots import Plot
from exporters.schematic import Symbol, network_svg
from synth.circuit.graph import GROUND, Circuit
from synth.data.findings import Finding
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity, si_prefix
from synth.refining.netlist import fitted_circuit
from synth.refining.result import FittedPart, Refinement, fit_of, netlist_path
from synth.refining.schematic import UNITS, with_unit
from synth.simulate.cascade import telling_frequencies
from synth.simulate.nodal import solve
from synth.simulate.portability import state_stray_loss
from synth.simulate.verification import verify_circuit
from synth.views.matrix_tables import with_error
from synth.views.outcome import Outcome
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.responses import residual_plot, response_plots
from synth.views.view import View

# The largest |ΔS| by which fixed resistors may miss losses that vary with frequency: 0.4 dB in a passband.
_NETLIST_LIMIT = 0.05


def outcome(result: Refinement) -> Outcome:
    """The parts, the schematic with their values, and its verified netlist."""
    graph, frequency = _circuit(result), telling_frequencies(result.sweep)
    advice = Finding(
        "losses-vary-too-much",
        "The netlist's fixed resistors cannot reproduce the fitted losses over the whole sweep.",
        "This concerns only the netlist. For an accurate one, fit a narrower {arg.span}.",
    )
    verification = verify_circuit(
        graph, frequency, result.response(frequency), limit=_NETLIST_LIMIT, against="fit", advice=advice
    )
    summary = {
        "parts": [asdict(part) for part in result.parts],
        "inseparable": result.inseparable,
        "strays": result.strays,
        "q_at_hz": result.q_at,
        "feeds": extensions_data(result.feeds),
        "rms": result.rms,
        "noise": result.noise,
    }
    drawing = _drawing(result)
    return Outcome(
        _heading(result),
        summary,
        checks=result.checks,
        notes=result.notes,
        tables=_tables(result),
        plots=_plots(result),
        drawings=[drawing],
        files={"schematic.svg": drawing.svg},
    ).with_verification(graph, verification)


def _heading(result: Refinement) -> str:
    return f"{Path(netlist_path(result)).name} fitted to {Path(result.sweep.source).name or 'a sweep'}"


def _circuit(result: Refinement) -> Circuit:
    graph = fitted_circuit(fit_of(result), _heading(result) + ".")
    return state_stray_loss(graph, telling_frequencies(result.sweep))


def _sweep(result: Refinement) -> Sweep:
    """The fitted circuit's response, without the cables."""
    return Sweep(result.sweep.frequency, result.response(result.sweep.frequency), result.sweep.z0)


def _plots(result: Refinement) -> list[Plot]:
    """The fit through its cables and the schematic as it was drawn, over the data."""
    data, fit = result.sweep, fit_of(result)
    samples, s = fit.model.samples, data.s.copy()
    s[:, samples.row, samples.column] += fit.error.T
    nominal = solve(fit.model.parts.schematic.graph, data.frequency)
    curves = {"data": data, "fit": replace(data, s=s), "nominal": replace(data, s=nominal)}
    return [*response_plots(curves), residual_plot(data, s)]


def _tables(result: Refinement) -> list[Table]:
    is_valid = all(note.code != "values-not-valid" for note in result.notes)
    rows = [
        [
            x.name,
            with_unit(x.nominal, x.kind),
            _fitted(x),
            _change(x),
            _quality(x.q, x.q_uncertainty),
            _remark(x) if is_valid else "not valid",
        ]
        for x in result.parts
    ]
    note = f"Each ± is one standard error. Q is given at {format_quantity(result.q_at, 'Hz')}."
    note += " It excludes the schematic's own resistors." * any(x.kind == "R" for x in result.parts)
    parts = Table(
        "Parts, the most suspect first",
        ["Part", "Nominal", "Fitted", "Change", "Q", ""],
        rows,
        note,
        flagged=[k for k, x in enumerate(result.parts) if x.wrong and is_valid],
    )
    return [parts, *([extensions_table(result.feeds)] if result.feeds else [])]


def _fitted(part: FittedPart) -> str:
    """The value to the second digit of its error."""
    if not 0 < part.uncertainty < np.inf:
        return with_unit(part.value, part.kind)
    scale, prefix = si_prefix(part.value) if UNITS[part.kind] else (1.0, "")
    decimals = int(np.clip(1 - np.floor(np.log10(part.uncertainty / scale)), 0, 6))
    number = with_error(part.value / scale, part.uncertainty / scale, decimals)
    return f"{number} {prefix}{UNITS[part.kind]}".strip()


def _change(part: FittedPart) -> str:
    return "" if part.fixed else f"{100 * (part.value / part.nominal - 1):+z.1f} %"


def _quality(q: float, error: float) -> str:
    """A Q with its error; nothing if the loss is not known."""
    return f"{float(f'{q:.3g}'):,.0f} ± {max(float(f'{error:.2g}'), 1):,.0f}" if np.isfinite(error) else ""


def _remark(part: FittedPart) -> str:
    return "fixed" if part.fixed else "WRONG" if part.wrong else "" if part.determined else "not separable"


def _drawing(result: Refinement) -> Drawing:
    schematic, parts = fit_of(result).model.parts.schematic, {part.name: part for part in result.parts}
    names = {value.key: value.name for value in schematic.values if value.kind == "L"}
    couplings = [
        Symbol(
            "L",
            f"{' and '.join(map(names.__getitem__, x.nets))}: {_label(parts[x.name], ' = ')}",
            parts[x.name].wrong,
        )
        for x in schematic.values
        if x.kind == "K"
    ]
    svg = network_svg(
        list(_symbols(schematic.graph, parts)), schematic.graph.graph["ports"], schematic.nets, couplings
    )
    note = "Wrong parts are red. Nets with the same name are connected. A box is a line or a source."
    return Drawing("Schematic", svg, note)


def _label(part: FittedPart, between: str = "\n") -> str:
    return f"{part.name}{between}{with_unit(part.value, part.kind)}"


def _symbols(graph: Circuit, parts: dict[str, FittedPart]) -> Iterator[tuple[str, str, Symbol]]:
    """Each element between two nets. A line is drawn as a stub, along the ground, or as its two ends."""
    edges: list[Any] = sorted(graph.edges(data=True), key=lambda edge: edge[2]["index"])
    touched = [*graph.graph["ports"], *(net for start, end, x in edges for net in (start, end, *x["other"]))]
    for start, end, element in edges:
        name, kind = element["label"], element["kind"]
        if name not in parts:
            yield start, end, Symbol("T", name)
        elif kind != "T":
            yield start, end, Symbol(kind, _label(parts[name]), parts[name].wrong)
        else:
            line, delay, far = parts[name], parts[f"{name}.TD"], element["other"]
            if far[0] == far[1] or min(touched.count(net) for net in far if net != GROUND) == 1:
                boxes = [(start, end, " shorted" if far[0] == far[1] else " open")]
            elif end == far[1] == GROUND:
                boxes = [(start, far[0], "")]
            else:
                boxes = [(start, end, " near"), (far[0], far[1], " far")]
            sizes = f"{format_quantity(line.value, 'Ω', 3)} {format_quantity(delay.value, 's', 3)}"
            yield from (
                (a, b, Symbol("T", f"{name}{x}\n{sizes}", line.wrong or delay.wrong)) for a, b, x in boxes
            )


VIEW = View(Refinement, _tables, _plots, sweep=_sweep, circuit=_circuit, outcome=outcome)
