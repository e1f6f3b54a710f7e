"""A coupling matrix in bench units: as tables to read, as rows for a spreadsheet, and as a tuning sheet."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from exporters.page import Table
from synth.coupling.bands import has_notch, is_line_of_cavities
from synth.coupling.bench import bench_values, tuning_delays
from synth.coupling.line import Cavities
from synth.coupling.matrix import (
    CouplingMatrix,
    node_names,
    standard_errors,
    transmission_zeros,
    undetermined,
    undetermined_qs,
)
from synth.data.arrays import Array
from synth.data.wording import format_quantity, si_prefix
from synth.views.responses import group_delay

_SIDE_BY_SIDE = 8  # So many solutions fit across a page.
_DIFFERENT = 0.005  # Entries that differ by less in all solutions are left out of their table.
_DELAY_STEP, _NULL = (
    1e-4,
    0.02,
)  # The step in Ω for a group delay, and an |S11| that is too small to have one.
_LEAST_SHARE = 0.5  # A port coupling below this share of a cavity's tells of its place, and not of its width.
_UNDETERMINED = "undetermined"
_SHEET_COLUMNS = ("entry", "frequency_hz", "bandwidth_hz", "k", "qe", "delay_port1_s", "delay_port2_s")
_SHEET_CONDITIONS = ("conditions_port1", "conditions_port2")
_SEQUENTIAL_TUNING = (
    "Short all resonators. Tune them in one at a time, starting at the port, and set the coupling before "
    "each until the group delay of that port's reflection at {f0} has the value shown. The values are "
    "for a reference plane at the filter, so take off twice the delay of any cable. In the last step the far "
    "port must be decoupled, by shorting or removing its probe: {terminated}"
)
_NOTCH_TUNING = (
    "Detune all cavities far from the band. Bring each in alone, and set its coupling until its notch has "
    "the width shown at 3 dB. Then tune every notch to its frequency."
)


def bench_tables(matrix: CouplingMatrix, quality_errors: Array | None = None) -> list[Table]:
    """The resonators and the couplings, with standard errors where the matrix has them.

    An undetermined entry gets no value in bench units, since nobody should tune to it.
    """
    values, unknown = bench_values(matrix), undetermined_qs(matrix)
    if quality_errors is None:
        quality_errors = matrix.unloaded_q_uncertainty
    errors = [np.inf if x else None for x in unknown] if quality_errors is None else quality_errors.tolist()
    scale, prefix = si_prefix(min(matrix.bw, 1e6))
    unit = f"({prefix}Hz)"
    resonators = [
        [
            str(r.index),
            _entry(matrix, str(r.index), str(r.index)),
            *_unless_undetermined(
                matrix,
                (str(r.index),) * 2,
                [f"{r.frequency / scale:.3f}", f"{(r.frequency - matrix.f0) / scale:+z.3f}"],
                "",
            ),
            _quality(r.unloaded_q, errors[r.index - 1]),
        ]
        for r in values.resonators
    ]
    couplings = [
        [
            "-".join(c.between),
            _entry(matrix, *c.between),
            *_unless_undetermined(
                matrix,
                c.between,
                [
                    _optional(c.bandwidth and c.bandwidth / scale, "z.3f"),
                    _optional(c.k, "z.6f"),
                    _optional(c.external_q, ".2f"),
                ],
                "",
            ),
        ]
        for c in values.couplings
    ]
    note = "" if matrix.uncertainty is None else "± is one standard error."
    if is_line_of_cavities(matrix):  # The other couplings follow from these values, and have no screws.
        return [_cavities_table(matrix, [row[-1] for row in resonators])]
    return [
        Table(
            "Resonators", ["Resonator", "M", f"Frequency {unit}", f"From f0 {unit}", "Qu"], resonators, note
        ),
        Table("Couplings", ["Coupling", "M", f"Bandwidth {unit}", "k", "Qe"], couplings, note),
    ]


def _cavities_table(matrix: CouplingMatrix, qualities: list[str]) -> Table:
    """Each cavity's notch, its width alone on the line, and the line before it."""
    (scale, prefix), errors = si_prefix(min(matrix.bw, 1e6)), standard_errors(matrix)
    cavities, known, rows = Cavities.of(matrix.values), matrix.uncertainty is not None, []
    for k, (offset, coupling, length) in enumerate(zip(*cavities, strict=True), 1):
        at_ports = abs(matrix.values[k, [0, -1]]) > _LEAST_SHARE * coupling
        spread = float(np.max(errors[k, [0, -1]], where=at_ports, initial=0))
        hertz = (
            (float(matrix.band.frequency(-offset)), matrix.bw / 2 * errors[k, k]),
            (matrix.bw / 2 * coupling**2, matrix.bw * coupling * spread),
        )
        cells = [
            _UNDETERMINED if np.isinf(error) else with_error(x / scale, error / scale if known else None)
            for x, error in hertz
        ]
        rows.append([str(k), *cells, qualities[k - 1], f"{np.degrees(length):.1f}" * (k > 1)])
    columns = ["Cavity", f"Notch ({prefix}Hz)", f"Width ({prefix}Hz)", "Qu", "Line before it (°)"]
    note = (
        "The width is that of the cavity's own notch at 3 dB, alone on the line and without loss. "
        "A line may be any number of half waves longer."
    )
    return Table("Cavities", columns, rows, note + " ± is one standard error." * known)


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
    note = (
        "Some couplings or resonator frequencies are undetermined, so these zeros may be too."
        if undetermined(matrix.uncertainty)
        else ""
    )
    return Table("Transmission zeros", ["Ω", "Frequency", "Kind"], rows, note)


