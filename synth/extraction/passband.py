"""The band, the order and the part of the sweep to fit, where the caller did not give them."""

from dataclasses import dataclass, replace

import numpy as np

from synth.coupling.response import NodeVoltages
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.band import Band
from synth.data.sweep import Sweep
from synth.data.wording import format_quantity
from synth.extraction import seeds
from synth.extraction.model import MOST_POINTS, Model
from synth.extraction.request import MOST_RESONATORS, Request
from synth.extraction.samples import Samples
from synth.extraction.screening import refuse, rough_band
from synth.extraction.state import Filter
from synth.extraction.survey import Survey, survey
from synth.extraction.trial import by_trial, truly_spurious

REACH = 3.0  # The fit covers |Ω| up to this: further out, real filters leave the coupling model.

_ROUGH_SHARE = 0.75  # Of the rough band, which takes in the skirts, about this much is pass band.
_WIDER = 2.5  # The factor by which a window grows to look for resonators outside it.
_WORST_MISFIT = 0.1  # Of a rational model; no filter leaves more.
_TUNED_RIPPLE, _USUAL_RIPPLE = 0.45, 0.1  # |S11| in a pass band: the most that counts as tuned, and 20 dB.
_STOPPED = 0.2  # Transmission falls below this share of its peak between the band and a spurious mode.
_EDGE_POINTS = 2001


@dataclass(frozen=True, eq=False)
class Scene:
    """The samples to fit, their resonances, the indices of the spurious ones, and the filter's order.

    `adopted` counts the resonances that lie like spurious modes, but were taken for resonators.
    """

    samples: Samples
    survey: Survey
    spurs: Array
    order: int
    adopted: int = 0

    @property
    def seen(self) -> int:
        """How many of the filter's resonances the data surely show."""
        return self.survey.order - len(self.spurs)


def locate(sweep: Sweep, request: Request) -> Scene:
    """Find what the request leaves open, and survey the filter in its band."""
    band = request.band
    if band is not None:
        window(sweep, band, request.order)
    rough = rough_band(sweep, band or request.f0)
    if band is not None:
        _check_overlap(sweep, band, rough)
        return _look(sweep, band, rough, request.order, request.least_order)
    first = _look(sweep, Band(rough.f0, rough.bw * _ROUGH_SHARE), rough, request.order, request.least_order)
    found = _band_of(first)
    band = Band(request.f0 or found.f0, request.bw or found.bw)
    _check_overlap(sweep, band, rough)
    if request.order is None and first.survey.needs_trial:
        second = _look(sweep, band, rough, None, request.least_order)
        if first.survey.contested and second.order <= first.order:
            return replace(second, survey=replace(second.survey, contested=True))
        return second
    return replace(_look(sweep, band, rough, first.order, request.least_order), adopted=first.adopted)


def window(
    sweep: Sweep, band: Band, order: int | None, reach: tuple[float, float] = (-REACH, REACH)
) -> Samples:
    """The samples between two values of Ω; further out too, if those are too few for the order."""
    samples = Samples.of(sweep, band)
    beyond = np.maximum(samples.lowpass / reach[0], samples.lowpass / reach[1])
    inside, least = int((beyond <= 1).sum()), 2 * (order or 1) + 10
    if not inside and not samples.frequency[0] < band.f0 < samples.frequency[-1]:
        ends = " to ".join(format_quantity(end, "Hz") for end in sweep.frequency[[0, -1]])
        raise sweep.refusal(f"the band lies outside the sweep, which covers {ends}", "Check --f0 and --bw.")
    if inside < least:
        cure = f"The fit needs {least} or more there: sweep more points or a narrower span, and check --bw."
        raise sweep.refusal(
            f"the sweep has only {inside} points within three bandwidths around the band", cure
        )
    return samples.take(beyond <= 1)


def reach_of(poles: Array) -> tuple[float, float]:
    """The usual window, stretched where it would cut a resonance."""
    low, high = (poles.real - 2 * poles.imag).min(), (poles.real + 2 * poles.imag).max()
    return (float(low - 1) if low < -REACH - 0.3 else -REACH), (
        float(high + 1) if high > REACH + 0.3 else REACH
    )


def _check_overlap(sweep: Sweep, band: Band, rough: Band) -> None:
    low, high = band.lowpass(rough.frequency([-1, 1]))
    if low > REACH or high < -REACH:
        place = format_quantity(rough.f0, "Hz", 4)
        cure = "Correct --f0 and --bw, or leave them out."
        raise sweep.refusal(f"the filter passes near {place}, outside the band that was given", cure)


