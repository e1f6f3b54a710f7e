"""Input validation: are the arguments usable, and is the sweep a band-pass filter's, with a band to find?"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.coupling.topology import NAMES, Topology
from synth.data.arrays import Array, rms
from synth.data.band import Band
from synth.data.errors import InputError, refusal
from synth.data.findings import Call
from synth.data.limits import check_limit, check_order
from synth.data.sweep import Sweep
from synth.estimation.noise import NoiseMeter
from synth.estimation.samples import measured
from synth.estimation.thinning import Runs
from synth.extraction.order import MOST_RESONATORS
from synth.extraction.result import Extraction
from synth.extraction.state import FilterSamples

_LEAST_POINTS = 12  # What `passband.window` needs for one resonator.
_MOST_GAIN = 1.4  # Bad calibration lifts |S| a few percent over 1; this is 3 dB.
_ONE_WAY = 3.0  # The ratio of the two directions' transmission beyond which a device is not reciprocal.
_LOOKED_AT = 4000  # Points that suffice to judge the whole sweep.
_NOISY = 0.33  # Noise that is this share of the rms |S| leaves nothing to fit. Pure noise comes to 0.43.
_SKIRT = (
    0.1  # The band reaches to where transmission, or the power taken in, falls to this share of its peak.
)
_ABOVE_RIPPLE = 10.0  # A magnitude so many times its usual second difference is surely a response.
_APART = 1.15  # Stretches whose frequencies differ by more than this ratio are separate pass bands.
_WIDEST = 4.0  # The ratio of a pass band's edges beyond which it is no band-pass of coupled resonators.

_ANY_DATA = "Use {function.fit} for a rational model and a circuit of any data."
_LUMPED = (
    "Use {function.ladder} or {function.cascade} for an LC circuit, or {function.fit} for a rational model."
)
# For each kind of sweep that is no band-pass filter's: what shows it, and the advice.
_OTHER_DEVICES = {
    "amplifier": ("it has a gain of {gain_db:.3g} dB, like an amplifier", _ANY_DATA),
    "isolator": ("it passes one way more than the other, like an isolator or an amplifier", _ANY_DATA),
    "mostly-noise": (
        "it is mostly noise",
        "Check the cables, the source's power and the points. " + _ANY_DATA,
    ),
    "no-pass-band": ("it has no pass band", "Check that the sweep covers the band. " + _ANY_DATA),
    "no-resonance": ("it shows no resonance, like a through line or an attenuator", _ANY_DATA),
    "no-resonators-fit": (
        "no filter of up to {most} resonators follows it",
        "Check that the file holds phases, lagging with delay. Otherwise use {function.fit}.",
    ),
    "through-line": (
        "it passes the whole sweep, like a through line or an attenuator",
        _ANY_DATA + " For a stepped line, use {function.richards}.",
    ),
    "band-stop": ("it passes at both ends and stops between, like a band-stop filter", _LUMPED),
    "low-pass": ("it passes from the lowest frequency up, like a low-pass filter", _LUMPED),
    "high-pass": ("it passes up to the highest frequency, like a high-pass filter", _LUMPED),
    "band-too-wide": ("it passes {low:.3Hz} to {high:.3Hz}, which is too wide a band", _LUMPED),
}


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `extract`. What is None is to be found."""

    order: int | None
    f0: float | None
    bw: float | None
    topology: str | Topology | None
    dispersion: bool
    start: Extraction | CouplingMatrix | None
    near: CouplingMatrix | None
    limit: float

    def __post_init__(self) -> None:
        check_limit(self.limit)
        if given := [value for value in (self.f0, self.bw) if value is not None]:
            Band(given[0], given[-1])  # One that is given alone stands in for the other.
        if self.order is not None:
            check_order(self.order)
        if (order := max(self.order or 0, self.least_order)) > MOST_RESONATORS:
            cause, advice = "the filter has {order} resonators", "Extraction takes up to {most}."
            raise refusal("too-many-resonators", cause, advice, order=order, most=MOST_RESONATORS)
        if self.topology is not None:
            Topology.parse(self.topology, self.order or self.least_order)
        for role, matrix in (("start", self.start_matrix), ("near", self.near)):
            if matrix is not None and matrix.order != self.order:
                cause = "the {role} matrix has {found} resonators and the filter has {order}"
                advice = "Give a matrix of the same filter."
                raise refusal(
                    "matrix-of-other-order", cause, advice, role=role, found=matrix.order, order=self.order
                )

    @classmethod
    def of(
        cls,
        *,
        order: int | None,
        f0: float | None,
        bw: float | None,
        topology: str | Topology | None,
        dispersion: bool,
        start: Extraction | CouplingMatrix | None = None,
        near: Extraction | CouplingMatrix | None,
        limit: float,
    ) -> "Request":
        """The request, with what it leaves open taken from `start`, or else from `near`."""
        for given in (start, near):
            if given is not None:
                matrix = _matrix(given)
                order = matrix.order if order is None else order
                f0, bw = matrix.f0 if f0 is None else f0, matrix.bw if bw is None else bw
                if topology is None:
                    own = given.topology if isinstance(given, Extraction) else None
                    topology = own or Topology.from_mask(matrix.values)
        if order is None and topology is not None and _lists_every_coupling(topology):
            order = _highest_resonator(topology)
        return cls(order, f0, bw, topology, dispersion, start, None if near is None else _matrix(near), limit)

    @property
    def band(self) -> Band | None:
        """The band, if all of it was given."""
        return None if self.f0 is None or self.bw is None else Band(self.f0, self.bw)

    @property
    def least_order(self) -> int:
        """The highest resonator that the topology names."""
        return 1 if self.topology is None else _highest_resonator(self.topology)

    @property
    def start_matrix(self) -> CouplingMatrix | None:
        """The matrix of `start`."""
        return None if self.start is None else _matrix(self.start)