def solutions_table(solutions: Sequence[CouplingMatrix]) -> Table:
    """Matrices side by side, in the entries where they differ."""
    names, values = node_names(solutions[0].order), np.array([m.values for m in solutions[:_SIDE_BY_SIDE]])
    unknown = np.isinf([standard_errors(m) for m in solutions[:_SIDE_BY_SIDE]])
    rows = [
        [f"{names[i]}-{names[j]}", *map(bracketed, values[:, i, j], unknown[:, i, j])]
        for i, j in np.argwhere(np.triu(np.ptp(values, axis=0) > _DIFFERENT))
    ]
    note = (
        "The first is the matrix above. To identify the physical one, compare with the design, or turn one "
        "screw and measure again."
    )
    columns = ["M", *map(str, range(1, len(values) + 1))]
    return Table(
        f"{len(solutions)} solutions that fit equally well",
        columns,
        rows,
        with_legend(note, bool(unknown.any())),
    )


def bench_rows(matrix: CouplingMatrix) -> list[list[Any]]:
    """A header, then one row for each resonator and coupling, in SI units."""
    values, bench = bench_values(matrix), ("frequency_hz", "qu", "bandwidth_hz", "k", "qe")

    def row(name: str, first: str, second: str, **cells: float | str | None) -> list[Any]:
        place = _place(matrix, first, second)
        error = None if matrix.uncertainty is None else float(matrix.uncertainty[place])
        own = [float(matrix.values[place]), _UNDETERMINED if error == np.inf else error]
        if error == np.inf:
            cells = {}
        return [name, *own, float(matrix.slope[place]), *map(cells.get, bench)]

    qs = [
        _UNDETERMINED if x else q
        for q, x in zip(matrix.unloaded_q.tolist(), undetermined_qs(matrix), strict=True)
    ]

    # Names such as "coupling 1-2" and not "1-2", which a spreadsheet takes for a date.
    resonators = [
        row(f"resonator {r.index}", str(r.index), str(r.index), frequency_hz=r.frequency, qu=qs[r.index - 1])
        for r in values.resonators
    ]
    couplings = [
        row(f"coupling {'-'.join(c.between)}", *c.between, bandwidth_hz=c.bandwidth, k=c.k, qe=c.external_q)
        for c in values.couplings
    ]
    return [["entry", "m", "standard_error", "slope", *bench], *resonators, *couplings]


def tuning_sheet(matrix: CouplingMatrix) -> dict[str, Any]:
    """What the sheet's templates read: a title and tables for the page, and rows in SI units for the CSV.

    A filter with a through path gets no reflected group delays, which would show the path and not the screw.
    """
    from synth.tuning.fill_in import without_fill_in  # Most commands need not load the tuner.

    matrix, notes = without_fill_in(matrix)
    sheet: dict[str, Any] = _sequential_sheet(matrix) | {"notes": notes}
    header, *rows = sheet["rows"]
    if is_line_of_cavities(matrix):
        cavities = Cavities.of(matrix.values)
        hertz = zip(
            matrix.band.frequency(-cavities.offsets), matrix.bw / 2 * cavities.couplings**2, strict=True
        )
        (table,) = bench_tables(replace(matrix, uncertainty=None))
        rows = [[f"cavity {k}", *map(float, pair)] for k, pair in enumerate(hertz, 1)]
        for row, errors in zip(rows, standard_errors(matrix)[1:-1], strict=True):
            row[1:] = [_UNDETERMINED] * 2 if np.isinf(errors).any() else row[1:]
        cells = [
            [*x, ""] if row[1] != _UNDETERMINED else [x[0], *row[1:], *x[3:], ""]
            for x, row in zip(table.rows, rows, strict=True)
        ]
        sheet["tables"] = [Table(table.title, [*table.columns, "Measured"], cells, _NOTCH_TUNING)]
    elif has_notch(matrix):
        sheet["tables"][-1], rows = zeros_table(matrix), [row[:5] for row in rows]
    return sheet | {"rows": [header, *([*row, *[None] * (len(header) - len(row))] for row in rows)]}


