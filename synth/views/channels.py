"""How one channel of a multiplexer is shown and saved, with what is undetermined marked everywhere."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from exporters.page import Drawing, Table
from exporters.plots import Plot
from synth.coupling.matrix import node_names
from synth.data.check import Check
from synth.data.sweep import assumed_note
from synth.multiplexer import Channel
from synth.multiplexer.judgement import in_words, undetermined
from synth.simulate.bandpass import verify_bandpass
from synth.views import matrix
from synth.views.matrix_tables import bench_tables
from synth.views.outcome import Outcome
from synth.views.responses import magnitude_plot
from synth.views.sweep import touchstone


def tables(channel: Channel) -> list[Table]:
    """The matrix, for the page alone, then its resonators and couplings in bench units."""
    square = matrix.square_table("coupling matrix", channel.matrix.values)
    rows = [list(row) for row in square.rows]
    for i, j in undetermined(channel.matrix):
        rows[i][j + 1] = rows[j][i + 1] = f"({channel.matrix.values[i, j]:z.4f})"
    note = "Resonator 1 is at the outer port S, and L is the junction. Values in brackets are undetermined."
    found = [replace(square, rows=rows, note=note, brief=False)]
    found += [replace(table, rows=list(map(_masked, table.rows))) for table in bench_tables(channel.matrix)]
    return [replace(table, title=f"Port {channel.port}: {table.title.lower()}") for table in found]


def _masked(row: Sequence[str]) -> Sequence[str]:
    """A row of a bench table, without the numbers of an undetermined entry: nobody should tune to them."""
    hidden = any("undetermined" in cell for cell in row)
    return [row[0], "undetermined", *[""] * (len(row) - 2)] if hidden else row


def diagram(channel: Channel) -> Drawing:
    """The coupling diagram."""
    drawing = matrix.diagram(channel.matrix, f"Couplings of port {channel.port}")
    return replace(drawing, note=" ".join([drawing.note, *_remarks(channel)]))


def _remarks(channel: Channel) -> list[str]:
    hidden = in_words(channel.matrix)
    return [assumed_note(hidden.split(", "))] if hidden else []


def plot(channel: Channel) -> Plot:
    """The recovered filter by itself."""
    assumed = ", with assumed values where undetermined" * bool(undetermined(channel.matrix))
    title = f"The filter of port {channel.port} alone{assumed}"
    return magnitude_plot(title, {"": matrix.sweep(channel.matrix)}, [(0, 0), (1, 0)])


def description(channel: Channel) -> dict[str, Any]:
    """What the JSON says of a channel, beside its matrix."""
    names = node_names(channel.matrix.order)
    return {
        "port": channel.port,
        "topology": str(channel.topology),
        "rms": channel.rms,
        "undetermined": [f"{names[i]}-{names[j]}" for i, j in undetermined(channel.matrix)],
    }


def folder(channel: Channel, extra: Mapping[str, Any], fit_checks: Sequence[Check], form: str) -> Outcome:
    """The files of the channel's folder, and one check for the proof of its circuit."""
    remarks = _remarks(channel)
    graph, response = matrix.circuit(channel.matrix, form=form), matrix.sweep(channel.matrix)
    graph.graph["notes"] += remarks
    proof = verify_bandpass(graph, channel.matrix)
    files = matrix.files(channel.matrix, {**description(channel), **extra})
    files["model.s2p"] = touchstone(replace(response, notes=(*response.notes, *remarks)))
    files = dict(Outcome("", checks=fit_checks, files=files).with_verification(graph, proof).files)
    worst = max(proof.checks, key=lambda check: (not check.passed, check.value / check.limit))
    return Outcome(
        "",
        checks=[replace(worst, name=f"port {channel.port}: {worst.name}")],
        files={f"port{channel.port}/{name}": text for name, text in files.items()},
    )
