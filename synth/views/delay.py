"""The group delay of a measured trace: over an aperture that quiets its noise, and only where it has signal.

A phase's error is σ/(√2 |S|) for complex noise of rms σ, and the delay is a difference of two phases over the
aperture. The aperture is doubled until the passband is quiet, unless that would change the curve by more
than its noise explains: so a true peak keeps its height. Points that are still noisy are left out.
"""

from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array
from synth.views.bands import NOISE_SWING, noise_floor, white_noise

_STRONG, _WEAK = 0.5, 0.1  # Shares of the peak magnitude: the passband, and the end of its skirts.
_QUIET, _NOISY = 0.01, 0.05  # Standard errors, as shares of the delay's size: good enough, and too large.
_EXPLAINED = 4.5  # Noise passes so many standard errors at one point in 150,000.
_WIDEST = 0.1  # The aperture stays within this share of the passband's points.


class Delay(NamedTuple):
    """The delay in `seconds`, which is NaN where it is left out, and the points that its axis must show.

    `aperture` is in hertz, or zero if neighbouring points were used. `cut` marks the points lost in noise.
    """

    seconds: Array
    counts: Array
    aperture: float
    cut: Array


def quiet_delay(frequency: Array, values: Array) -> Delay:
    """−dφ/dω of one entry of S."""
    size, phase = np.maximum(abs(values), 1e-100), np.unwrap(np.angle(values))
    if len(frequency) < 2:
        return Delay(np.zeros(1), np.ones(1, bool), 0.0, np.zeros(1, bool))
    strong, floor = size >= _STRONG * size.max(), noise_floor(frequency, values)
    excess = max(white_noise(frequency, values, np.flatnonzero(strong)) ** 2 - floor**2, 0)
    variance = (floor**2 / size**2 + excess / size.max() ** 2) / 2
    # At a null the phase jumps by π, which is no delay; and in the noise it cannot be unwrapped.
    dip = (size <= np.r_[size[1:], 0]) & (size <= np.r_[0, size[:-1]])
    jumps = (abs(np.diff(phase)) > np.pi / 2) & (dip[1:] | dip[:-1])
    lost = size < NOISE_SWING * floor
    breaks = np.r_[0, np.cumsum(jumps | lost[1:] | lost[:-1])]

    def over(reach: int) -> tuple[Array, Array]:
        """The delay and its standard error, from the points so many steps to each side."""
        before, after = ((np.arange(len(size)) + k).clip(0, len(size) - 1) for k in (-reach, reach))
        width = 2 * np.pi * (frequency[after] - frequency[before])
        delay = np.where(breaks[after] == breaks[before], (phase[before] - phase[after]) / width, np.nan)
        return delay, np.sqrt(variance[before] + variance[after]) / width

    reach, (delay, error) = 1, over(1)
    while np.median(error[strong]) > _QUIET * _size(delay[strong]) and 4 * reach <= _WIDEST * strong.sum():
        wider, smaller = over(2 * reach)
        if (abs(wider - delay) > _EXPLAINED * error)[strong].any():
            break
        reach, delay, error = 2 * reach, wider, smaller
    allowed = np.fmax(_NOISY * np.fmax(_size(delay[strong]), abs(delay)), 2 * np.median(error[strong]))
    cut = lost | (error > allowed)
    delay = np.where(cut, np.nan, delay)
    aperture = (
        2 * reach * float(np.median(np.diff(frequency)[strong[1:] | strong[:-1]])) if reach > 1 else 0.0
    )
    return Delay(delay, (size >= _WEAK * size.max()) & np.isfinite(delay), aperture, cut)


def _size(delay: Array) -> float:
    """The typical size of the delays that are known."""
    known = abs(delay[np.isfinite(delay)])
    return float(np.median(known)) if len(known) else 0.0
