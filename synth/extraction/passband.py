"""Where the filter lies: its band, unless that was given, and the window of the sweep that is fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.coupling.bands import MATCHED, response_bands
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.progress import Progress
from synth.extraction.measurement import Measurement
from synth.extraction.model import MOST_POINTS
from synth.extraction.order import (
    MOST_RESONATORS,
    Candidate,
    Selection,
    first_candidate,
    select_order,
)
from synth.extraction.request import Request
from synth.extraction.resonances import Resonances, find_resonances
from synth.extraction.state import Filter, FilterSamples

REACH = 3.0  # Every fit covers |Ω| up to this. Further out, many filters leave the coupling model.
_ROUGH_SHARE = 0.75  # Of the rough band, which takes in the skirts, about this much is passband.
_ALIKE = 1.5  # Bands whose widths are within this factor, and whose centres are as near in Ω, are alike.
_WIDER = 2.5  # The factor by which the window grows to look for a resonator that is far out of tune.
_WORST_MISFIT = 0.1  # The rms error of a rational model beside the noise; no filter leaves more.
_USUAL_RIPPLE = 0.1  # The |S11| that marks the band's edges where there is no ripple to go by: 20 dB.
_EDGE_POINTS = 2001  # Places the band's edges more finely than the three digits to which they are rounded.


def locate(data: Measurement, request: Request, progress: Progress) -> Selection:
    """Find the band and the order where the request leaves them open, and the resonances in that band."""
    if request.band is not None:
        window(data, request.band, request.order)  # A band that the sweep does not cover is refused as that.
    rough = data.rough_band(request.f0)

    def first_in(band: Band) -> Candidate:
        check_overlap(data, band, rough, request)
        return first_candidate(*_framed(data, band, rough, request.order), request.order)

    def select(first: Candidate) -> Selection:
        found = Selection(first, request.order) if request.order else select_order(first, progress)
        return replace(found, order=max(found.order, request.least_order))

    if request.band is not None:
        return select(first_in(request.band))
    first = first_in(Band(rough.f0, rough.bw * _ROUGH_SHARE))
    band = _band_of(first, request)
    check_overlap(data, band, rough, request)
    selection = select(first := _moved(data, first, band) if _is_near(first, band) else first_in(band))
    if selection.best is first and first.resonances.seed is not None:
        return selection
    band = _band_of(selection.best, request)
    best = _moved(data, selection.best, band)
    if _is_near(selection.best, band):
        return replace(selection, best=best)
    again = select(best)
    return replace(again, adopted=again.adopted + selection.adopted)


def window(
    data: Measurement, band: Band, order: int | None, reach: tuple[float, float] = (-REACH, REACH)
) -> FilterSamples:
    """The samples between two values of Ω. Too few for the order are refused."""
    samples, sweep = data.samples(band), data.sweep
    inside = (samples.lowpass >= reach[0]) & (samples.lowpass <= reach[1])
    count, least = int(inside.sum()), 2 * (order or 1) + 10
    if not count and not samples.frequency[0] < band.f0 < samples.frequency[-1]:
        raise refusal(
            "band-outside-sweep",
            "the band lies outside the sweep, which covers {low:Hz} to {high:Hz}",
            "Check {arg.f0} and {arg.bw}.",
            Call(f0=None, bw=None),
            low=sweep.frequency[0],
            high=sweep.frequency[-1],
            path=sweep.source,
        )
    if count < least:
        cause = "the sweep has only {count:#point} in a span of three bandwidths around the centre frequency"
        advice = (
            "The fit needs {least} or more there: sweep more points or a narrower span, and check {arg.bw}."
        )
        raise refusal("too-few-points-in-band", cause, advice, count=count, least=least, path=sweep.source)
    return samples.between(*reach)


def reach_of(resonances: Array | Sequence[complex]) -> tuple[float, float]:
    """The usual window, stretched where it would cut well into a resonance."""
    poles = np.asarray(resonances)
    low, high = float((poles.real - 2 * poles.imag).min()), float((poles.real + 2 * poles.imag).max())
    return low - 1 if low < -REACH - 0.3 else -REACH, high + 1 if high > REACH + 0.3 else REACH


def check_overlap(data: Measurement, band: Band, rough: Band, request: Request) -> None:
    """Refuse a band that lies far from the `rough` one. If the user gave none, the sweep is at fault."""
    low, high = band.lowpass(rough.frequency([-1, 1]))
    if low > REACH or high < -REACH:
        if request.f0 is None and request.bw is None:
            raise data.refusal("no-pass-band")
        cause = "the filter resonates near {place:.4Hz}, outside the band that was given"
        advice, cure = "Correct {arg.f0} and {arg.bw}, or leave them out.", Call(f0=None, bw=None)
        raise refusal("filter-outside-band", cause, advice, cure, place=rough.f0, path=data.sweep.source)


def _framed(
    data: Measurement, band: Band, rough: Band, order: int | None
) -> tuple[FilterSamples, Resonances]:
    """The usual window, or a wider one if a detuned resonator or a spurious mode lies outside it."""
    samples = window(data, band, order)
    found = find_resonances(samples.thinned(MOST_POINTS), order)
    if len(found.poles) < (order or 1) or abs(band.lowpass(rough.frequency([-1, 1]))).max() > REACH:
        wide = window(data, band, order, (-_WIDER * REACH, _WIDER * REACH))
        other = find_resonances(wide.thinned(2 * MOST_POINTS), order) if len(wide) > len(samples) else found
        if other.order > found.order and other.excess < _WORST_MISFIT:
            samples, found = wide, other
    if not len(found.poles):
        raise data.refusal("no-resonance")
    if order is None and (found.excess > _WORST_MISFIT or found.order > MOST_RESONATORS):
        raise data.refusal("no-resonators-fit", most=MOST_RESONATORS)
    needed = window(data, band, order, reach_of(found.poles))
    if len(needed) != len(samples):
        again = find_resonances(needed.thinned(MOST_POINTS), order)
        if len(again.poles) >= len(found.poles):
            return needed, again
    if len(found.samples) > MOST_POINTS:
        found = replace(found, samples=samples.thinned(MOST_POINTS), noise_squares=np.inf)
    return samples, found


def _band_of(found: Candidate, request: Request) -> Band:
    return rounded_band(found.samples.band.frequency(_edges(found.plain.state)), request)


def rounded_band(edges: Array, request: Request) -> Band:
    """The band between two edges, rounded as a person would type it, with any part of it that was given."""
    low, high = edges
    digit = 10.0 ** (np.floor(np.log10(high - low)) - 2)
    f0, bw = (float(round(value / digit) * digit) for value in (np.sqrt(low * high), high - low))
    return Band(request.f0 or f0, request.bw or bw)


def _is_near(found: Candidate, band: Band) -> bool:
    """Whether a band is so like the candidate's own that its window shows the same resonances."""
    own = found.samples.band
    return bool(1 / _ALIKE < band.bw / own.bw < _ALIKE and abs(band.lowpass(own.f0)) < _ALIKE)


