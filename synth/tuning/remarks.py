"""What the user should know about a log before trusting its calibration."""

import math

import numpy as np

from synth.tuning.screws import Record, Screws, moved_screws

_IN_STEP = 0.999  # The correlation beyond which two screws moved as one.
_MISTYPED = 20  # A position this many times the others' range away from them is likely a slip of the pen.


def remarks(screws: Screws) -> list[str]:
    """Sentences on the screws that the log leaves unknown, untested or entangled, and on odd positions."""
    unknown = [x for x in screws.screws if math.isnan(x.gain)]
    known = [x for x in screws.screws if not math.isnan(x.gain)]
    sentences = {
        "The log says nothing about {}: never moved.": [x.name for x in unknown if x.low == x.high],
        "The log says nothing about {}: the effect is lost in its scatter. Check the positions and their "
        "units, or log larger moves.": [x.name for x in unknown if x.low != x.high],
        "Too few sweeps move {} to test the advice by leaving one out.": [
            x.name for x in known if math.isnan(x.leave_one_out)
        ],
        "The log cannot tell gain from cross-talk for {}, each of which always moved in step with another "
        "screw. The leave-one-out error does not show this.": _in_step(screws._record),
        "Check {}: far from that screw's other positions.": _mistyped(screws._record),
    }
    return [text.format(", ".join(names)) for text, names in sentences.items() if names]


def _in_step(record: Record) -> list[str]:
    moved = np.flatnonzero(moved_screws(record.positions))
    correlation = np.atleast_2d(np.corrcoef(record.positions[:, moved].T))
    return [record.columns[k].name for k in moved[(abs(correlation) > _IN_STEP).sum(axis=1) > 1]]


def _mistyped(record: Record) -> list[str]:
    found = []
    for column, positions in zip(record.columns, record.positions.T, strict=True):
        distances = abs(positions - np.median(positions))
        k = int(distances.argmax())
        others = np.delete(positions, k)
        if len(set(others)) > 2 and distances[k] > _MISTYPED * np.ptp(others):
            found.append(f"{column.name} = {positions[k]:g} for {record.files[k]}")
    return found
