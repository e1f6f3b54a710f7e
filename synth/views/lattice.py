"""How a lattice is shown and saved."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from exporters.page import PlotWithTables, Table
from exporters.plots import Plot, Trace
from exporters.rendering import render_files
from synth.circuit.lattice import circuit_response, lattice_circuit, netlist_scale, scale_notes
from synth.data.arrays import Array, decibels, spread
from synth.data.sweep import Sweep
from synth.data.wording import counted, format_quantity
from synth.files.lattices import lattice_document
from synth.lattices.result import Lattice, reference_of, transfer_of
from synth.lattices.rounding import Rounded
from synth.simulate.lattice import resolving_frequencies, verify_lattice
from synth.views.outcome import Outcome
from synth.views.performance import performance_table
from synth.views.responses import frequency_axis
from synth.views.view import Templates, View

_MAX_POINTS = 3001  # For each curve, which keeps the page small.
_DEPTH_DB = 140  # How far below the peak a plot reaches. An exact zero would otherwise flatten the curve.
_PASS_BAND_DB = 3  # The passband that is plotted lies between the half-power points.


def outcome(lattice: Lattice, *, bits: int = 16, output: Array | None = None) -> Outcome:
    """A lattice with its files, its rounded forms and its verified circuit; `output` is a filtered signal."""
    rounded, graph, data = lattice.rounded(bits), lattice_circuit(lattice), template_data(lattice)
    verification = verify_lattice(graph, lattice)
    files = render_files("lattice", ("json", "sections", "c"), **data)
    if output is not None:
        files["output.csv"] = "".join(
            f"{sample!r}\n".strip("(").replace(")", "") for sample in output.tolist()
        )
    errors = [
        {"structure": name, "error": form.error, "pole_radius": form.pole_radius, "stable": form.stable}
        for name, form in rounded.items()
    ]
    facts, sections = tables(lattice)
    return Outcome(
        f"Lattice {_heading(lattice)}",
        summary(lattice) | {"bits": bits, "rounded": errors},
        checks=lattice.checks,
        notes=[*lattice.notes, *scale_notes(netlist_scale(lattice))],
        tables=[facts, _rounding_table(rounded, bits), sections],
        plots=[*plots(lattice, verification.simulated), *_rounding_plots(lattice, rounded, bits)],
        files=files,
        replaces=["output.csv"],
    ).with_verification(graph, verification)


def sweep(lattice: Lattice) -> Sweep:
    """The response, with H as S21 between matched ports."""
    frequency = resolving_frequencies(lattice)
    s = circuit_response(lattice, frequency)
    return Sweep(frequency, s, notes=(f"The response of a lattice {_heading(lattice)}.",))


def tables(lattice: Lattice) -> list[Table]:
    """The lattice in brief, and its sections."""
    transfer = transfer_of(lattice)
    facts = [
        ["Delays", str(lattice.delays)],
        ["Transfer function H", "real" if lattice.real else "complex"],
        ["Peak of |H|", f"{transfer.peak():.6g}"],
        ["Largest pole radius", f"{abs(transfer.poles).max(initial=0):.12g}"],
        ["Load reflection", f"{lattice.load:.6g}"],
        ["Output gain", f"{lattice.gain:.6g}"],
    ]
    zeros = [f"{zero:z.5f}" for zero in transfer.zeros] + ["∞"] * (lattice.delays - len(transfer.zeros))
    rows = [
        [str(number), zero, *(f"{section[place]:z.5f}" for place in ((0, 0), (1, 0), (2, 2)))]
        for number, (zero, section) in enumerate(zip(zeros, lattice.sections, strict=False), 1)
    ]
    columns, note = ["Section", "Zero", "Σ11", "Σ21", "Σ33"], "sections.csv lists all coefficients in full."
    return [
        Table("Lattice", ["Property", "Value"], facts, lead=True),
        Table("Sections", columns, rows, note, brief=False),
    ]


def plots(lattice: Lattice, simulated: Sweep | None = None) -> list[Plot]:
    """The response over what it should be, with SPICE's if that is given; and the error against a source."""
    transfer, reference = transfer_of(lattice), reference_of(lattice)
    frequency = resolving_frequencies(lattice)
    if not lattice.real:
        frequency = np.r_[-frequency[::-1], frequency]
    if reference is None:
        curves = {"H(z)": (frequency, transfer.at(2 * np.pi * frequency / lattice.sample_rate))}
    else:
        curves = {"analogue": (reference.frequency, reference.s[:, 0, 0])}
    curves["lattice"] = frequency, lattice.response(frequency)
    traces = [
        _trace(lattice, name, *curve, style)
        for (name, curve), style in zip(curves.items(), ("wide", "line"), strict=True)
    ]
    if simulated is not None:
        response = simulated.s[:, 1::2, 0] @ [1, 1j][: simulated.ports // 2] / netlist_scale(lattice)
        traces.append(_trace(lattice, "SPICE", simulated.frequency, response, "marks"))
    traces = [replace(trace, colour=0) for trace in traces]
    figures = [_performance(lattice, curves)] if lattice.real else []  # A complex H has negative frequencies.
    shown: list[Plot] = [PlotWithTables.of(_plot(lattice, "Response", traces, _DEPTH_DB), figures)]
    if reference is not None:
        error = lattice.response(reference.frequency) - reference.s[:, 0, 0]
        trace = _trace(lattice, "lattice − analogue", reference.frequency, error, "line")
        shown.append(Plot("Residual", _axis(lattice)[1], "|ΔH| (dB)", [trace]))
    return shown


def template_data(lattice: Lattice) -> dict[str, Any]:
    """What the lattice templates read."""
    return {"document": lattice_document(lattice)}


def summary(lattice: Lattice) -> dict[str, Any]:
    """The lattice, for a command's JSON."""
    return {
        "delays": lattice.delays,
        "real": lattice.real,
        "sample_rate_hz": lattice.sample_rate,
        "span_hz": lattice.span,
    }


def _heading(lattice: Lattice) -> str:
    """The size and the sample rate, in words."""
    rate = "" if lattice.sample_rate == 1 else f" at {format_quantity(lattice.sample_rate, 'Hz')}"
    return f"of {counted(lattice.delays, 'delay')}{rate}"


def _performance(lattice: Lattice, curves: Mapping[str, tuple[Array, Array]]) -> Table:
    """The figures of each H, taken as a transmission, over the span that the lattice models."""
    (low, high), sweeps = lattice.span or (0, np.inf), {}
    for name, (frequency, values) in curves.items():
        inside = (frequency >= low) & (frequency <= high)
        inside |= not inside.any()
        sweeps[name] = Sweep(frequency[inside], values[inside, None, None] * np.array([[0, 0], [1, 0]]))
    return performance_table(sweeps, (1, 0), [], hertz=lattice.sample_rate != 1)


def _rounding_table(rounded: Mapping[str, Rounded], bits: int) -> Table:
    """Each structure's error and stability."""
    rows = [
        [name, f"{form.error:.2g}", f"{form.pole_radius:.8g}", "yes" if form.stable else "NO"]
        for name, form in rounded.items()
    ]
    columns = ["Structure", "Largest |ΔH| / peak", "Largest pole radius", "Stable"]
    return Table(
        f"Coefficients rounded to {bits} bits",
        columns,
        rows,
        "Only the coefficients are rounded, not the signals.",
        lead=True,
    )


def _rounding_plots(lattice: Lattice, rounded: Mapping[str, Rounded], bits: int) -> list[Plot]:
    """The rounded structures over the exact response: as a whole, and in the passband."""
    frequency = rounded["lattice"].frequency
    low, high = lattice.span or (-np.inf, np.inf)
    exact, inside = lattice.response(frequency), (frequency >= low) & (frequency <= high)
    inside |= not inside.any()
    passing = frequency[inside][decibels(exact[inside] / abs(exact[inside]).max()) > -_PASS_BAND_DB]
    views = {
        f"Rounded to {bits} bits": (inside, _DEPTH_DB),
        f"Passband, rounded to {bits} bits": (
            (frequency >= passing[0]) & (frequency <= passing[-1]),
            _PASS_BAND_DB,
        ),
    }
    shown = []
    for title, (part, depth) in views.items():
        traces = [_trace(lattice, "exact", frequency[part], exact[part], "wide")]
        for (name, form), style in zip(rounded.items(), cycle(("line", "dashed", "dotted"))):
            label = name if form.stable else f"{name} (unstable)"
            traces.append(_trace(lattice, label, frequency[part], form.response[part], style))
        shown.append(_plot(lattice, title, traces, depth))
    return shown


def _axis(lattice: Lattice) -> tuple[float, str]:
    if lattice.sample_rate == 1:
        return 1.0, "Frequency (cycles per sample)"
    return frequency_axis(lattice.span[1] if lattice.span else lattice.sample_rate / 2)


def _trace(lattice: Lattice, name: str, frequency: Array, values: Array, style: Any) -> Trace:
    shown = spread(len(frequency), _MAX_POINTS)
    return Trace(name, frequency[shown] / _axis(lattice)[0], decibels(values[shown]), style)


def _plot(lattice: Lattice, title: str, traces: list[Trace], depth: float) -> Plot:
    """Curves in dB, down to `depth` below the peak of the first or to its lowest point."""
    top = float(traces[0].y.max())
    depth = min(depth, max(1.2 * (top - float(traces[0].y.min())), _PASS_BAND_DB))
    return Plot(title, _axis(lattice)[1], "|H| (dB)", traces, y_range=(top - depth, top + depth / 10))


VIEW = View(
    Lattice,
    tables,
    plots,
    sweep=sweep,
    circuit=lattice_circuit,
    templates=Templates("lattice", template_data),
    summary=summary,
    outcome=outcome,
)