def _matrix(given: Extraction | CouplingMatrix) -> CouplingMatrix:
    if not isinstance(given, Extraction | CouplingMatrix):
        cause = "a {kind} is neither an extraction nor a coupling matrix"
        advice = "Pass what {function.extract}, {function.design} or {function.read_matrix} returned."
        raise refusal("not-a-matrix", cause, advice, kind=type(given).__name__)
    return given.matrix if isinstance(given, Extraction) else given


def _lists_every_coupling(topology: str | Topology) -> bool:
    return isinstance(topology, Topology) or not topology.strip().lower().startswith(NAMES)


def _highest_resonator(topology: str | Topology) -> int:
    if isinstance(topology, Topology):
        return topology.order
    return max([1, *map(int, re.findall(r"[0-9]{1,9}", topology))])


def check_sweep(sweep: Sweep) -> None:
    """Refuse a sweep that cannot be a passive, reciprocal two-port filter's."""
    if sweep.ports != 2:
        cause = "the sweep has {ports:#port}, and a filter has two"
        more = "Choose two with {arg.ports}, or use {function.deembed} for a multiplexer."
        advice, cures = _ANY_DATA if sweep.ports == 1 else more, [Call("fit")] * (sweep.ports == 1)
        raise refusal("not-a-two-port", cause, advice, *cures, ports=sweep.ports, path=sweep.source)
    if (sweep.frequency > 0).sum() < _LEAST_POINTS:
        cause, advice = "the sweep has only {count:#point}", "Sweep 100 points or more."
        raise refusal("too-few-points", cause, advice, count=len(sweep.frequency), path=sweep.source)
    present = measured(sweep)
    transmits = present[1, 0] or present[0, 1]
    if not (transmits and present.diagonal().any()):
        cause = "the sweep holds no {lacking}, as of a through line or a part-measured filter"
        advice = "A band-pass filter needs at least S11 and S21, with their phases. " + _ANY_DATA
        lacking = "reflection" if transmits else "transmission"
        raise refusal("entries-not-measured", cause, advice, Call("fit"), lacking=lacking, path=sweep.source)
    peaks, noisy = np.quantile(abs(sweep.s), 0.99, axis=0), _is_mostly_noise(sweep)
    if peaks.max() > _MOST_GAIN and not noisy:
        raise not_band_pass(sweep, "amplifier", gain_db=20 * np.log10(peaks.max()))
    weaker, stronger = sorted([peaks[1, 0], peaks[0, 1]])
    if present[1, 0] and present[0, 1] and stronger > _ONE_WAY * weaker:
        raise not_band_pass(sweep, "isolator")
    if noisy:
        raise not_band_pass(sweep, "mostly-noise")


