"""How the fitted port delays are shown and saved."""

from collections.abc import Sequence

import numpy as np

from exporters.page import Table
from synth.data.ports import Feed

_DB_PER_NEPER = 20 / np.log(10)


def feeds_table(feeds: Sequence[Feed]) -> Table:
    """Each port's phase, delay and loss."""
    rows = [
        [
            str(port),
            f"{np.angle(np.exp(1j * feed.phase), deg=True):z.1f}",
            f"{feed.delay * 1e9:z.4f}",
            f"{feed.loss * _DB_PER_NEPER:z.3f}",
        ]
        for port, feed in enumerate(feeds, 1)
    ]
    note = "One way, between the analyser's reference plane and the filter."
    return Table("Port delays", ["Port", "Phase (°)", "Delay (ns)", "Loss (dB)"], rows, note)


def feeds_data(feeds: Sequence[Feed]) -> list[dict[str, float]]:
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
