"""How a ladder that was designed from a mask is shown and saved."""

import math
from dataclasses import replace

import numpy as np

from exporters.page import Table
from exporters.plots import Plot
from synth.circuit.cascade import cascade_circuit
from synth.circuit.graph import Circuit
from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.ladders.result import LadderDesign, LadderPart
from synth.views.ladder import completed, parts_table, prove, response, template_data
from synth.views.mask import margins_data, margins_table, with_mask
from synth.views.outcome import Outcome
from synth.views.responses import delay_plot, magnitude_plot
from synth.views.schematic import UNITS
from synth.views.view import Templates, View

_POINTS = 801  # Over the whole span, and as many again where the ladder passes.
_SURROUND = 0.4  # The plots go beyond the outermost edges by this share of the distance between them.
_PASS_HEADROOM = 2.0
_LOG_RATIO = 30  # A mask whose edges are further apart than this is drawn on a logarithmic axis.


def sweep(design: LadderDesign) -> Sweep:
    """The response over the mask."""
    return response(design, _frequencies(design))


def circuit(design: LadderDesign) -> Circuit:
    """The ladder's circuit graph."""
    return cascade_circuit(design._branches, design.z0, _span(design), _heading(design))


def tables(design: LadderDesign) -> list[Table]:
    """The design in brief, the margins, and the parts."""
    margins = margins_table(design._mask, *_worst(design))
    rows = [[*row, "yes" if band.binds else ""] for row, band in zip(margins.rows, design.bands, strict=True)]
    rounded = any(part.exact != part.value for part in design.parts)
    return [
        _design_table(design),
        replace(margins, columns=[*margins.columns, "Binds"], rows=rows),
        parts_table(design, {"Before rounding": _exact} if rounded else {}),
    ]


def plots(design: LadderDesign) -> list[Plot]:
    """The response under its mask."""
    return _plots(design, "", sweep(design))


def outcome(design: LadderDesign) -> Outcome:
    """The design with its files and its verified circuit. The mask is drawn over what SPICE gave."""
    graph, model = circuit(design), sweep(design)
    proof = prove(design, graph, model.frequency)
    bands = margins_data(design._mask, *_worst(design))
    summary = {
        "margin_db": design.margin_db,
        "bands": [data | {"binds": band.binds} for data, band in zip(bands, design.bands, strict=True)],
        "variable": design.variable,
        "t_zeros_hz": design.t_zeros,
        "t_poles_hz": design.t_poles,
        "prototype": design.prototype,
    }
    own = Outcome(
        _heading(design), summary, tables=tables(design), plots=_plots(design, "SPICE", proof.simulated)
    )
    return completed(own, design, model).with_verification(graph, proof)


def _heading(design: LadderDesign) -> str:
    return f"{design.variable.capitalize()} ladder of order {design.order}"


def _design_table(design: LadderDesign) -> Table:
    rows = [
        ["Margin of ideal parts", f"{design.margin_db:+.3g} dB"],
        ["Source and load", ", ".join(format_quantity(z, "Ω") for z in design.z0)],
        ["Zeros of T(s)", _listed(design.t_zeros)],
        ["Poles of T(s)", _listed(design.t_poles)],
    ]
    note = "The margin is about the loss that the stop bands have to spare if the pass bands have none."
    return Table("Design", ["Property", "Value"], rows, note)


def _listed(frequencies: tuple[float, ...]) -> str:
    return ", ".join(format_quantity(f, "Hz", 8) if f < math.inf else "inf" for f in frequencies)


def _exact(part: LadderPart) -> str:
    return format_quantity(part.exact or part.value, UNITS[part.kind])


def _worst(design: LadderDesign) -> tuple[list[float], list[float]]:
    return [band.margin_db for band in design.bands], [band.frequency for band in design.bands]


def _span(design: LadderDesign) -> tuple[float, float]:
    """The mask's edges with some room, and from near DC if a band starts there and the mask is not narrow."""
    first, last = design._mask.edges[0], design._mask.edges[-1]
    if design.variable in ("lowpass", "highpass") or first == last:
        return first / 100, 2 * last
    room = _SURROUND * (last - first)
    return max(first - room, first / 100), last + room


def _frequencies(design: LadderDesign) -> Array:
    """Even runs from each edge of the mask to the next, so that SPICE is asked at the edges themselves."""
    low, high = _span(design)
    ends = np.array([low, *design._mask.edges, high])
    counts = np.ceil(_POINTS * (np.diff(ends) / (high - low) + 1 / len(ends))).astype(int) + 1
    return np.unique(np.concatenate(list(map(np.linspace, ends, ends[1:], counts))))


def _plots(design: LadderDesign, name: str, curve: Sweep) -> list[Plot]:
    mask, span, curves = design._mask, _span(design), {name: curve}
    transmission = magnitude_plot("Transmission and mask", curves, [(1, 0)])
    deepest = max(band.loss_db - min(band.margin_db, 0) for band in design.bands if band.kind == "pass")
    drawn = [
        with_mask(transmission, mask, span),
        with_mask(replace(transmission, title="Pass bands"), mask, span, depth_db=_PASS_HEADROOM * deepest),
        magnitude_plot("Reflection", curves, [(0, 0), (1, 1)]),
        delay_plot(curves, (1, 0)),
    ]
    return [replace(plot, log_x=mask.edges[-1] > _LOG_RATIO * mask.edges[0]) for plot in drawn]


VIEW = View[LadderDesign](
    LadderDesign,
    tables,
    plots,
    sweep=sweep,
    circuit=circuit,
    templates=Templates("ladder", template_data),
    outcome=outcome,
)
