"""How ladders are shown and saved: one that was designed for a mask, and one that was found in a sweep."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from exporters.page import Drawing, Table
from exporters.plots import Plot
from exporters.rendering import formats
from synth.circuit.cascade import cascade_circuit
from synth.circuit.graph import Circuit
from synth.circuit.lines import set_lines
from synth.darlington.cascade.sections import Line, Sections, parts
from synth.data.sweep import Sweep, assumed_among
from synth.data.wording import counted, format_quantity
from synth.ladders.result import Branches, Ladder, LadderDesign, LadderFit, LadderPart, Stray
from synth.simulate.cascade import made_portable, mask_frequencies, verify_ladder
from synth.views.mask import margins_data, margins_table
from synth.views.outcome import Outcome
from synth.views.port_extensions import extensions_data, extensions_table
from synth.views.responses import residual_plot, response_plots
from synth.views.schematic import UNITS, schematic
from synth.views.sweep import touchstone
from synth.views.view import Templates, View

_FIELDS = ("name", "arm", "position", "kind", "value", "q", "exact", "uncertainty")
_SURROUND = 0.4  # The plots go beyond the outermost edges by this share of the distance between them.
_LOG_RATIO = 30  # A mask whose edges are further apart than this is drawn on a logarithmic axis.

_KNOWN_Q = 0.5  # A Q with a larger relative error is not shown.
_LEAST_PERCENT = 0.001  # A smaller standard error is that of a simulator's rounding.
_KINDS = {
    "lowpass": "low-pass",
    "highpass": "high-pass",
    "bandpass": "band-pass",
    "bandstop": "band-stop",
    "multiband": "multi-band",
}

_Either = LadderDesign | LadderFit


def outcome(ladder: _Either) -> Outcome:
    """The ladder with its parts list, schematic, response and verified netlist. The plots show SPICE's."""
    circuit, mask = _circuit(ladder), ladder._mask if isinstance(ladder, LadderDesign) else None
    verification = verify_ladder(circuit, ladder.response, _span(ladder), mask)
    shown = _sections(ladder, ladder._ideal) if isinstance(ladder, LadderFit) else ladder._branches
    drawing, listing = schematic(shown), formats()["ladder/parts"]
    summary = {
        "order": ladder.order,
        "z0_ohm": ladder.z0,
        "q_at_hz": ladder.q_at,
        **(_design_summary(ladder) if isinstance(ladder, LadderDesign) else _fit_summary(ladder)),
        "parts": [vars(part) for part in ladder.parts],
    }
    caption = (
        "The netlist also holds the resistors that give each part its loss, and any parasitics."
        * isinstance(ladder, LadderFit)
    )
    return Outcome(
        _heading(ladder),
        summary,
        checks=ladder.checks,
        notes=ladder.notes,
        tables=_tables(ladder),
        plots=_plots(ladder, verification.simulated),
        drawings=[Drawing("Schematic", drawing, caption * _is_lossy(ladder))],
        files={
            listing.file: listing.render(**_template_data(ladder)),
            "schematic.svg": drawing,
            "model.s2p": touchstone(_sweep(ladder)),
        },
    ).with_verification(circuit, verification)


def _heading(ladder: _Either) -> str:
    if isinstance(ladder, LadderDesign):
        response = [ladder.approximation] * (ladder.approximation != "chebyshev")
        kind = " ".join([*response, _KINDS[ladder.variable]]).capitalize().replace("-cheb", " Cheb")
        if ladder.form == "direct":
            return f"{kind} ladder of order {ladder.order}"
        noun = "crystal" if _has_crystals(ladder) else "coupled resonator"
        return f"{kind} ladder of {counted(ladder.order, noun)}"
    source = ladder._data.source or "a sweep"
    return f"{_KINDS[ladder.kind].capitalize()} ladder of order {ladder.order} from {source}"


def _span(ladder: _Either) -> tuple[float, float]:
    """The data's span, or the mask's edges with some room: from near DC for a low-pass or a high-pass."""
    if isinstance(ladder, LadderFit):
        return float(ladder._data.frequency[0]), float(ladder._data.frequency[-1])
    first, last = ladder._mask.edges[0], ladder._mask.edges[-1]
    if ladder.variable in ("lowpass", "highpass") or first == last:
        return first / 100, 2 * last
    room = _SURROUND * (last - first)
    return max(first - room, first / 100), last + room