def _moved(data: Measurement, found: Candidate, band: Band) -> Candidate:
    """The same filter in another band, and fitted in that band's window."""
    resonances = found.resonances.in_window(found.samples.in_band(band))
    samples = window(data, band, found.order, reach_of(resonances.poles))
    resonances = found.resonances.in_window(samples.thinned(MOST_POINTS), found.plain.state)
    return Candidate.of(samples, resonances, found.spurious)


def _edges(state: Filter) -> Array:
    """The Ω at which the lossless |S11| leaves its ripple; if it is out of tune, the span of its poles."""
    poles = state.poles()
    lowpass = np.linspace((poles.real - poles.imag).min(), (poles.real + poles.imag).max(), _EDGE_POINTS)
    reflection = abs(NodeVoltages(state.values, np.zeros(state.order), lowpass).scattering(0, 0))
    inner = reflection[1:-1]
    dips = 1 + np.flatnonzero((inner < reflection[:-2]) & (inner <= reflection[2:]) & (inner < 0.9))
    if len(dips) and (ripple := reflection[dips[0] : dips[-1] + 1].max()) < MATCHED:
        level = ripple if len(dips) > 1 else max(_USUAL_RIPPLE, min(1.5 * ripple, MATCHED))
        edges = lowpass[np.flatnonzero(reflection <= level)[[0, -1]]]
        if state.order > 1 and np.ptp(edges) > np.ptp(poles.real) * (0.75 - 0.5 / state.order):
            return edges
    kind, passes, _ = response_bands(CouplingMatrix(state.values, 1.0, 1.0))
    if kind == "dual-band":
        return passes.ravel()[[0, -1]]
    half = max(np.ptp(poles.real) / 2.4, poles.imag.max())  # A Chebyshev filter's poles reach to about ±1.2.
    return (poles.real.max() + poles.real.min()) / 2 + np.array([-half, half])
