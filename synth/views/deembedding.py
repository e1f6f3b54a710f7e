"""How a de-embedded multiplexer is shown and saved, with its undetermined couplings marked everywhere."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from exporters.page import Drawing, Table
from exporters.plots import Plot
from synth.coupling.equivalents import search_notes
from synth.coupling.matrix import node_names, undetermined, undetermined_names
from synth.data.arrays import spread
from synth.data.check import Check, checks_data
from synth.data.findings import Finding
from synth.data.sweep import Sweep, assumed_note
from synth.multiplexer.result import Channel, Deembedding
from synth.simulate.multiplexer import as_measured, multiplexer_circuit, verify_channel, verify_multiplexer
from synth.views import matrix
from synth.views.heat_maps import matrix_map
from synth.views.matrix_tables import bench_tables
from synth.views.outcome import Outcome, checks_table
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.responses import magnitude_plot, residual_plot, response_plots, titled
from synth.views.sweep import touchstone
from synth.views.view import View

_POINTS = 1601  # Frequencies in a plot or a saved response: a usual analyser sweep, which keeps files small.
_CHANNEL_FILES = ("matrix.json", "matrix.csv", "couplings.csv", "model.s2p", "filter.cir", "bench.cir")


def outcome(result: Deembedding, *, form: str = "auto") -> Outcome:
    """The multiplexer with its verified circuit, and a folder for each channel."""
    graph = multiplexer_circuit(result, form=form)
    verification = verify_multiplexer(graph, result)
    source = ", ".join(Path(data.source).name for data in result.sweeps if data.source)
    provenance = {"source": source, "method": result.method, "checks": checks_data(result.checks)}
    folders = [channel_folder(channel, provenance, result.checks, form) for channel in result.channels]
    searched = [note.about(f"Port {x.port}") for x in result.channels for note in search_notes(x.topology)]
    return Outcome(
        f"{source or 'Sweep'}: multiplexer of {len(result.channels)} channels",
        {
            "common_port": result.common_port,
            "method": result.method,
            "rms": result.rms,
            "channels": [matrix.summary(x.matrix) | _channel_data(x) for x in result.channels],
            "feeds": extensions_data(result.feeds),
        },
        checks=(*result.checks, *(check for folder in folders for check in folder.checks)),
        notes=(*result.notes, *searched, *matrix.form_notes(graph, form)),
        tables=_value_tables(result),
        plots=plots(result, as_measured(verification.simulated, result)),
        drawings=[drawing for x in result.channels for drawing in _channel_drawings(x, result.passed)],
        files={name: text for folder in folders for name, text in folder.files.items()},
        replaces=[f"port[1-9]/{name}" for name in _CHANNEL_FILES],
        circuits={name: each for folder in folders for name, each in folder.circuits.items()},
    ).with_verification(graph, verification)


def sweep(result: Deembedding) -> Sweep:
    """The model of the data, port extensions included, across the fitted span."""
    frequency = np.linspace(*result.span, _POINTS)
    return Sweep(frequency, result.response(frequency), np.array(result._z0))


def tables(result: Deembedding) -> list[Table]:
    """The checks, each channel, and the port extensions."""
    return [checks_table(result.checks), *_value_tables(result)]


def plots(result: Deembedding, simulated: Sweep | None = None) -> list[Plot]:
    """Each sweep beside the model and SPICE's response, its residual, and the recovered filters."""
    found = []
    for data, ports in zip(result.sweeps, result._sweep_ports, strict=True):
        inside = np.flatnonzero((data.frequency >= result.span[0]) & (data.frequency <= result.span[1]))
        inside = inside[spread(len(inside), _POINTS)]
        part = Sweep(data.frequency[inside], data.s[inside], data.z0)
        model = _between(Sweep(part.frequency, result.response(part.frequency)), ports)
        curves = {"data": part, "model": model} | ({"SPICE": _between(simulated, ports)} if simulated else {})
        prefix = f"Port {max(ports) + 1}: " if len(result.sweeps) > 1 else ""
        shown = response_plots(curves, port=ports.index(result.common_port - 1))
        found += [
            titled(x, prefix) for x in (*shown, residual_plot(part, model.s, "Residual: data minus model"))
        ]
    return [*found, *map(_channel_plot, result.channels)]


