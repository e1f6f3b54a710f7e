"""How a screw calibration is shown and saved."""

import math
from typing import Any

import numpy as np

from exporters.page import Table
from exporters.plots import Plot, Trace
from exporters.rendering import render_files
from exporters.text import csv_text
from synth.coupling.example import example_design
from synth.coupling.matrix import label
from synth.data.arrays import Array
from synth.data.findings import Finding
from synth.files.screws import screws_document
from synth.tuning.entries import bench_unit, entries_of, gather, hertz_per_unit, rounded
from synth.tuning.example import SimulatedFilter
from synth.tuning.screws import Screws, known_rms, own_entries
from synth.views.matrix import heading
from synth.views.outcome import Outcome
from synth.views.sweep import touchstone
from synth.views.view import Templates, View

# The sample log has fewer sweeps than screws, as real logs do. Each screw is up to half a turn off.
_EXAMPLE_SWEEPS, _EXAMPLE_TURNS = 8, 0.5


def tables(screws: Screws) -> list[Table]:
    """Each screw's gain, the errors for each sweep that was left out, and the cross-talk."""
    return [_gains(screws), *([_left_out(screws)] if screws.leave_one_out else []), _cross_talk(screws)]


def plots(screws: Screws) -> list[Plot]:
    """For each kind of screw, the positions found for sweeps that were left out, against the logged ones."""
    record, found = screws._record, []
    for kind, members in screws._kinds.items():
        logged = record.positions - record.positions.mean(axis=0)
        traces = [
            Trace(record.columns[k].name, logged[:, k], logged[:, k] + record.move_errors[:, k], "points")
            for k in members
        ]
        ends = logged[:, members].min(), logged[:, members].max()
        axes = "Logged position, from its mean", "Position found from the sweep"
        found.append(
            Plot(f"Leave one out: {kind}", *axes, [*traces, Trace("exact", ends, ends, "dashed", 7)])
        )
    return found


def template_data(screws: Screws) -> dict[str, Any]:
    """What the template of screws.json reads."""
    return {"document": screws_document(screws)}


def outcome(screws: Screws) -> Outcome:
    """The calibration with screws.json and its report."""
    errors = " and ".join(f"{error:.2g} for {kind}" for kind, error in screws.leave_one_out.items())
    cause = "The leave-one-out error of the advised moves is {listed}."
    tested = [Finding("leave-one-out", cause, errors=screws.leave_one_out, listed=errors)] if errors else []
    summary: dict[str, Any] = {
        "screws": [vars(screw) for screw in screws.screws],
        "unknown": screws.unknown,
        "leave_one_out": screws.leave_one_out,
        "sweeps": screws._record.files,
    }
    return Outcome(
        f"{len(screws.screws)} screws from {len(screws._record.files)} sweeps: {heading(screws.target)}",
        summary,
        checks=screws.checks,
        notes=[*screws.notes, *tested],
        tables=tables(screws),
        plots=plots(screws),
        files=render_files("screws", ["json"], **template_data(screws)),
    )


def example_log_files(seed: int) -> dict[str, str]:
    """A simulated screw log and its sweeps, for the filter of `synth example`."""
    random = np.random.default_rng([seed, 2])
    device = SimulatedFilter.of(example_design(), random)
    rows, files = [["file", *(f"{name}:{entry} (turns)" for name, entry in device.screws.items())]], {}
    for k in range(1, _EXAMPLE_SWEEPS + 1):
        positions = device.detuned(random, _EXAMPLE_TURNS)
        rows.append([f"sweep{k:02}.s2p", *positions.tolist()])
        files[f"log/sweep{k:02}.s2p"] = touchstone(device.sweep(positions, random))
    return {"log/screws.csv": csv_text(rows)} | files


def _hertz_effects(screws: Screws) -> tuple[Array, str]:
    """What a unit of each screw does to each entry, as (screw, entry) in the bench's unit; and that unit."""
    target, entries = screws.target, entries_of(screws.target)
    scale, unit = bench_unit(target)
    hertz = hertz_per_unit(gather(target.values, entries), entries, target)
    return gather(screws.effects, entries) * hertz / scale, unit


def _gains(screws: Screws) -> Table:
    effects, unit = _hertz_effects(screws)
    rows, owned = [], own_entries(screws.target, screws._record.columns)
    for screw, row, own in zip(screws.screws, effects, owned, strict=True):
        error = abs(row[own] * screw.uncertainty / screw.gain)
        gain = "unknown" if math.isnan(error) else f"{rounded(row[own], error, sign=True)} ± {error:.2g}"
        span = f"{screw.low:g} to {screw.high:g} {screw.unit}".strip()
        rows.append([screw.name, screw.entry, span, gain, _error(screw.leave_one_out)])
    note = (
        "The gain is the change of the resonator frequency or coupling bandwidth for one unit of travel, "
        "near the target. ± is one standard error. The last column is the rms error of the moves."
    )
    return Table("Screws", ["Screw", "Adjusts", "Range", f"Gain ({unit}/unit)", "Leave-one-out"], rows, note)


def _left_out(screws: Screws) -> Table:
    record, kinds = screws._record, screws._kinds
    errors = np.transpose([known_rms(record.move_errors[:, members], 1) for members in kinds.values()])
    rows = [[file, *map(_error, row)] for file, row in zip(record.files, errors, strict=True)]
    note = "The rms error of the moves advised for each sweep by a calibration that was made without it."
    return Table("Leave one out", ["Sweep", *(kind.capitalize() for kind in kinds)], rows, note)


def _cross_talk(screws: Screws) -> Table:
    effects, unit = _hertz_effects(screws)
    columns = [label(entry, screws.target.order) for entry in entries_of(screws.target)]
    rows = [
        [screw.name, *(f"{x:+z.3g}" for x in row.round(3))]
        for screw, row in zip(screws.screws, effects, strict=True)
        if screw.name not in screws.unknown
    ]
    return Table(f"Cross-talk ({unit}/unit)", ["Screw", *columns], rows, brief=False)


def _error(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2g}"


VIEW = View(Screws, tables, plots, templates=Templates("screws", template_data), outcome=outcome)
