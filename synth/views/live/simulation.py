"""A live session with no hardware: a simulated analyser, and a filter whose screws the page turns.

The session hears of the filter only through the analyser's socket, as it would of a real one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from synth.coupling.example import example_design
from synth.extraction.pipeline import LIMIT
from synth.instruments.simulated import SimulatedAnalyser
from synth.tuning.arriving import FilterWithScrews
from synth.tuning.limits import TOLERANCE_DB
from synth.tuning.tuner import Tuner
from synth.views.live.watching import Source, Watch

RETURN_LOSS, PASS_BANDS = 19.0, [(1.921e9, 1.979e9, 1.5)]
STOP_BANDS = [(1.8e9, 1.895e9, 32.0), (2.005e9, 2.1e9, 32.0)]

_BACKED_OUT = 3.0  # Bandwidths.
_FREQUENCY = np.linspace(1.8e9, 2.25e9, 901)  # It holds the resonators as they arrive.
_SWEEP_SECONDS = 0.05


class Bench(NamedTuple):
    """The running `session`, and the `analyser` and the `filter` behind it."""

    session: Watch
    analyser: SimulatedAnalyser
    filter: FilterWithScrews


@contextmanager
def simulated_bench(
    seed: int, out: Path | None, place: tuple[str | None, int] = (None, 0)
) -> Iterator[Bench]:
    """A bench with the filter of `synth example`, whose page is served at some address and port."""
    target = example_design()
    unit = FilterWithScrews.of(target, _BACKED_OUT, np.random.default_rng([seed, 3]))
    tuner = Tuner.of(target, None, None, None, RETURN_LOSS, PASS_BANDS, STOP_BANDS, TOLERANCE_DB, LIMIT)
    with (
        SimulatedAnalyser(_FREQUENCY, unit.measure, sweep_time=_SWEEP_SECONDS) as analyser,
        Watch(Source(analyser.resource, turn=unit.turn), tuner, place, out) as session,
    ):
        yield Bench(session, analyser, unit)