def not_band_pass(sweep: Sweep, kind: str, **values: Any) -> InputError:
    """The refusal of a sweep that is not for `extract`, as one of the kinds in `_OTHER_DEVICES`."""
    cause = "this is no coupled-resonator band-pass filter: " + _OTHER_DEVICES[kind][0]
    advice = _OTHER_DEVICES[kind][1]
    cures = [Call("ladder"), Call("cascade"), Call("fit")] if advice is _LUMPED else [Call("fit")]
    return refusal("not-band-pass", cause, advice, *cures, kind=kind, **values, path=sweep.source)


def _is_mostly_noise(sweep: Sweep) -> bool:
    """Judged by magnitudes, which a long cable does not scramble."""
    chosen = Runs.equal(len(sweep.s), _LOOKED_AT).middle
    sizes = abs(sweep.s[chosen].reshape(len(chosen), -1).T) / abs(sweep.s).max()
    return NoiseMeter(chosen, order=1).misfit(sizes).noise > _NOISY * rms(sizes)


def rough_band(sweep: Sweep, near: float | None = None) -> Band:
    """The stretch in which the filter passes or absorbs: that nearest a frequency, or else the strongest."""
    samples = FilterSamples.of(sweep, Band(1.0, 1.0))
    frequency, through = samples.frequency, abs(samples.values[0])
    stretches = _stretches(frequency, _active(samples))
    if not stretches:
        raise not_band_pass(sweep, "no-pass-band")
    if near is None:
        power = through**2 * np.gradient(np.log(frequency))
        areas = np.array([power[part].sum() for part in stretches])
        part = stretches[int(np.argmax(areas >= areas.max() / 3))]  # Harmonics may be as strong.
    else:
        part = min(stretches, key=lambda each: abs(frequency[each] - near).min())
    _check_shape(sweep, samples, part)
    low, high = frequency[max(part.start - 1, 0)], frequency[min(part.stop, len(frequency) - 1)]
    return Band(float(np.sqrt(low * high)), float(high - low))


def _active(samples: FilterSamples) -> Array:
    """Where the filter transmits, or reflects less than it does on either side."""
    sizes = abs(samples.values)
    floors = _ABOVE_RIPPLE * np.median(abs(np.diff(sizes, 2)), axis=1)
    active = sizes[0] > max(_SKIRT * sizes[0].max(), floors[0])
    for size, floor in zip(sizes[1:], floors[1:], strict=True):
        # A lossy cable slopes the reflection, so dips count from the highest points on both sides of them.
        rim = np.minimum(np.maximum.accumulate(size), np.maximum.accumulate(size[::-1])[::-1])
        dip = rim**2 - size**2
        active |= dip > max(2 * _SKIRT * dip.max(), 2 * floor, _SKIRT * rim.max() ** 2)
    return active


def _stretches(frequency: Array, active: Array) -> list[slice]:
    index = np.flatnonzero(active)
    breaks = (frequency[index[1:]] > _APART * frequency[index[:-1]]) & (np.diff(index) > 1)
    return [slice(run[0], run[-1] + 1) for run in np.split(index, np.flatnonzero(breaks) + 1) if len(run)]


def _check_shape(sweep: Sweep, samples: FilterSamples, part: slice) -> None:
    """Refuse a low-pass, a high-pass, a band-stop, and what passes everything."""
    frequency, (through, reflected) = samples.frequency, abs(samples.values[:2])
    end = max(len(through) // 100, 1)
    passing = (through > through.max() / 2) & (reflected < np.maximum(through, 0.3))
    low, high = bool(passing[:end].all()), bool(passing[-end:].all())
    over_an_octave = frequency[part.stop - 1] > 2 * frequency[part.start]
    if low and high and np.quantile(through, 0.002) < through.max() / 5 and passing.mean() > 0.5:
        raise not_band_pass(sweep, "band-stop")
    if low and high and over_an_octave:
        raise not_band_pass(sweep, "through-line")
    if low and part.start == 0 and over_an_octave:
        raise not_band_pass(sweep, "low-pass")
    if high and part.stop == len(through) and over_an_octave:
        raise not_band_pass(sweep, "high-pass")
    strong = frequency[part][through[part] > through[part].max() / 2]
    if strong[-1] > _WIDEST * strong[0] and passing[part].mean() > 0.5:
        raise not_band_pass(sweep, "band-too-wide", low=strong[0], high=strong[-1])