def _between(whole: Sweep, ports: tuple[int, ...]) -> Sweep:
    """The S-parameters among some ports, counted from 0."""
    return Sweep(whole.frequency, whole.s[:, ports][:, :, ports])


def _value_tables(result: Deembedding) -> list[Table]:
    note = (
        "One way. Unless the junction was given, the common port's extension includes the junction's own "
        "line."
    )
    extensions = replace(extensions_table(result.feeds), note=note, brief=False)
    return [*(table for channel in result.channels for table in _channel_tables(channel)), extensions]


def channel_folder(
    channel: Channel, provenance: Mapping[str, Any], fit_checks: Sequence[Check], form: str
) -> Outcome:
    """The files of a channel's folder, and one check that sums up the verification of its circuit."""
    graph, response = matrix.circuit(channel.matrix, form=form), matrix.sweep(channel.matrix)
    verification, check = verify_channel(graph, channel)
    files = matrix.files(channel.matrix, {**_channel_data(channel), **provenance})
    files["model.s2p"] = touchstone(response)
    verified = Outcome("", checks=fit_checks, files=files).with_verification(graph, verification)
    return Outcome(
        "",
        checks=[check],
        files={f"port{channel.port}/{name}": text for name, text in verified.files.items()},
        circuits={f"port{channel.port}": verified.circuits[""]},
    )


def _marks(channel: Channel) -> list[Finding]:
    """The note that names a channel's undetermined couplings, if it has any."""
    names = undetermined_names(channel.matrix)
    return [assumed_note(names)] if names else []


def _channel_data(channel: Channel) -> dict[str, Any]:
    """What the JSON says of a channel, beside its matrix."""
    names = node_names(channel.matrix.order)
    return {
        "port": channel.port,
        "topology": str(channel.topology),
        "rms": channel.rms,
        "undetermined": [f"{names[i]}-{names[j]}" for i, j in undetermined(channel.matrix.uncertainty)],
    }


def _channel_tables(channel: Channel) -> list[Table]:
    """The matrix, for the page alone, then its resonators and couplings in bench units."""
    square = matrix.square_table("coupling matrix", channel.matrix.values, errors=channel.matrix.uncertainty)
    note = "Resonator 1 is at the outer port S, and L is the junction. Values in brackets are undetermined."
    found = [replace(square, note=note, brief=False)]
    found += [replace(table, rows=list(map(_masked, table.rows))) for table in bench_tables(channel.matrix)]
    return [replace(table, title=f"Port {channel.port}: {table.title.lower()}") for table in found]


def _masked(row: Sequence[str]) -> Sequence[str]:
    """A row of a bench table, without its numbers if they are undetermined: nobody should tune to them."""
    hidden = any("undetermined" in cell for cell in row)
    return [row[0], "undetermined", *[""] * (len(row) - 2)] if hidden else row


def _channel_drawings(channel: Channel, valid: bool) -> list[Drawing]:
    diagram = matrix.diagram(channel.matrix, f"Couplings of port {channel.port}")
    return [
        matrix_map(channel.matrix, f"Coupling matrix of port {channel.port}", valid=valid),
        replace(diagram, note=" ".join([diagram.note, *_marks(channel)])),
    ]


def _channel_plot(channel: Channel) -> Plot:
    assumed = ", with assumed values where undetermined" if undetermined(channel.matrix.uncertainty) else ""
    title = f"The filter of port {channel.port} alone{assumed}"
    return magnitude_plot(title, {"": matrix.sweep(channel.matrix)}, [(0, 0), (1, 0)])


VIEW = View(Deembedding, tables, plots, sweep=sweep, circuit=multiplexer_circuit, outcome=outcome)
