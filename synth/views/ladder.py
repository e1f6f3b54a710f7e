"""What the views of designed and recovered ladders share: the parts list, the schematic and the proof."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from exporters.page import Drawing, Table
from exporters.rendering import formats
from synth.circuit.graph import Circuit
from synth.data.arrays import Array
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.ladders.result import Ladder, LadderPart
from synth.simulate.verification import Verification, verify_circuit
from synth.views.outcome import Outcome
from synth.views.schematic import UNITS, schematic
from synth.views.sweep import touchstone

_CIRCUIT_LIMIT = 1e-6  # The circuit is the ladder itself, so only rounding parts them.
_FIELDS = ("name", "arm", "position", "kind", "value", "q", "exact", "uncertainty")


def template_data(ladder: Ladder) -> dict[str, Any]:
    """The rows of parts.csv, with its header."""
    return {"rows": [_FIELDS, *([getattr(part, name) for name in _FIELDS] for part in ladder.parts)]}


def parts_table(ladder: Ladder, extra: dict[str, Callable[[LadderPart], str]]) -> Table:
    """The parts list, with some `extra` columns, and with Q if there is any loss."""
    columns: dict[str, Callable[[LadderPart], str]] = {
        "Part": lambda part: part.name,
        "Arm": lambda part: f"{part.arm} {part.position}",
        "Value": lambda part: format_quantity(part.value, UNITS[part.kind]),
        **extra,
    }
    if any(math.isfinite(part.q) for part in ladder.parts):
        columns[f"Q at {format_quantity(ladder.q_at, 'Hz', 4)}"] = lambda part: f"{part.q:.4g}"
    rows = [[cell(part) for cell in columns.values()] for part in ladder.parts]
    return Table("Parts", list(columns), rows, "The schematic shows how the parts of an arm are joined.")


def response(ladder: Ladder, frequency: Array) -> Sweep:
    """The ladder's S-parameters as a sweep."""
    return Sweep(frequency, ladder.response(frequency), np.array(ladder.z0))


def prove(ladder: Ladder, graph: Circuit, frequency: Array) -> Verification:
    """The netlist in SPICE, against the ladder's chain matrices."""
    return verify_circuit(
        graph, frequency, ladder.response(frequency), limit=_CIRCUIT_LIMIT, against="ladder"
    )


def completed(outcome: Outcome, ladder: Ladder, model: Sweep) -> Outcome:
    """An outcome with all that every ladder has: its checks and notes, parts, schematic and response."""
    drawing, parts = schematic(ladder._branches), formats()["ladder/parts"]
    summary = {"order": ladder.order, "z0_ohm": ladder.z0, "q_at_hz": ladder.q_at}
    return replace(
        outcome,
        summary={**summary, **outcome.summary, "parts": [vars(part) for part in ladder.parts]},
        checks=(*ladder.checks, *outcome.checks),
        notes=ladder.notes,
        drawings=[Drawing("Schematic", drawing)],
        files={
            parts.file: parts.render(**template_data(ladder)),
            "schematic.svg": drawing,
            "model.s2p": touchstone(model),
        },
    )
