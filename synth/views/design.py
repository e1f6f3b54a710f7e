"""How a design is shown and saved: a matrix, with its margins, its zeros and its stored energy."""

from dataclasses import replace
from typing import Any

import numpy as np

from exporters.page import Table
from synth.coupling.bands import bands_of
from synth.coupling.design import Design
from synth.coupling.line import LINE
from synth.coupling.margins import frequencies_across
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Call, Finding
from synth.data.mask import Margin
from synth.data.wording import format_quantity
from synth.views import matrix as matrix_view
from synth.views.outcome import Outcome
from synth.views.solutions import EARLIER_SOLUTIONS, cavity_tables, comparison, solution_files
from synth.views.view import Templates, View

_QUANTITIES = {"return loss": "Return loss", "pass": "Insertion loss", "stop": "Rejection"}
_ROUNDING_DB = 1e-6  # An equiripple design that is asked for its own ripple misses it by less.


def tables(design: Design) -> list[Table]:
    """What the filter achieves, then the matrix, then where it breaks down first."""
    own = [_margins(design)] * bool(design.margins) + [_zeros(design)] * bool(len(design.zeros))
    return [*own, *matrix_view.tables(design), _energy(design)]


def _margins(design: Design) -> Table:
    rows = []
    for x in design.margins:
        sign, relation = (-1, "≤") if x.kind == "pass" else (1, "≥")
        worst, margin = f"{x.limit_db + sign * x.margin_db:.2f}", f"{x.margin_db:+z.2f}"
        place = format_quantity(x.at_hz, "Hz") if 1e-3 < x.at_hz / design.f0 < 1e3 else _far_end(x, design)
        rows.append(
            [
                _QUANTITIES[x.kind],
                _short(x.requirement.span),
                f"{relation} {x.limit_db:g}",
                worst,
                place,
                margin,
            ]
        )
    note = f"These hold while the filter drifts by up to {format_quantity(design._guard, 'Hz')} either way."
    missed = [k for k, x in enumerate(design.margins) if x.margin_db < -_ROUNDING_DB]
    columns = ["", "Band", "Limit", "Worst", "At", "Margin"]
    return Table(
        "Specification (dB)", columns, rows, note if design._guard else "", lead=True, flagged=missed
    )


def _far_end(margin: Margin, design: Design) -> str:
    return "0 Hz" if margin.at_hz < design.f0 else "inf"


def _short(span: str) -> str:
    """Two edges with one unit, where they share it.

    >>> _short("1.71 GHz to 1.785 GHz"), _short("900 MHz to 1 GHz")
    ('1.71 to 1.785 GHz', '900 MHz to 1 GHz')
    """
    return span.replace(f" {span.split()[-1]} to", " to")


def _zeros(design: Design) -> Table:
    lowpass = (design.zeros / design.f0 - design.f0 / design.zeros) / design.band.fractional
    rows = [
        [str(k), "complex", f"{x:z.4f}"]
        if hertz.imag
        else [str(k), format_quantity(hertz.real, "Hz", 7), f"{x.real:z.4f}"]
        for k, (hertz, x) in enumerate(zip(design.zeros.tolist(), lowpass.tolist(), strict=True), 1)
    ]
    return Table("Transmission zeros", ["Zero", "Frequency", "Normalised frequency"], rows, lead=True)


def _peak_energy(design: Design) -> tuple[Array, Array]:
    """Each resonator's largest stored energy, and its frequency, over the bands that may carry power."""
    bands = bands_of(design)
    powered = (*bands.passes, *(bands.stops if bands.kind in ("band-stop", "pass-reject") else ()))
    frequency = np.concatenate([frequencies_across(design.band, *edges) for edges in powered])
    energy = design.stored_energy(frequency)
    return energy.max(axis=0), frequency[energy.argmax(axis=0)]


def _energy(design: Design) -> Table:
    peaks, places = _peak_energy(design)
    rows = [
        [str(k), format_quantity(peak, "J", 3), format_quantity(place, "Hz"), f"{peak / peaks.max():.0%}"]
        for k, (peak, place) in enumerate(zip(peaks, places, strict=True), 1)
    ]
    notched = bands_of(design).kind in ("band-stop", "pass-reject")
    where = "passbands and stopbands" if notched else "passband"
    note = (
        f"Each is the peak over the {where}, for 1 W incident on port 1. The field strength is proportional "
        f"to the square root of the energy, so of identical resonators, number {peaks.argmax() + 1} breaks "
        "down first."
    )
    return Table("Stored energy", ["Resonator", "Energy for 1 W", "At", "Relative to largest"], rows, note)


def _mask_checks(design: Design) -> list[Check]:
    """A design that was not searched for, or that was predistorted afterwards, may miss its mask."""
    if not design.margins:
        return []
    worst = min(design.margins, key=lambda x: x.margin_db)
    cause = "The filter misses {band} by {missed:.2g} dB at {place:Hz}."
    advice = (
        "To design a filter that meets it, give the mask without {arg.f0}, {arg.bw} or {arg.effective_q}."
    )
    cure = Call(order=None, f0=None, bw=None, zeros_at=None, effective_q=None)
    missed = max(-worst.margin_db, 0.0)
    found = Finding(
        "mask-missed", cause, advice, cure, band=str(worst.requirement), missed=missed, place=worst.at_hz
    )
    return [Check("design against mask", missed, _ROUNDING_DB, "worst shortfall in dB", found)]


def summary(design: Design) -> dict[str, Any]:
    """The matrix, and what is known of the design, for --json. An infinite edge is null."""
    peaks, places = _peak_energy(design)
    return matrix_view.summary(design) | {
        "real_solutions": 1 + len(design.alternatives),
        "topology": design.topology,
        "zeros_hz": [zero.real for zero in design.zeros.tolist() if not zero.imag],
        "margins": [margin._asdict() for margin in design.margins],
        "stored_energy": [{"joules_per_watt": x, "at_hz": f} for x, f in zip(peaks, places, strict=True)],
    }


def outcome(design: Design, *, form: str = "auto") -> Outcome:
    """A design as any matrix is shown, with its own tables; and all the solutions of its topology."""
    own, matrices = matrix_view.outcome(design, form=form), (design, *design.alternatives)
    own = replace(
        own,
        summary={**own.summary, **summary(design)},
        checks=(*_mask_checks(design), *own.checks),
        notes=(*design.notes, *own.notes),
        tables=tables(design),
        replaces=EARLIER_SOLUTIONS,
    )
    if not design.alternatives:
        return own
    if design.topology == LINE:
        cause, compared = "matrix.json is the first solution in solutions/.", cavity_tables(matrices)[1:]
    else:
        cause = (
            "matrix.json is the first in solutions/, which are ranked by the number of negative couplings "
            "and then by sensitivity."
        )
        compared = comparison(matrices, Topology.parse(design.topology, design.order))
    return replace(
        own,
        notes=(*own.notes, Finding("first-solution-saved", cause)),
        tables=[*own.tables, *compared],
        files={**own.files, **solution_files(matrices)},
    )


VIEW = View[Design](
    Design,
    tables,
    matrix_view.plots,
    sweep=matrix_view.sweep,
    circuit=matrix_view.circuit,
    templates=Templates("matrix", matrix_view.template_data),
    summary=matrix_view.summary,
    outcome=outcome,
)