def _look(sweep: Sweep, band: Band, rough: Band, order: int | None, least_order: int) -> Scene:
    samples, found = _framed(sweep, band, rough, order)
    if order is None and (found.misfit > _WORST_MISFIT or found.order > MOST_RESONATORS):
        cure = "Check that the file holds phases, lagging with delay. Otherwise use synth fit."
        refuse(sweep, f"no filter of up to {MOST_RESONATORS} resonators follows it", cure)
    outlying = _spurs(found, order)
    spurs = truly_spurious(found, outlying) if order is None else outlying
    if order is None and found.needs_trial:
        found = by_trial(found, spurs, min(MOST_RESONATORS, len(found.samples) // 2 - 5))
    order = order or max(found.order - len(spurs), least_order)
    return Scene(samples, found, spurs, order, len(outlying) - len(spurs))


def _framed(sweep: Sweep, band: Band, rough: Band, order: int | None) -> tuple[Samples, Survey]:
    """The usual window, or a wider one if a detuned resonator or a spurious mode lies outside it."""
    samples = window(sweep, band, order)
    found = survey(samples.thinned(MOST_POINTS), order)
    if len(found.poles) < (order or 1) or abs(band.lowpass(rough.frequency([-1, 1]))).max() > REACH:
        wide = window(sweep, band, order, (-_WIDER * REACH, _WIDER * REACH))
        other = survey(wide.thinned(2 * MOST_POINTS), order) if len(wide) > len(samples) else found
        if other.order > found.order and other.misfit < _WORST_MISFIT:
            samples, found = wide, other
    if not len(found.poles):
        refuse(sweep, "it shows no resonance, like a through line or an attenuator")
    needed = window(sweep, band, order, reach_of(found.poles))
    if len(needed) != len(samples):
        again = survey(needed.thinned(MOST_POINTS), order)
        if len(again.poles) >= len(found.poles):
            return needed, again
    if len(found.samples) > MOST_POINTS:
        found = replace(found, samples=samples.thinned(MOST_POINTS), noise_squares=np.inf)
    return samples, found


def _spurs(found: Survey, order: int | None) -> Array:
    """The outlying poles that are spurious modes, and not detuned resonators.

    A resonator that is so far off would spoil the match, so a matched pass band shows that all are in it.
    """
    outliers = found.outliers()[
        : (len(found.poles) - 1) // 2 if order is None else max(len(found.poles) - order, 0)
    ]
    if not len(outliers):
        return outliers
    places = np.delete(found.poles.real, outliers)
    middle, half = (places.max() + places.min()) / 2, max(np.ptp(places) / 2, found.poles.imag.max() / 2)
    distances = abs(found.poles.real[outliers] - middle) / half
    through, reflection = abs(found.samples.data[:2])
    offsets = found.samples.lowpass - middle
    for k, place in enumerate(found.poles.real[outliers] - middle):
        if (
            through[(offsets * place >= 0) & (abs(offsets) <= abs(place))].min(initial=1)
            > _STOPPED * through.max()
        ):
            distances[k] = 0
    within = abs(offsets) < 0.8 * half
    if within.any() and np.median((reflection / np.hypot(reflection, through))[within]) < _TUNED_RIPPLE:
        return outliers[distances > 1.3]
    return outliers[distances > 1.7] if order is not None else outliers[:0]


def _band_of(scene: Scene) -> Band:
    """The band of the filter that has the scene's resonances, rounded as a person would type it."""
    samples, found = scene.survey.samples, scene.survey
    seed = seeds.from_poles(samples, found.feeds, found.poles, scene.spurs)
    model = Model(samples, Topology.parse("folded", seed.order), spurs=len(scene.spurs))
    low, high = samples.band.frequency(_edges(model.polish(seed, iterations=5, tolerance=1e-2).state))
    digit = 10.0 ** (np.floor(np.log10(high - low)) - 2)
    return Band(float(round(np.sqrt(low * high) / digit) * digit), float(round((high - low) / digit) * digit))


def _edges(state: Filter) -> Array:
    """The Ω at which the lossless |S11| leaves its ripple; if it is out of tune, the span of its poles."""
    poles = state.poles()
    span = np.array([(poles.real - poles.imag).min(), (poles.real + poles.imag).max()])
    lowpass = np.linspace(span[0], span[1], _EDGE_POINTS)
    reflection = abs(NodeVoltages(state.values, np.zeros(state.order), lowpass).scattering(0, 0))
    inner = reflection[1:-1]
    dips = 1 + np.flatnonzero((inner < reflection[:-2]) & (inner <= reflection[2:]) & (inner < 0.9))
    if len(dips) and (ripple := reflection[dips[0] : dips[-1] + 1].max()) < _TUNED_RIPPLE:
        level = ripple if len(dips) > 1 else max(_USUAL_RIPPLE, min(1.5 * ripple, _TUNED_RIPPLE))
        edges = lowpass[np.flatnonzero(reflection <= level)[[0, -1]]]
        if state.order > 1 and np.ptp(edges) > np.ptp(poles.real) * (0.75 - 0.5 / state.order):
            return edges
    half = max(np.ptp(poles.real) / 2.4, poles.imag.max())
    return (poles.real.max() + poles.real.min()) / 2 + np.array([-half, half])