def _sequential_sheet(matrix: CouplingMatrix) -> dict[str, Any]:
    values, f0 = bench_values(matrix), format_quantity(matrix.f0, "Hz", 8)
    delays = _known_delays(matrix, 1), _known_delays(matrix, 2)[::-1]
    resonators = [
        [
            f"resonator {r.index}",
            *_unless_undetermined(matrix, (str(r.index),) * 2, [r.frequency], _UNDETERMINED),
            *[None] * 3,
            forward,
            backward,
            _conditions(matrix.order, r.index, 1),
            _conditions(matrix.order, matrix.order + 1 - r.index, 2),
        ]
        for r, forward, backward in zip(values.resonators, *delays, strict=True)
    ]
    couplings = [
        [
            f"coupling {'-'.join(c.between)}",
            None,
            *_unless_undetermined(matrix, c.between, [c.bandwidth, c.k, c.external_q], _UNDETERMINED),
            *[None] * 4,
        ]
        for c in values.couplings
    ]
    note = _SEQUENTIAL_TUNING.format(f0=f0, terminated=_terminated(matrix))
    return {
        "title": f"Tuning sheet: order {matrix.order} at {f0}, {format_quantity(matrix.bw, 'Hz')} wide",
        "tables": [*_target_tables(matrix), _delay_table(*delays, note)],
        "rows": [(*_SHEET_COLUMNS, *_SHEET_CONDITIONS), *resonators, *couplings],
    }


def _target_tables(matrix: CouplingMatrix) -> list[Table]:
    """The bench tables without Qs and errors, and with an empty column for the technician to fill in."""
    errors = standard_errors(matrix)
    if is_line_of_cavities(matrix):
        return []
    resonators, couplings = bench_tables(replace(matrix, uncertainty=np.where(np.isinf(errors), np.inf, 0)))
    marked = [[*row[:2], *(cell or _UNDETERMINED for cell in row[2:])] for row in resonators.rows]
    resonators = replace(resonators, rows=marked)
    return [
        Table(
            table.title,
            [*(table.columns[k] for k in kept), "Measured"],
            [[*(row[k] for k in kept), ""] for row in table.rows],
        )
        for table, kept in ((resonators, (0, 2, 3)), (couplings, range(len(couplings.columns))))
    ]


def _known_delays(matrix: CouplingMatrix, port: int) -> list[float | str]:
    """The `tuning_delays` from a port, as far as they rest on no undetermined entry."""
    step = 1 if port == 1 else -1
    unknown = np.isinf(standard_errors(matrix))[::step, ::step]
    delays = enumerate(tuning_delays(matrix, port=port).tolist(), 2)
    return [_UNDETERMINED if unknown[:size, :size].any() else delay for size, delay in delays]


def _conditions(order: int, step: int, port: int) -> str:
    """What must hold for the delay of a step, counted from 1 at a port."""
    rest = range(step + 1, order + 1) if port == 1 else range(1, order + 1 - step)
    if not rest:
        return f"port {3 - port} decoupled"
    return f"{rest[0]} to {rest[-1]} shorted" if len(rest) > 1 else f"{rest[0]} shorted"


def _terminated(matrix: CouplingMatrix) -> str:
    """What the last step shows instead with the far port terminated. A null of S11 has no useful delay."""
    frequency = matrix.band.frequency([-_DELAY_STEP, 0, _DELAY_STEP])
    s = matrix.response(frequency)
    row, name = (0, "S11") if abs(s[1, 0, 0]) > _NULL else (1, "S21")
    if np.isinf(standard_errors(matrix)).any():
        return "the delay with that port terminated is quite another."
    delay = _nanoseconds(float(group_delay(frequency, s[:, row, 0])[1]))
    return f"with that port terminated, the group delay of {name} is {delay} ns."


def _nanoseconds(delay: float | str) -> str:
    return delay if isinstance(delay, str) else f"{delay * 1e9:.3f}"


def _delay_table(forward: list[float | str], backward: list[float | str], note: str) -> Table:
    order = len(forward)
    rows = [
        [
            str(k + 1),
            str(k + 1),
            _nanoseconds(forward[k]),
            _conditions(order, k + 1, 1),
            str(order - k),
            _nanoseconds(backward[-1 - k]),
            _conditions(order, k + 1, 2),
            "",
        ]
        for k in range(order)
    ]
    columns = ["Step", "From port 1: resonator", "Delay (ns)", "With", "From port 2: resonator", "Delay (ns)"]
    return Table("Reflected group delays", [*columns, "With", "Measured"], rows, note)


def _place(matrix: CouplingMatrix, first: str, second: str) -> tuple[int, int]:
    names = node_names(matrix.order)
    return names.index(first), names.index(second)


def _entry(matrix: CouplingMatrix, first: str, second: str) -> str:
    place = _place(matrix, first, second)
    error = standard_errors(matrix)[place]
    return _UNDETERMINED if error == np.inf else with_error(matrix.values[place], error or None)


def _unless_undetermined(
    matrix: CouplingMatrix, between: tuple[str, ...], cells: list[Any], instead: str
) -> list[Any]:
    """The cells of an entry; or, if that is undetermined, `instead` in the place of each that applies."""
    if np.isfinite(standard_errors(matrix)[_place(matrix, *between)]):
        return cells
    return [None if cell is None else instead for cell in cells]


def bracketed(value: float, unknown: bool) -> str:
    """An entry, in brackets if it is undetermined."""
    return f"({value:z.4f})" if unknown else f"{value:z.4f}"


def with_legend(note: str, brackets: bool) -> str:
    """A table's note, which explains `bracketed` values if there are any."""
    return f"{note} Values in brackets are undetermined, and only assumed.".strip() if brackets else note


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