def _sweep(ladder: _Either) -> Sweep:
    """The ladder's response at the data's frequencies, or over the mask."""
    if isinstance(ladder, LadderFit):
        frequency = ladder._data.frequency
    else:
        frequency = mask_frequencies(ladder._mask, _span(ladder))
    return Sweep(frequency, ladder.response(frequency), np.array(ladder.z0))


def _circuit(ladder: _Either) -> Circuit:
    notes = _heading(ladder), *assumed_among(ladder.notes)
    if isinstance(ladder, LadderDesign):
        circuit = cascade_circuit(ladder._branches, ladder.z0, _span(ladder), *notes)
    else:
        circuit = cascade_circuit(_sections(ladder, ladder._branches), ladder.z0, ladder.span, *notes)
        _name_strays(circuit, ladder._branches)
        set_lines(circuit, [line.delay for line in ladder.feed_lines])
    return made_portable(circuit, _sweep(ladder))


def _name_strays(circuit: Circuit, branches: Branches) -> None:
    """Number the strays apart, as Cstray1 and so on, so that the other parts keep their names in the list."""
    edges = sorted(circuit.edges(keys=True, data=True), key=lambda edge: edge[3]["index"])
    edges, counts = [edge for edge in edges if edge[3]["kind"] in "LC"], Counter[str]()
    circuit.remove_edges_from([edge[:3] for edge in edges])
    for (start, end, _, data), part in zip(edges, (x for x in parts(branches) if x.kind != "R"), strict=True):
        counts[stem := part.kind + "stray" * isinstance(part, Stray)] += 1
        circuit.add_edge(start, end, f"{stem}{counts[stem]}", **data)


def _sections(ladder: LadderFit, branches: Branches) -> Sections:
    """The branches between any feed lines."""
    lines = [Line(line.impedance) for line in ladder.feed_lines]
    return *lines[:1], *branches, *lines[1:]


def _tables(ladder: _Either) -> list[Table]:
    """The parts, with their standard errors; or the design in brief, its margins, and its parts."""
    if isinstance(ladder, LadderFit):
        extra: dict[str, Callable[[LadderPart], str]] = {
            "Standard error": lambda part: _share(part.uncertainty, part),
            "From noise alone": lambda part: _share(part.precision, part),
        }
        extra |= {"Remark": _remark} if any(map(_remark, ladder.parts)) else {}
        return [_parts_table(ladder, extra), extensions_table(ladder.extensions)]
    margins = margins_table(ladder._mask, *_worst(ladder))
    rows = [[*row, "yes" if band.binds else ""] for row, band in zip(margins.rows, ladder.bands, strict=True)]
    columns: dict[str, Callable[[LadderPart], str]] = {}
    if any(part.exact != part.value for part in ladder.parts):
        columns["Before rounding"] = _exact
    if _has_crystals(ladder):
        columns["In crystal"] = lambda part: f"X{part.crystal}" if part.crystal else ""
    return [
        _design_table(ladder),
        replace(margins, columns=[*margins.columns, "Limiting"], rows=rows),
        _parts_table(ladder, columns),
    ]


def _has_crystals(ladder: Ladder) -> bool:
    return any(part.crystal for part in ladder.parts)


def _plots(ladder: _Either, simulated: Sweep | None = None) -> list[Plot]:
    """The ladder's response, or SPICE's if there is one, over the data or under the mask."""
    if isinstance(ladder, LadderDesign):
        return _mask_plots(ladder, {"SPICE": simulated} if simulated else {"": _sweep(ladder)})
    own = _sweep(ladder)
    curves = {"data": ladder._data} | ({"SPICE": simulated} if simulated else {"ladder": own})
    return [*response_plots(curves), residual_plot(ladder._data, own.s)]


def _template_data(ladder: Ladder) -> dict[str, Any]:
    """The rows of parts.csv, with its header."""
    fields = (*_FIELDS, "crystal") if _has_crystals(ladder) else _FIELDS
    return {"rows": [fields, *([getattr(part, name) for name in fields] for part in ladder.parts)]}


