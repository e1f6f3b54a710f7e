"""How fitted port extensions are shown in a table and saved in JSON."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exporters.page import Table
from synth.estimation.agreement import DB_PER_NEPER
from synth.estimation.port_extension import PortExtension
from synth.views.matrix_tables import with_error


def extensions_table(extensions: Sequence[PortExtension], errors: Sequence[PortExtension] = ()) -> Table:
    """Each port's phase, delay and loss, with their standard errors if those are given."""
    rows = []
    for port, extension in enumerate(extensions):
        values = _in_units(replace(extension, phase=float(np.angle(np.exp(1j * extension.phase)))))
        spreads = _in_units(errors[port]) if errors else (None,) * 3
        rows.append([str(port + 1), *map(with_error, values, spreads, (1, 4, 3))])
    note = "One way, between the analyser's reference plane and the filter."
    return Table("Port extensions", ["Port", "Phase (°)", "Delay (ns)", "Loss (dB)"], rows, note)


def extensions_data(extensions: Sequence[PortExtension]) -> list[dict[str, float]]:
    """The value of the JSON key `feeds`."""
    return [
        {
            "reference_hz": extension.reference,
            "phase_rad": extension.phase,
            "delay_s": extension.delay,
            "curvature_rad_per_hz2": extension.curvature,
            "loss_np": extension.loss,
        }
        for extension in extensions
    ]


def _in_units(extension: PortExtension) -> tuple[float, float, float]:
    """The phase in degrees, the delay in nanoseconds and the loss in decibels."""
    return float(np.degrees(extension.phase)), extension.delay * 1e9, extension.loss * DB_PER_NEPER
