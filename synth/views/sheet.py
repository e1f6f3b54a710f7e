"""The tuning sheet: what a technician aims at, on paper and for a spreadsheet."""

from typing import Any

from exporters.page import Table
from synth.coupling.bench import bench_values, tuning_delays
from synth.coupling.matrix import CouplingMatrix
from synth.data.wording import format_quantity, si_prefix

_COLUMNS = ("entry", "frequency_hz", "bandwidth_hz", "k", "qe", "delay_port1_s", "delay_port2_s")
_METHOD = (
    "Short all resonators. Tune them in one at a time, starting at the port, and set the coupling before "
    "each until the group delay of that port's reflection at {f0} has the value shown."
)


def sheet(matrix: CouplingMatrix) -> dict[str, Any]:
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
        "tables": [*_target_tables(matrix), _delay_table(*delays, _METHOD.format(f0=f0))],
        "rows": [_COLUMNS, *resonators, *couplings],
    }


def _target_tables(matrix: CouplingMatrix) -> list[Table]:
    values = bench_values(matrix)
    scale, prefix = si_prefix(min(matrix.bw, 1e6))
    resonators = [
        [str(r.index), f"{r.frequency / scale:.3f}", f"{(r.frequency - matrix.f0) / scale:+z.3f}", ""]
        for r in values.resonators
    ]
    couplings = [
        [
            "-".join(c.between),
            f"{c.coupling:.4f}",
            "" if c.bandwidth is None else f"{c.bandwidth / scale:.3f}",
            "" if c.k is None else f"{c.k:.6f}",
            "" if c.external_q is None else f"{c.external_q:.2f}",
            "",
        ]
        for c in values.couplings
    ]
    unit = f"({prefix}Hz)"
    return [
        Table("Resonators", ["Resonator", f"Frequency {unit}", f"From f0 {unit}", "Measured"], resonators),
        Table("Couplings", ["Coupling", "M", f"Bandwidth {unit}", "k", "Qe", "Measured"], couplings),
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
