"""How a SAW filter is shown and saved."""

from dataclasses import replace
from typing import Any

import numpy as np

from exporters.page import PlotWithTables, Table
from exporters.plots import Plot, Trace
from exporters.rendering import formats
from synth.data.arrays import Array, decibels
from synth.data.findings import Finding
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.files.saw_cells import COLUMNS, PORTS
from synth.saw_filters.cells import global_from_mixed
from synth.saw_filters.fitting import period
from synth.saw_filters.synthesis import MAX_COMPLETED, Saw, margins_of, minimal_completion
from synth.views.mask import margins_data, margins_table
from synth.views.outcome import Outcome
from synth.views.performance import performance_table
from synth.views.responses import frequency_axis, magnitude_plot, response_plots, with_limits
from synth.views.sweep import touchstone
from synth.views.view import Templates, View

_POINTS = 1001  # Near f0, and as many again over the whole period: some thirty to a lobe in the close view.
# The close view reaches so many lobes, each f0/N wide, on each side of f0; or so many times the passbands'
# reach from f0, if that is more. Both show the passband with its first side lobes.
_NEAR_LOBES, _NEAR_BANDS = 16, 2
# Comments for the Touchstone files.
_NORMALISED = "Voltages and currents are normalised to the ports' conductance, whatever the reference says."
_PORT_ORDER = "Ports 1 and 2 are acoustic, left and right; 3 and 4 are electrical."


def outcome(saw: Saw) -> Outcome:
    """A filter with its cells and its three matrices as Touchstone; a small one also with its completion."""
    frequency, margins = _frequencies(saw), margins_of(saw)
    mixed, title = saw.mixed_matrix(frequency), f"SAW filter {_heading(saw)}"
    whole = global_from_mixed(mixed)
    matrices = {
        "electrical.s2p": (whole[:, 2:, 2:], "The electrical S-parameters."),
        "global.s4p": (whole, f"The symmetric, lossless global matrix. {_PORT_ORDER}"),
        "mixed.s4p": (mixed, f"NOT S-parameters: the mixed matrix [M alpha; beta Y]. {_PORT_ORDER}"),
    }
    files = {
        name: touchstone(Sweep(frequency, values, notes=(f"A {title}.", note, _NORMALISED)))
        for name, (values, note) in matrices.items()
    }
    files["cells.csv"] = formats()["saw/cells"].render(**template_data(saw))
    summary = {"cells": saw.cells, "f0_hz": saw.f0, "r": saw.r, "g": saw.g, "completion": None}
    summary["mask"] = margins_data(*margins) if margins else []
    shown = Outcome(title, summary, saw.checks, saw.notes, tables(saw), plots(saw), files=files)
    return _with_completion(shown, saw) if len(saw.r) <= MAX_COMPLETED else shown


def sweep(saw: Saw) -> Sweep:
    """The electrical S-parameters over one period."""
    frequency = _frequencies(saw)
    return Sweep(frequency, saw.response(frequency), notes=(f"A SAW filter {_heading(saw)}.", _NORMALISED))


def tables(saw: Saw) -> list[Table]:
    """The three parts, the mixed matrix at f0, and the mask."""
    parts = np.split(np.c_[saw.r, saw.g], np.cumsum(saw.cells[:2]))
    rows = [
        [name, str(len(part)), *(f"{size:.4g}" for size in abs(part).max(axis=0, initial=0))]
        for name, part in zip(("Transducer 1", "Gap", "Transducer 2"), parts, strict=True)
    ]
    outputs, mixed = ("Wave out, left", "Wave out, right", "I1", "I2"), saw.mixed_matrix(saw.f0)[0]
    entries = [[name, *(f"{x:z.4f}" for x in row)] for name, row in zip(outputs, mixed, strict=True)]
    margins = margins_of(saw)
    return [
        Table("Cells", ["Part", "Cells", "Largest |r|", "Largest |g|"], rows),
        Table(
            "Mixed matrix at f0", ["", "Wave in, left", "Wave in, right", "V1", "V2"], entries, brief=False
        ),
        *([margins_table(*margins)] if margins else []),
    ]


