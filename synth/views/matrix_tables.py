"""A coupling matrix in bench units: as tables to read, as rows for a spreadsheet, and as a tuning sheet."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from exporters.page import Table
from synth.coupling.bench import bench_values, tuning_delays
from synth.coupling.matrix import CouplingMatrix, node_names, transmission_zeros
from synth.data.arrays import Array
from synth.data.wording import format_quantity, si_prefix

_SIDE_BY_SIDE = 8  # So many solutions fit across a page.
_DIFFERENT = 0.005  # Entries that differ by less in all solutions are left out of their table.
_SHEET_COLUMNS = ("entry", "frequency_hz", "bandwidth_hz", "k", "qe", "delay_port1_s", "delay_port2_s")
_SEQUENTIAL_TUNING = (
    "Short all resonators. Tune them in one at a time, starting at the port, and set the coupling before "
    "each until the group delay of that port's reflection at {f0} has the value shown."
)


def bench_tables(matrix: CouplingMatrix, quality_errors: Array | None = None) -> list[Table]:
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
            _quality(r.unloaded_q, None if quality_errors is None else quality_errors[r.index - 1]),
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


def slopes_table(matrix: CouplingMatrix, errors: Array) -> Table:
    """Each dispersion dM/dΩ with its standard error, which is zero for one that was held."""
    names = node_names(matrix.order)
    rows = [
        [f"{names[i]}-{names[j]}", with_error(matrix.slope[i, j], errors[i, j] or None)]
        for i, j in np.argwhere(np.triu(matrix.slope))
    ]
    return Table("Dispersion", ["Coupling", "dM/dΩ"], rows)


def zeros_table(matrix: CouplingMatrix) -> Table:
    """The finite transmission zeros. A complex pair takes one row."""
    rows = [
        [
            f"{zero.real:z.3f}" + f" ± {zero.imag:.3f}j" * (zero.imag > 0),
            format_quantity(float(matrix.band.frequency(zero.real)), "Hz"),
            "complex pair" if zero.imag else "notch",
        ]
        for zero in transmission_zeros(matrix.values).round(6).tolist()
        if zero.imag >= 0
    ]
    return Table("Transmission zeros", ["Ω", "Frequency", "Kind"], rows)


def solutions_table(solutions: Sequence[CouplingMatrix]) -> Table:
    """Matrices side by side, in the entries where they differ."""
    names, values = node_names(solutions[0].order), np.array([m.values for m in solutions[:_SIDE_BY_SIDE]])
    rows = [
        [f"{names[i]}-{names[j]}", *(f"{value:z.4f}" for value in values[:, i, j])]
        for i, j in np.argwhere(np.triu(np.ptp(values, axis=0) > _DIFFERENT))
    ]
    note = "The first is the matrix above. Only a design or a moved screw tells which is the filter's."
    columns = ["Entry", *map(str, range(1, len(values) + 1))]
    return Table(f"{len(solutions)} solutions that fit equally well", columns, rows, note)


def bench_rows(matrix: CouplingMatrix) -> list[list[Any]]:
    """A header, then one row for each resonator and coupling, in SI units."""
    values, bench = bench_values(matrix), ("frequency_hz", "qu", "bandwidth_hz", "k", "qe")

    def row(name: str, first: str, second: str, **cells: float | None) -> list[Any]:
        place = _place(matrix, first, second)
        error = None if matrix.uncertainty is None else float(matrix.uncertainty[place])
        own = [float(matrix.values[place]), "undetermined" if error == np.inf else error]
        return [name, *own, float(matrix.slope[place]), *map(cells.get, bench)]

    # Names such as "coupling 1-2" and not "1-2", which a spreadsheet takes for a date.
    resonators = [
        row(f"resonator {r.index}", str(r.index), str(r.index), frequency_hz=r.frequency, qu=r.unloaded_q)
        for r in values.resonators
    ]
    couplings = [
        row(f"coupling {'-'.join(c.between)}", *c.between, bandwidth_hz=c.bandwidth, k=c.k, qe=c.external_q)
        for c in values.couplings
    ]
    return [["entry", "m", "standard_error", "slope", *bench], *resonators, *couplings]


def tuning_sheet(matrix: CouplingMatrix) -> dict[str, Any]:
    """What the sheet's templates read: a title and tables for the page, and rows in SI units for the CSV."""
    values, f0 = bench_values(matrix), format_quantity(matrix.f0, "Hz", 8)
    delays = tuning_delays(matrix).tolist(), tuning_delays(matrix, port=2)[::-1].tolist()
    resonators = [
        [f"resonator {r.index}", r.frequency, None, None, None, forward, backward]
        for r, forward, backward in zip(values.resonators, *delays, strict=True)
    ]
    couplings = [
        [f"coupling {'-'.join(c.between)}", None, c.bandwidth, c.k, c.external_q, None, None]
        for c in values.couplings
    ]
    return {
        "title": f"Tuning sheet: order {matrix.order} at {f0}, {format_quantity(matrix.bw, 'Hz')} wide",
        "tables": [*_target_tables(matrix), _delay_table(*delays, _SEQUENTIAL_TUNING.format(f0=f0))],
        "rows": [_SHEET_COLUMNS, *resonators, *couplings],
    }


def _target_tables(matrix: CouplingMatrix) -> list[Table]:
    """The bench tables without Qs and errors, and with an empty column for the technician to fill in."""
    resonators, couplings = bench_tables(replace(matrix, uncertainty=None))
    return [
        Table(
            table.title,
            [*(table.columns[k] for k in kept), "Measured"],
            [[*(row[k] for k in kept), ""] for row in table.rows],
        )
        for table, kept in ((resonators, (0, 2, 3)), (couplings, range(len(couplings.columns))))
    ]


def _delay_table(forward: list[float], backward: list[float], note: str) -> Table:
    order = len(forward)
    rows = [
        [
            str(k + 1),
            str(k + 1),
            f"{forward[k] * 1e9:.3f}",
            str(order - k),
            f"{backward[-1 - k] * 1e9:.3f}",
            "",
        ]
        for k in range(order)
    ]
    columns = ["Step", "From port 1: resonator", "Delay (ns)", "From port 2: resonator", "Delay (ns)"]
    return Table("Reflected group delays", [*columns, "Measured"], rows, note)


def _place(matrix: CouplingMatrix, first: str, second: str) -> tuple[int, int]:
    names = node_names(matrix.order)
    return names.index(first), names.index(second)


def _entry(matrix: CouplingMatrix, first: str, second: str) -> str:
    place = _place(matrix, first, second)
    return with_error(matrix.values[place], None if matrix.uncertainty is None else matrix.uncertainty[place])


def _quality(value: float, error: float | None) -> str:
    if np.isfinite(value):
        return with_error(value, error, 0)
    return "lossless" if error is None else "no loss seen"


def with_error(value: float, error: float | None, decimals: int = 4) -> str:
    """A value with its standard error, if it has one."""
    text = f"{value:z.{decimals}f}"
    if error is None:
        return text
    return (
        f"{text} ± {max(error, 10.0**-decimals):.{decimals}f}"
        if np.isfinite(error)
        else f"{text} undetermined"
    )


def _optional(value: float | None, style: str) -> str:
    return "" if value is None else format(value, style)