def _parts_table(ladder: Ladder, extra: dict[str, Callable[[LadderPart], str]]) -> Table:
    """The parts list, with some `extra` columns, and with Q if there is any loss."""
    columns: dict[str, Callable[[LadderPart], str]] = {
        "Part": lambda part: part.name,
        "Arm": lambda part: f"{part.arm} {part.position}",
        "Value": lambda part: format_quantity(part.value, UNITS[part.kind]),
        **extra,
    }
    if _is_lossy(ladder):
        columns[f"Q at {format_quantity(ladder.q_at, 'Hz', 4)}"] = _quality
    rows = [[cell(part) for cell in columns.values()] for part in ladder.parts]
    note = "The schematic shows how the parts of an arm are joined."
    return Table("Parts", list(columns), rows, note, lead=True)


def _is_lossy(ladder: Ladder) -> bool:
    return any(math.isfinite(part.q) for part in ladder.parts)


def _quality(part: LadderPart) -> str:
    if part.q_uncertainty is None:
        return f"{part.q:.4g}"
    return (
        f"{part.q:.0f} ± {part.q_uncertainty:.0f}"
        if part.q_uncertainty < _KNOWN_Q * part.q
        else "undetermined"
    )


def _fit_summary(ladder: LadderFit) -> dict[str, Any]:
    return {
        "kind": ladder.kind,
        "span_hz": ladder.span,
        "rms": ladder.rms,
        "feeds": extensions_data(ladder.extensions),
        "feed_lines": [{"impedance_ohm": x.impedance, "delay_s": x.delay} for x in ladder.feed_lines],
    }


def _remark(part: LadderPart) -> str:
    if part.self_resonance and not part.parasitic:
        return f"self-resonant at {format_quantity(part.self_resonance, 'Hz', 2)}"
    return "parasitic" * part.parasitic


def _share(error: float | None, part: LadderPart) -> str:
    percent = 100 * (error or 0) / part.value
    if percent < _LEAST_PERCENT:
        return f"< {_LEAST_PERCENT} %"
    return f"{percent:.2g} %" if percent < 99 else "undetermined"


def _exact(part: LadderPart) -> str:
    return format_quantity(part.exact or part.value, UNITS[part.kind])


def _design_summary(design: LadderDesign) -> dict[str, Any]:
    bands = margins_data(design._mask, *_worst(design))
    return {
        "margin_db": design.margin_db,
        "bands": [data | {"binds": band.binds} for data, band in zip(bands, design.bands, strict=True)],
        "response": design.approximation,
        "form": design.form,
        "zeros_hz": design.zeros,
        "variable": design.variable,
        "t_zeros_hz": design.t_zeros,
        "t_poles_hz": design.t_poles,
        "prototype": design.prototype,
    }


def _design_table(design: LadderDesign) -> Table:
    rows = [
        ["Margin with ideal parts", f"{design.margin_db:+.3g} dB"],
        ["Source and load", ", ".join(format_quantity(z, "Ω") for z in design.z0)],
    ]
    if design.form == "direct":
        rows.append(["Zeros of the transformation T(s)", _listed(design.t_zeros)])
        rows.append(["Poles of the transformation T(s)", _listed(design.t_poles)])
    if design.zeros:
        moved = design.form == "direct" and any(part.exact != part.value for part in design.parts)
        rows.append(["Transmission zeros" + " before rounding" * moved, _listed(design.zeros)])
    note = "The margin is about the spare rejection when the passband limits are only just met."
    return Table("Design", ["Property", "Value"], rows, note)


def _listed(frequencies: tuple[float, ...]) -> str:
    return ", ".join(format_quantity(f, "Hz", 8) if f < math.inf else "inf" for f in frequencies)


def _worst(design: LadderDesign) -> tuple[list[float], list[float]]:
    return [band.margin_db for band in design.bands], [band.frequency for band in design.bands]


def _mask_plots(design: LadderDesign, curves: Mapping[str, Sweep]) -> list[Plot]:
    mask = design._mask
    first, *others = response_plots(curves, mask.bands)
    wide = mask.edges[-1] > _LOG_RATIO * mask.edges[0]
    drawn = replace(first, title="Transmission and mask"), *others
    return [replace(plot, log_x=wide and not plot.smith) for plot in drawn]


VIEW = View[Any](
    Ladder,
    _tables,
    _plots,
    sweep=_sweep,
    circuit=_circuit,
    templates=Templates("ladder", _template_data),
    outcome=outcome,
)
