"""A coupling matrix in bench units: as tables to read, and as rows for a spreadsheet."""

from typing import Any

import numpy as np

from exporters.page import Table
from synth.coupling.bench import bench_values
from synth.coupling.matrix import CouplingMatrix, node_names
from synth.data.units import si_prefix


def bench_tables(matrix: CouplingMatrix) -> list[Table]:
    """The resonators and the couplings, with standard errors where the matrix has them."""
    values = bench_values(matrix)
    scale, prefix = si_prefix(min(matrix.bw, 1e6))
    unit = f"({prefix}Hz)"
    resonators = [
        [
            str(r.index),
            _entry(matrix, str(r.index), str(r.index)),
            f"{r.frequency / scale:.3f}",
            f"{(r.frequency - matrix.f0) / scale:+z.3f}",
            f"{r.unloaded_q:.0f}" if np.isfinite(r.unloaded_q) else "lossless",
        ]
        for r in values.resonators
    ]
    couplings = [
        [
            "-".join(c.between),
            _entry(matrix, *c.between),
            _optional(c.bandwidth and c.bandwidth / scale, ".3f"),
            _optional(c.k, ".6f"),
            _optional(c.external_q, ".2f"),
        ]
        for c in values.couplings
    ]
    note = "" if matrix.uncertainty is None else "± is one standard error."
    return [
        Table(
            "Resonators", ["Resonator", "M", f"Frequency {unit}", f"From f0 {unit}", "Qu"], resonators, note
        ),
        Table("Couplings", ["Coupling", "M", f"Bandwidth {unit}", "k", "Qe"], couplings, note),
    ]


def bench_rows(matrix: CouplingMatrix) -> list[list[Any]]:
    """A header, then one row for each resonator and coupling, in SI units."""
    values = bench_values(matrix)

    def row(name: str, first: str, second: str, *cells: float | None) -> list[Any]:
        place = _place(matrix, first, second)
        error = None if matrix.uncertainty is None else float(matrix.uncertainty[place])
        error_cell = "undetermined" if error == np.inf else error
        return [name, float(matrix.values[place]), error_cell, float(matrix.slope[place]), *cells]

    # Names such as "coupling 1-2" and not "1-2", which a spreadsheet takes for a date.
    return [
        ["entry", "m", "standard_error", "slope", "frequency_hz", "qu", "bandwidth_hz", "k", "qe"],
        *(
            row(
                f"resonator {r.index}",
                str(r.index),
                str(r.index),
                r.frequency,
                r.unloaded_q,
                None,
                None,
                None,
            )
            for r in values.resonators
        ),
        *(
            row(f"coupling {'-'.join(c.between)}", *c.between, None, None, c.bandwidth, c.k, c.external_q)
            for c in values.couplings
        ),
    ]


def _place(matrix: CouplingMatrix, first: str, second: str) -> tuple[int, int]:
    names = node_names(matrix.order)
    return names.index(first), names.index(second)


def _entry(matrix: CouplingMatrix, first: str, second: str) -> str:
    place = _place(matrix, first, second)
    value = f"{matrix.values[place]:z.4f}"
    if matrix.uncertainty is None:
        return value
    error = matrix.uncertainty[place]
    return f"{value} ± {max(error, 1e-4):.4f}" if np.isfinite(error) else f"{value} undetermined"


def _optional(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)
