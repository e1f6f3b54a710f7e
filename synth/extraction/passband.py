"""Where the filter lies: its band, unless that was given, and the window of the sweep that is fitted."""

from dataclasses import replace

import numpy as np

from synth.coupling.response import NodeVoltages
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.errors import refusal
from synth.data.findings import Call
from synth.data.sweep import Sweep
from synth.extraction.model import MOST_POINTS, FilterModel
from synth.extraction.order import MATCHED, MOST_RESONATORS, Selection, select_order
from synth.extraction.resonances import Resonances, find_resonances
from synth.extraction.seeds import from_poles
from synth.extraction.state import Filter, FilterSamples
from synth.extraction.validation import Request, not_band_pass, rough_band

_REACH = 3.0  # The fit covers |Ω| up to this: further out, real filters leave the coupling model.
_ROUGH_SHARE = 0.75  # Of the rough band, which takes in the skirts, about this much is pass band.
_WIDER = 2.5  # The factor by which the window grows to look for a resonator that is far out of tune.
_WORST_MISFIT = 0.1  # The rms error of a rational model beside the noise; no filter leaves more.
_USUAL_RIPPLE = 0.1  # The |S11| that marks the band's edges where there is no ripple to go by: 20 dB.
_EDGE_POINTS = 2001  # Places the band's edges more finely than the three digits to which they are rounded.


def locate(sweep: Sweep, request: Request) -> Selection:
    """Find the band and the order where the request leaves them open, and the resonances in that band."""
    band = request.band
    if band is not None:
        window(sweep, band, request.order)  # A band that the sweep does not cover is refused as that.
    rough = rough_band(sweep, request.f0)
    if band is not None:
        _check_overlap(sweep, band, rough)
        return _select(sweep, band, rough, request.order, request.least_order)
    first = _select(sweep, Band(rough.f0, rough.bw * _ROUGH_SHARE), rough, request.order, request.least_order)
    found = _band_of(first)
    band = Band(request.f0 or found.f0, request.bw or found.bw)
    _check_overlap(sweep, band, rough)
    if request.order is None and first.resonances.may_miss_one:
        second = _select(sweep, band, rough, None, request.least_order)
        if first.resonances.contested and second.order <= first.order:
            return replace(second, resonances=replace(second.resonances, contested=True))
        return second
    return replace(_select(sweep, band, rough, first.order, request.least_order), adopted=first.adopted)


def window(
    sweep: Sweep, band: Band, order: int | None, reach: tuple[float, float] = (-_REACH, _REACH)
) -> FilterSamples:
    """The samples between two values of Ω. Too few for the order are refused."""
    samples = FilterSamples.of(sweep, band)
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
        cause = "the sweep has only {count:#point} within three bandwidths around the band"
        advice = (
            "The fit needs {least} or more there: sweep more points or a narrower span, and check {arg.bw}."
        )
        raise refusal("too-few-points-in-band", cause, advice, count=count, least=least, path=sweep.source)
    return samples.take(inside)


def reach_of(poles: Array) -> tuple[float, float]:
    """The usual window, stretched where it would cut well into a resonance."""
    low, high = float((poles.real - 2 * poles.imag).min()), float((poles.real + 2 * poles.imag).max())
    return low - 1 if low < -_REACH - 0.3 else -_REACH, high + 1 if high > _REACH + 0.3 else _REACH


def _check_overlap(sweep: Sweep, band: Band, rough: Band) -> None:
    low, high = band.lowpass(rough.frequency([-1, 1]))
    if low > _REACH or high < -_REACH:
        cause = "the filter passes near {place:.4Hz}, outside the band that was given"
        advice, cure = "Correct {arg.f0} and {arg.bw}, or leave them out.", Call(f0=None, bw=None)
        raise refusal("filter-outside-band", cause, advice, cure, place=rough.f0, path=sweep.source)


def _select(sweep: Sweep, band: Band, rough: Band, order: int | None, least_order: int) -> Selection:
    samples, found = _framed(sweep, band, rough, order)
    if order is None and (found.excess > _WORST_MISFIT or found.order > MOST_RESONATORS):
        raise not_band_pass(sweep, "no-resonators-fit", most=MOST_RESONATORS)
    return select_order(samples, found, order, least_order)


def _framed(sweep: Sweep, band: Band, rough: Band, order: int | None) -> tuple[FilterSamples, Resonances]:
    """The usual window, or a wider one if a detuned resonator or a spurious mode lies outside it."""
    samples = window(sweep, band, order)
    found = find_resonances(samples.thinned(MOST_POINTS), order)
    if len(found.poles) < (order or 1) or abs(band.lowpass(rough.frequency([-1, 1]))).max() > _REACH:
        wide = window(sweep, band, order, (-_WIDER * _REACH, _WIDER * _REACH))
        other = find_resonances(wide.thinned(2 * MOST_POINTS), order) if len(wide) > len(samples) else found
        if other.order > found.order and other.excess < _WORST_MISFIT:
            samples, found = wide, other
    if not len(found.poles):
        raise not_band_pass(sweep, "no-resonance")
    needed = window(sweep, band, order, reach_of(found.poles))
    if len(needed) != len(samples):
        again = find_resonances(needed.thinned(MOST_POINTS), order)
        if len(again.poles) >= len(found.poles):
            return needed, again
    if len(found.samples) > MOST_POINTS:
        found = replace(found, samples=samples.thinned(MOST_POINTS), noise_squares=np.inf)
    return samples, found


def _band_of(selection: Selection) -> Band:
    """The band of the filter that has the selected resonances, rounded as a person would type it."""
    samples, seed = selection.resonances.samples, from_poles(selection.resonances, selection.spurious)
    model = FilterModel(samples, Topology.parse("folded", seed.order), spurious=len(selection.spurious))
    low, high = samples.band.frequency(_edges(model.polish(seed, iterations=5, tolerance=1e-2).state))
    digit = 10.0 ** (np.floor(np.log10(high - low)) - 2)
    return Band(float(round(np.sqrt(low * high) / digit) * digit), float(round((high - low) / digit) * digit))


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
    half = max(np.ptp(poles.real) / 2.4, poles.imag.max())  # A Chebyshev filter's poles reach to about ±1.2.
    return (poles.real.max() + poles.real.min()) / 2 + np.array([-half, half])