def plots(saw: Saw) -> list[Plot]:
    """The transfer function with its mask, the mixed matrix's blocks, and the cells."""
    frequency, (low, high) = _frequencies(saw), _near(saw)
    mixed, near = saw.mixed_matrix(frequency), (frequency >= low) & (frequency <= high)
    whole = Sweep(frequency, global_from_mixed(mixed)[:, 2:, 2:])
    close, margins = Sweep(frequency[near], whole.s[near]), margins_of(saw)
    limits = margins.mask.bands if margins else ()
    first, *others = response_plots({"": close}, limits)
    figures = performance_table({"": whole}, (1, 0), [(0, 0), (1, 1)], limits)
    wide = with_limits(
        magnitude_plot("Transmission from f0/2 to 3f0/2", {"": whole}, [(1, 0)]), limits, period(saw.f0)
    )
    numbers = np.arange(1, len(saw.r) + 1)
    return [
        PlotWithTables.of(replace(first, title="Electrical transmission and reflection"), [figures]),
        *[wide] * (not near.all()),
        *others,
        *_block_plots(frequency[near], mixed[near]),
        Plot("Cells", "Cell", "Value", [Trace("r", numbers, saw.r), Trace("g", numbers, saw.g)]),
    ]


def template_data(saw: Saw) -> dict[str, Any]:
    """What the template of the cells reads."""
    ports = np.repeat(PORTS, saw.cells).tolist()
    return {"rows": [COLUMNS, *zip(saw.r.tolist(), saw.g.tolist(), ports, strict=True)]}


def _heading(saw: Saw) -> str:
    """The cells and the frequency, in words."""
    return f"of {' + '.join(map(str, saw.cells))} cells at {format_quantity(saw.f0, 'Hz')}"


def _with_completion(shown: Outcome, saw: Saw) -> Outcome:
    """The outcome with the lossless completion of the electrical block, or with a note that there is none."""
    found = minimal_completion(saw)
    if found is None:
        cause = (
            "The lossless completion of the electrical two-port is left out, because it is ill-conditioned "
            "in double precision. The filter's response is not affected."
        )
        return replace(shown, notes=(*shown.notes, Finding("not-completed", cause)))
    n, kappa, physical = found.source_degree, found.odd_zeros, 2 * len(saw.r)
    counts = {"source_degree": n, "axis_zeros": found.axis_zeros, "odd_zeros": kappa, "degree": found.degree}
    labels = [
        "Degree n of S",
        "Pairs of zeros of I − SS* on the jω axis, n₀",
        "Right-half-plane zeros of odd multiplicity, κ",
        "Degree of the completion",
    ]
    rows = [[label, str(count)] for label, count in zip(labels, counts.values(), strict=True)]
    note = f"The minimum in theory is n + κ = {n + kappa}. The filter itself is of degree 2N = {physical}."
    checks = [replace(check, name=f"completed: {check.name}") for check in found.checks]
    return replace(
        shown,
        summary={**shown.summary, "completion": counts},
        tables=[
            *shown.tables,
            Table("Lossless completion of the electrical two-port", ["", "Count"], rows, note),
        ],
        checks=[*shown.checks, *checks],
    )


def _block_plots(frequency: Array, mixed: Array) -> list[Plot]:
    scale, label = frequency_axis(frequency[-1])
    x = frequency / scale
    waves = {"M11 and M22": (0, 0), "M21": (1, 0)}
    emission = {f"α{i + 1}{j + 1}": (i, j + 2) for j in (0, 1) for i in (0, 1)}
    shown = [
        Plot(
            title,
            label,
            "Magnitude (dB)",
            [
                Trace(name, x, decibels(mixed[:, i, j]), "dashed" if j == 3 else "line")
                for name, (i, j) in entries.items()
            ],
        )
        for title, entries in (("Acoustic part M", waves), ("Electroacoustic part α = −βᵀ", emission))
    ]
    admittances = [
        Trace(f"{part} Y{k + 1}{k + 1}", x, values, "line" if k else "wide", int(part == "Im"))
        for k in (0, 1)
        for part, values in (("Re", mixed[:, k + 2, k + 2].real), ("Im", mixed[:, k + 2, k + 2].imag))
    ]
    return [*shown, Plot("Admittance Y", label, "Y / port conductance", admittances)]


def _near(saw: Saw) -> tuple[float, float]:
    """The span of the close view."""
    margins = margins_of(saw)
    edges = [f for band in margins.mask.passes for f in (band.low, band.high)] if margins else []
    reach = min(max([_NEAR_LOBES / len(saw.r), *(_NEAR_BANDS * abs(f / saw.f0 - 1) for f in edges)]), 0.5)
    return saw.f0 * (1 - reach), saw.f0 * (1 + reach)


def _frequencies(saw: Saw) -> Array:
    (low, high), whole = _near(saw), np.linspace(*period(saw.f0), _POINTS)
    gap = (whole[1] - whole[0]) / 2
    return np.r_[whole[whole < low - gap], np.linspace(low, high, _POINTS), whole[whole > high + gap]]


VIEW = View(Saw, tables, plots, sweep=sweep, templates=Templates("saw", template_data), outcome=outcome)
