"""Is this a band-pass filter at all, and roughly where is its band?"""

from typing import NoReturn

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.band import Band
from synth.data.sweep import Sweep
from synth.data.wording import counted, format_quantity
from synth.extraction.samples import Samples, measured

_LEAST_POINTS = 12
_MOST_GAIN = 1.4  # Bad calibration lifts |S| a few percent over 1; this is 3 dB.
_ONE_WAY = 3.0  # The ratio of the two directions' transmission beyond which a device is not reciprocal.
_NOISY = 0.5  # Noise that is this share of the largest response leaves nothing to fit.
_SKIRT = (
    0.1  # The band reaches to where transmission, or the power taken in, falls to this share of its peak.
)
_ABOVE_NOISE = 5.0
_APART = 1.15  # Stretches whose frequencies differ by more than this ratio are separate pass bands.
_WIDEST = 4.0  # The ratio of a pass band's edges beyond which it is no band-pass of coupled resonators.
_LOOKED_AT = 4000  # Points that suffice to judge the whole sweep.

_ANY_DATA = "Use synth fit for a rational model and a circuit of any data."
_LUMPED = "Use synth ladder or synth darlington for an LC circuit, or synth fit for a rational model."


def screen(sweep: Sweep) -> None:
    """Refuse a sweep that cannot be a passive, reciprocal two-port filter."""
    if sweep.ports != 2:
        other = (
            _ANY_DATA
            if sweep.ports == 1
            else "Choose two with --ports, or use synth deembed for a multiplexer."
        )
        count = counted(sweep.ports, "port")
        raise sweep.refusal(f"the sweep has {count}, and a filter has two", other)
    if (sweep.frequency > 0).sum() < _LEAST_POINTS:
        raise sweep.refusal(f"the sweep has only {len(sweep.frequency)} points", "Sweep 100 points or more.")
    present = measured(sweep)
    if not (present[1, 0] or present[0, 1]) or not (present[0, 0] or present[1, 1]):
        lacking = "reflection" if present[1, 0] or present[0, 1] else "transmission"
        cure = f"A band-pass filter needs at least S11 and S21, with their phases. {_ANY_DATA}"
        raise sweep.refusal(
            f"the sweep holds no {lacking}, as of a through line or a part-measured filter", cure
        )
    peaks = np.quantile(abs(sweep.s), 0.99, axis=0)
    if peaks.max() > _MOST_GAIN and not _is_noise(sweep):
        refuse(sweep, f"it has a gain of {20 * np.log10(peaks.max()):.3g} dB, like an amplifier")
    forward, reverse = sorted([peaks[1, 0], peaks[0, 1]])
    if present[1, 0] and present[0, 1] and reverse > _ONE_WAY * forward:
        refuse(sweep, "it passes one way more than the other, like an isolator or an amplifier")
    if _is_noise(sweep):
        refuse(
            sweep, "it is mostly noise", f"Check the cables, the source's power and the points. {_ANY_DATA}"
        )


def refuse(sweep: Sweep, reason: str, cure: str = _ANY_DATA) -> NoReturn:
    """Say that a sweep is not for `extract`."""
    raise sweep.refusal(f"this is no coupled-resonator band-pass filter: {reason}", cure)


def _is_noise(sweep: Sweep) -> bool:
    """Judged by magnitudes, which a long cable does not scramble."""
    sizes = abs(sweep.s[:: len(sweep.s) // _LOOKED_AT + 1]) / abs(sweep.s).max()
    return rms(np.diff(sizes, axis=0)) > _NOISY * rms(sizes)


def rough_band(sweep: Sweep, near: Band | float | None = None) -> Band:
    """The stretch in which the filter passes or absorbs: the one nearest `near`, or else the strongest."""
    samples = Samples.of(sweep, Band(1.0, 1.0))
    frequency, through = samples.frequency, abs(samples.data[0])
    stretches = _stretches(frequency, _active(samples))
    if not stretches:
        refuse(sweep, "it has no pass band", f"Check that the sweep covers the band. {_ANY_DATA}")
    if near is None:
        areas = np.array(
            [(through[part] ** 2 * np.gradient(np.log(frequency))[part]).sum() for part in stretches]
        )
        part = stretches[int(np.argmax(areas >= areas.max() / 3))]  # Harmonics may be as strong.
    else:
        centre = near.f0 if isinstance(near, Band) else near
        part = min(stretches, key=lambda each: abs(frequency[each] - centre).min())
    _check_shape(sweep, samples, part)
    low, high = frequency[max(part.start - 1, 0)], frequency[min(part.stop, len(frequency) - 1)]
    return Band(float(np.sqrt(low * high)), float(high - low))


def _active(samples: Samples) -> Array:
    """Where the filter transmits, or reflects less than it does on either side."""
    sizes = abs(samples.data)
    noise = np.median(abs(np.diff(sizes, 2)), axis=1)
    active = sizes[0] > max(_SKIRT * sizes[0].max(), 2 * _ABOVE_NOISE * noise[0])
    for size, level in zip(sizes[1:], noise[1:], strict=True):
        # A lossy cable slopes the reflection, so dips count from the highest points on both sides of them.
        rim = np.minimum(np.maximum.accumulate(size), np.maximum.accumulate(size[::-1])[::-1])
        dip = rim**2 - size**2
        active |= dip > max(2 * _SKIRT * dip.max(), 4 * _ABOVE_NOISE * level, _SKIRT * rim.max() ** 2)
    return active


def _stretches(frequency: Array, active: Array) -> list[slice]:
    index = np.flatnonzero(active)
    breaks = (frequency[index[1:]] > _APART * frequency[index[:-1]]) & (np.diff(index) > 1)
    return [slice(run[0], run[-1] + 1) for run in np.split(index, np.flatnonzero(breaks) + 1) if len(run)]


def _check_shape(sweep: Sweep, samples: Samples, part: slice) -> None:
    """Refuse a low-pass, a high-pass, a band-stop, and what passes everything."""
    frequency, through, reflected = samples.frequency, abs(samples.data[0]), abs(samples.data[1])
    end = max(len(through) // 100, 1)
    passing = (through > through.max() / 2) & (reflected < np.maximum(through, 0.3))
    low, high = bool(passing[:end].all()), bool(passing[-end:].all())
    ratio = frequency[part.stop - 1] / frequency[part.start]
    if low and high and np.quantile(through, 0.002) < through.max() / 5 and passing.mean() > 0.5:
        refuse(sweep, "it passes at both ends and stops between, like a band-stop filter", _LUMPED)
    if low and high and ratio > 2:
        cure = f"{_ANY_DATA} For a stepped line, use synth richards."
        refuse(sweep, "it passes the whole sweep, like a through line or an attenuator", cure)
    if low and part.start == 0 and ratio > 2:
        refuse(sweep, "it passes from the lowest frequency up, like a low-pass filter", _LUMPED)
    if high and part.stop == len(through) and ratio > 2:
        refuse(sweep, "it passes up to the highest frequency, like a high-pass filter", _LUMPED)
    strong = frequency[part][through[part] > through[part].max() / 2]
    if strong[-1] > _WIDEST * strong[0] and passing[part].mean() > 0.5:
        edges = " to ".join(format_quantity(edge, "Hz", 3) for edge in strong[[0, -1]])
        refuse(sweep, f"it passes {edges}, which is too wide a band", _LUMPED)
