"""How the fitted port delays are shown and saved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exporters.page import Table
from synth.estimation.port_extension import PortExtension
from synth.views.matrix_tables import with_error

_DB_PER_NEPER = 20 / np.log(10)


def feeds_table(feeds: Sequence[PortExtension], errors: Sequence[PortExtension] = ()) -> Table:
    """Each port's phase, delay and loss, with their standard errors if those are given."""
    rows = []
    for port, feed in enumerate(feeds):
        values = _in_units(replace(feed, phase=float(np.angle(np.exp(1j * feed.phase)))))
        spreads = _in_units(errors[port]) if errors else (None,) * 3
        rows.append([str(port + 1), *map(with_error, values, spreads, (1, 4, 3))])
    note = "One way, between the analyser's reference plane and the filter."
    return Table("Port delays", ["Port", "Phase (°)", "Delay (ns)", "Loss (dB)"], rows, note)


def feeds_data(feeds: Sequence[PortExtension]) -> list[dict[str, float]]:
    """The feeds, for JSON."""
    return [
        {
            "reference_hz": feed.reference,
            "phase_rad": feed.phase,
            "delay_s": feed.delay,
            "curvature_rad_per_hz2": feed.curvature,
            "loss_np": feed.loss,
        }
        for feed in feeds
    ]


def _in_units(feed: PortExtension) -> tuple[float, float, float]:
    return float(np.degrees(feed.phase)), feed.delay * 1e9, feed.loss * _DB_PER_NEPER
