"""What a sweep holds of a filter: which S-parameters show it, and roughly where its band lies.

A sweep of another kind of device is refused here, with the function that suits it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from synth.data.arrays import Array, rms
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call, Finding
from synth.data.sweep import Sweep
from synth.estimation.noise import NOISE_PEAK, NoiseMeter
from synth.estimation.port_extension import least_delay_slope
from synth.estimation.samples import measured
from synth.estimation.thinning import Runs
from synth.extraction.state import ALL_ENTRIES, THROUGH, Entries, FilterSamples

_LEAST_POINTS = 12  # What `passband.window` needs for one resonator.
_MOST_GAIN = 1.4  # Bad calibration lifts |S| a few percent over 1; this is 3 dB.
_ONE_WAY = 3.0  # The ratio of the two directions' transmission beyond which a device is not reciprocal.
_LOOKED_AT = 4000  # Points that suffice to judge the whole sweep.
_NOISY = 0.33  # Noise that is this share of the rms |S| leaves nothing to fit. Pure noise comes to 0.43.
_ISOLATED = 1e-3  # A transmission below this share of the reflections is leakage past shorted resonators.
_PADDED = 0.5  # A port that never reflects this much is behind an attenuator, a splitter or an isolator.
_TURNED = 0.3  # Through the band a filter's reflection turns so far that a delay leaves more of its rms.
_SKIRT = 0.1  # The band ends where transmission, or the power taken in, falls to this share of its peak.
_ABOVE_RIPPLE = 10.0  # A magnitude so many times its usual second difference is surely a response.
_LEAST_TURN = 1.0  # Radians. A resonance turns a reflection by more, even if the sweep cuts it short.
_APART = 1.15  # Stretches whose frequencies differ by more than this ratio are separate passbands.
_BYPASSED = 3e-4  # Three pass-reject cavities pass more than this share of their peak, far from resonance.
_RISING = 0.8  # A trace that ends above this share of its last lobe may still be rising.
_SHALLOWEST = 0.2  # The share of the power that a notch takes at least: 1 dB.
_WIDEST = 4.0  # The ratio of a passband's edges beyond which it is no band-pass of coupled resonators.

_ANY_DATA = "Use {function.fit} for a rational model and a circuit of any data."
_LUMPED = (
    "Use {function.ladder} or {function.cascade} for an LC circuit, or {function.fit} for a rational model."
)
# For each kind of sweep that gives no coupling matrix: what shows it, and the advice.
_OTHER_DEVICES = {
    "amplifier": ("it has a gain of {gain_db:.3g} dB, like an amplifier", _ANY_DATA),
    "isolator": ("it passes one way more than the other, like an isolator or an amplifier", _ANY_DATA),
    "mostly-noise": (
        "it is mostly noise",
        "Check the cables, the source power and the number of points. " + _ANY_DATA,
    ),
    "no-pass-band": ("it has no passband", "Check that the sweep covers the band. " + _ANY_DATA),
    "no-resonance": ("it shows no resonance, like a through line or an attenuator", _ANY_DATA),
    "no-resonators-fit": (
        "no filter of up to {most} resonators fits it",
        "Check that the file holds phases, and that a delay makes them lag. Otherwise use {function.fit}.",
    ),
    "through-line": (
        "it passes the whole sweep, like a through line or an attenuator",
        _ANY_DATA + " For a stepped line, use {function.richards}.",
    ),
    "band-stop": (
        "it falls by {depth_db:.3g} dB at {place:.4Hz} like a band-stop filter, but no coupling matrix fits "
        "it",
        _LUMPED,
    ),
    "notch-in-part": (
        "it falls by {depth_db:.3g} dB at {place:.4Hz} like a notch filter, which needs more than one trace",
        "Measure S11 and S21 together. " + _ANY_DATA,
    ),
    "low-pass": ("it passes from the lowest frequency up, like a low-pass filter", _LUMPED),
    "high-pass": ("it passes up to the highest frequency, like a high-pass filter", _LUMPED),
    "band-too-wide": (
        "it passes {low:.3Hz} to {high:.3Hz}, which is too wide a band for coupled resonators",
        _LUMPED,
    ),
}


@dataclass(frozen=True, eq=False)
class Measurement:
    """A two-port sweep, the `entries` of it that show the filter, and `notes` on those that do not.

    A one-port sweep becomes a two-port of which only S11 was measured.
    """

    sweep: Sweep
    entries: Entries
    notes: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, sweep: Sweep) -> "Measurement":
        """Choose a sweep's entries, or refuse it if it cannot be a passive, reciprocal filter's."""
        _check_device(sweep)
        if sweep.ports == 1:
            sweep = replace(sweep, s=np.pad(sweep.s, ((0, 0), (0, 1), (0, 1))), z0=sweep.z0.repeat(2))
        present = measured(sweep) | measured(sweep).T
        found = cls(sweep, tuple(entry for entry in ALL_ENTRIES if present[entry]))
        if missing := [_name(entry) for entry in ALL_ENTRIES if not present[entry]]:
            found = found.without(
                (),
                Finding(
                    "not-measured", "The fit does without {names}, which the sweep lacks.", names=missing
                ),
            )
        if THROUGH not in found.entries or len(found.entries) == 1:
            return found
        return found._without_isolation()._without_blind_ports()

    def without(self, entries: Entries, *notes: Finding) -> "Measurement":
        """The same less some entries, and with more notes."""
        return Measurement(self.sweep, tuple(x for x in self.entries if x not in entries), self.notes + notes)

    def samples(self, band: Band) -> FilterSamples:
        """The whole sweep's."""
        return FilterSamples.of(self.sweep, band, self.entries)

    def part(self, low: float, high: float) -> Sweep:
        """The sweep between two frequencies, with zeros for the entries that are not used."""
        sweep, used = self.sweep, np.zeros((2, 2), bool)
        used[tuple(np.transpose(self.entries))] = True
        inside = (sweep.frequency >= low) & (sweep.frequency <= high)
        return replace(sweep, frequency=sweep.frequency[inside], s=sweep.s[inside] * (used | used.T))

    def refusal(self, kind: str, **values: Any) -> InputError:
        """The refusal of this sweep as one of the kinds in `_OTHER_DEVICES`."""
        return _not_band_pass(self.sweep, kind, **values)

    def rough_band(self, near: float | None = None) -> Band:
        """Where the filter passes, absorbs or delays: the stretch nearest a frequency, or the strongest."""
        samples = self._overview
        frequency, stretches = samples.frequency, _stretches(samples.frequency, _active(samples))
        if not stretches:
            raise self.refusal("no-pass-band" if THROUGH in self.entries else "no-resonance")
        if near is None:
            passed = np.ones(len(samples)) if samples.through is None else abs(samples.through) ** 2
            areas = np.array([(passed * np.gradient(np.log(frequency)))[part].sum() for part in stretches])
            part = stretches[int(np.argmax(areas >= areas.max() / 3))]  # Harmonics may be as strong.
        else:
            part = min(stretches, key=lambda each: abs(frequency[each] - near).min())
        self._check_shape(samples, part)
        low, high = frequency[max(part.start - 1, 0)], frequency[min(part.stop, len(frequency) - 1)]
        return Band(float(np.sqrt(low * high)), float(high - low))

    @property
    def is_bypassed(self) -> bool:
        """Whether the transmission stays clear of leakage at an end of the sweep, and a reflection shows."""
        return bool(self._ends.max() > _BYPASSED)

    @property
    def is_notch(self) -> bool:
        """Whether it passes at both ends of the sweep, and falls between them."""
        return bool(self._ends.min() > _PADDED and self._notches)

    @property
    def may_be_pass_reject(self) -> bool:
        """Whether the transmission has a null, from which it rises to an end of the sweep."""
        through = abs(self._overview.values[0])
        null, peak = int(through.argmin()), int(through.argmax())
        beyond = through[null:] if null > peak else through[null::-1]
        return self.is_bypassed and bool(beyond[-1] > max(_RISING * beyond.max(), 2 * beyond[0]))

    def notch_band(self) -> Band | None:
        """Roughly where a band-stop or pass-reject filter resonates, unless that is too wide for a matrix."""
        frequency, parts = self._overview.frequency, self._notches
        if not self.is_notch:  # The passband and the deepest null.
            through = abs(self._overview.values[0])
            inside = np.r_[
                np.flatnonzero(through > (through.max() + through[[0, -1]].max()) / 2), through.argmin()
            ]
            parts = [slice(inside.min(), inside.max() + 1)]
        low, high = frequency[max(parts[0].start - 1, 0)], frequency[min(parts[0].stop, len(frequency) - 1)]
        return None if high > _WIDEST * low else Band(float(np.sqrt(low * high)), float(high - low))

    def notch_refusal(self) -> InputError:
        """The refusal of a sweep that has a notch, and that no coupling matrix follows."""
        frequency, through = self._overview.frequency, abs(self._overview.values[0])
        depth = 20 * np.log10(through.max() / max(through.min(), 1e-10))
        return self.refusal("band-stop", depth_db=depth, place=frequency[through.argmin()])

    @cached_property
    def _ends(self) -> Array:
        """The transmission at each end of the sweep, as a share of its peak."""
        if THROUGH not in self.entries or len(self.entries) == 1:
            return np.zeros(2)
        through = abs(self._overview.values[0])
        end = max(len(through) // 100, 1)
        return np.array([through[:end].min(), through[-end:].min()]) / through.max()

    @cached_property
    def _notches(self) -> list[slice]:
        """The stretches in which the transmission dips, but for those that are far shallower than another."""
        size = abs(self._overview.values[0])
        rim = np.minimum(np.maximum.accumulate(size), np.maximum.accumulate(size[::-1])[::-1])
        dip = 1 - (size / rim) ** 2
        floor = max(_SHALLOWEST, 2 * _ABOVE_RIPPLE * np.median(abs(np.diff(size, 2))) / size.max())
        found = _stretches(self._overview.frequency, dip > max(dip.max() / 3, floor))
        return [part for part in found if dip[part].max() > 0.8 * dip.max()]

    @cached_property
    def _overview(self) -> FilterSamples:
        """The samples before any band is known."""
        return self.samples(Band(self.sweep.frequency[-1], self.sweep.frequency[-1]))

    def _without_isolation(self) -> "Measurement":
        """Less a transmission that is only noise or leakage, as when inner resonators are shorted."""
        sizes = abs(self._overview.values)
        peak = sizes[0].max()
        if peak > _ISOLATED * sizes[1:].max() and peak > NOISE_PEAK * rms(np.diff(sizes[0])) / _NOISY / 2:
            return self
        if peak > _SKIRT * sizes[1:].max():  # So much noise is no analyser's, and may be a coarse sweep.
            return self
        cause = "The transmission stays below {level_db:.0f} dB, so only the reflections were fitted."
        return self.without((THROUGH,), Finding("no-transmission", cause, level_db=20 * np.log10(peak)))

    def _without_blind_ports(self) -> "Measurement":
        """Less each reflection that is weak and goes straight on through the band."""
        found, samples = self, self._overview
        if samples.through is None:
            return self
        inside = np.flatnonzero(abs(samples.through) > _SKIRT * abs(samples.through).max())
        for port, values in samples.reflections.items():
            part = slice(inside[0], inside[-1] + 1)
            if abs(values).max() < _PADDED and _is_a_delay(samples.position[part], values[part]):
                cause = (
                    "{name} shows no filter response, as when measured through a splitter, so it was not "
                    "fitted."
                )
                found = found.without(((port, port),), Finding("blind-port", cause, name=_name((port, port))))
        return found

    def _check_shape(self, samples: FilterSamples, part: slice) -> None:
        """Refuse a low-pass, a high-pass, a band-stop, and what passes everything."""
        frequency, sizes = samples.frequency, abs(samples.values)
        if samples.through is None:  # What is not reflected is taken to pass.
            through, reflected = np.sqrt(np.maximum(1 - sizes[0] ** 2, 0)), sizes[0]
        else:
            through, reflected = sizes[0], sizes[1] if len(sizes) > 1 else 0 * sizes[0]
        end = max(len(through) // 100, 1)
        passing = (through > through.max() / 2) & (reflected < np.maximum(through, 0.3))
        low, high = bool(passing[:end].all()), bool(passing[-end:].all())
        over_an_octave = frequency[part.stop - 1] > 2 * frequency[part.start]
        if low and high and through.min() < through.max() / 3 and passing.mean() > 0.5:
            depth = 20 * np.log10(through.max() / max(through.min(), 1e-10))
            kind = "band-stop" if self._ends.any() else "notch-in-part"
            raise self.refusal(kind, depth_db=depth, place=frequency[through.argmin()])
        if low and high and over_an_octave:
            raise self.refusal("through-line")
        if low and part.start == 0 and over_an_octave:
            raise self.refusal("low-pass")
        if high and part.stop == len(through) and over_an_octave:
            raise self.refusal("high-pass")
        strong = frequency[part][through[part] >= through[part].max() / 2]
        if strong[-1] > _WIDEST * strong[0] and passing[part].mean() > 0.5:
            raise self.refusal("band-too-wide", low=strong[0], high=strong[-1])


def _name(entry: tuple[int, int]) -> str:
    return f"S{entry[0] + 1}{entry[1] + 1}"


def _check_device(sweep: Sweep) -> None:
    if sweep.ports > 2:
        cause = "the sweep has {ports:#port}, and a filter has two"
        advice = "Use {function.deembed} for a multiplexer, or choose two with {arg.ports}. " + _ANY_DATA
        cures = [Call("deembed")] * (len(sweep.frequency) > _LEAST_POINTS) + [Call("fit")]
        raise refusal("not-a-two-port", cause, advice, *cures, ports=sweep.ports, path=sweep.source)
    if (sweep.frequency > 0).sum() < _LEAST_POINTS:
        cause, advice = "the sweep has only {count:#point}", "Sweep 100 points or more. " + _ANY_DATA
        raise refusal(
            "too-few-points", cause, advice, Call("fit"), count=len(sweep.frequency), path=sweep.source
        )
    present = measured(sweep)
    if not present.any():
        cause, advice = "the sweep holds only zeros", "Save S11, and S21 too if it was measured."
        raise refusal("entries-not-measured", cause, advice, path=sweep.source)
    peaks, noisy = np.quantile(abs(sweep.s), 0.99, axis=0), _is_mostly_noise(sweep)
    if peaks.max() > _MOST_GAIN and not noisy:
        raise _not_band_pass(sweep, "amplifier", gain_db=20 * np.log10(peaks.max()))
    weaker, stronger = sorted([peaks[-1, 0], peaks[0, -1]])
    if present[-1, 0] and present[0, -1] and stronger > max(_ONE_WAY * weaker, _ISOLATED):
        raise _not_band_pass(sweep, "isolator")
    if noisy:
        raise _not_band_pass(sweep, "mostly-noise")


def _not_band_pass(sweep: Sweep, kind: str, **values: Any) -> InputError:
    cause = "no coupling matrix can be extracted: " + _OTHER_DEVICES[kind][0]
    advice = _OTHER_DEVICES[kind][1]
    cures = [Call("fit")]
    if advice is _LUMPED and sweep.ports == 2 and measured(sweep).all():
        cures[:0] = Call("ladder"), Call("cascade")
    elif advice is _LUMPED and sweep.ports == 2 and measured(sweep)[:, 0].all():
        advice, cures[:0] = "Use {function.ladder} for an LC circuit. " + _ANY_DATA, [Call("ladder")]
    elif advice is _LUMPED:
        advice = _ANY_DATA
    return refusal("not-band-pass", cause, advice, *cures, kind=kind, **values, path=sweep.source)


def _is_mostly_noise(sweep: Sweep) -> bool:
    """Judged by magnitudes, which a long cable does not scramble."""
    chosen = Runs.equal(len(sweep.s), _LOOKED_AT).middle
    sizes = abs(sweep.s[chosen].reshape(len(chosen), -1).T) / abs(sweep.s).max()
    return NoiseMeter(chosen, order=1).misfit(sizes).noise > _NOISY * rms(sizes)


def _is_a_delay(position: Array, values: Array) -> bool:
    """Whether a constant behind a delay follows the values, or they are only noise."""
    if len(values) < _LEAST_POINTS:
        return False
    slope = np.angle(np.vdot(values[:-1], values[1:])) / np.mean(np.diff(position))
    straight = values * np.exp(-1j * slope * position)
    misfit = NoiseMeter(position).misfit((straight - straight.mean())[None])
    return misfit.at_noise or misfit.excess < _TURNED * rms(values)


def _active(samples: FilterSamples) -> Array:
    """Where the filter transmits, or reflects less than on either side, or else delays a reflection."""
    active = np.zeros(len(samples), bool)
    for entry, size in zip(samples.entries, abs(samples.values), strict=True):
        floor = _ABOVE_RIPPLE * np.median(abs(np.diff(size, 2)))
        if entry == THROUGH:
            active |= size > max(_SKIRT * size.max(), floor)
            continue
        # A lossy cable slopes the reflection, so dips count from the highest points on both sides of them.
        rim = np.minimum(np.maximum.accumulate(size), np.maximum.accumulate(size[::-1])[::-1])
        dip = rim**2 - size**2
        active |= dip > max(2 * _SKIRT * dip.max(), 2 * floor, _SKIRT * rim.max() ** 2)
    if active.any() or samples.through is not None:
        return active
    reflection = samples.values[0]
    cable = least_delay_slope(samples.position, reflection) * samples.position
    turn = np.maximum.accumulate(-np.unwrap(np.angle(reflection * np.exp(-1j * cable))))
    share = (turn - turn[0]) / max(np.ptp(turn), _LEAST_TURN)
    return (share > _SKIRT) & (share < 1 - _SKIRT) & (np.ptp(turn) > _LEAST_TURN)


def _stretches(frequency: Array, active: Array) -> list[slice]:
    index = np.flatnonzero(active)
    breaks = (frequency[index[1:]] > _APART * frequency[index[:-1]]) & (np.diff(index) > 1)
    return [slice(run[0], run[-1] + 1) for run in np.split(index, np.flatnonzero(breaks) + 1) if len(run)]
