"""The end resonators and the cables of a unit of which nothing is known, from a scan of each reflection.

Each is matched against the target's own reflection, shifted in frequency and behind any delay. The target is
taken as it is, blurred, and with its first resonator alone, for units that are tuned, detuned and half tuned.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.estimation.port_extension import LOSS, PHASE, SLOPE, delay_spectrum
from synth.extraction.resonances import DELAY_SCAN, rough_delays
from synth.tuning.unit import UnitModel

STEP = 0.5  # The scan's resolution in Ω, and so the doubt of an end resonator that it finds.

_SLOPES = 61  # The delays that are tried.
_BEYOND = 2.0  # How far beyond the sweep the end resonators are looked for.
_ALONE = 20.0  # A resonator with so much damping no longer loads its neighbour.


class Ends(NamedTuple):
    """The `detuning` of the resonators at each port, and the ports' `extensions` as (port, term).

    `apart` says that an end resonator stands alone, with those behind it tuned elsewhere.
    """

    detuning: Array
    extensions: Array
    apart: bool


def scan_ends(model: UnitModel, failed: Sequence[tuple[int, float]] = ()) -> Ends:
    """The best match of each reflection, but for delays near those that have `failed`, as (port, term)."""
    unknowns, samples = model.unknowns, model.samples
    lowpass, extensions = samples.lowpass, rough_delays(samples)
    shifts, reach = (
        np.arange(lowpass[0] - _BEYOND, lowpass[-1] + _BEYOND, STEP),
        np.ptp(lowpass) + 2 * _BEYOND,
    )
    grid, solved, found, apart = np.arange(-reach, reach, STEP / 10), [], {}, False
    for blur in (STEP / 4, STEP, np.where(unknowns.depths.min(axis=0) > 1, _ALONE, STEP / 4)):
        x = unknowns.nominal.copy()
        x[unknowns.dampings] += blur
        solved.append(unknowns.matrix.voltages(x, grid))
    for port, values in samples.reflections.items():
        gain = np.quantile(abs(values), 0.9)
        shapes = [np.interp(lowpass - shifts[:, None], grid, x.scattering(port, port)) for x in solved]
        shifted, slopes = gain * np.concatenate(shapes), 2 * extensions[port, SLOPE]
        slopes += np.linspace(-1, 1, _SLOPES) * DELAY_SCAN / np.ptp(samples.position)
        overlap = delay_spectrum(samples.position, values, slopes, shifted.conj().T)
        likeness = abs(overlap) - (abs(shifted) ** 2).sum(axis=1) / 2
        for tried in (term for each, term in failed if each == port):
            likeness[abs(slopes - 2 * tried) * np.ptp(samples.position) < np.pi] = -np.inf
        slope, best = np.unravel_index(likeness.argmax(), likeness.shape)
        extensions[port, [PHASE, SLOPE, LOSS]] = np.angle(overlap[slope, best]), slopes[slope], -np.log(gain)
        extensions[port] /= 2
        found[port], apart = -shifts[best % len(shifts)], apart or bool(best >= 2 * len(shifts))
    return Ends(np.array([found.get(port, found.get(1 - port)) for port in (0, 1)]), extensions, apart)
