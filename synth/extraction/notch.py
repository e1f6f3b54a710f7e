"""The fit of a band-stop or pass-reject filter: its window, its form, and the span over which it holds.

`notch_order` gives a folded filter. That is refined in the topology that was asked for. If none was, it is
also tried as cavities on a line. That form is taken if it fits as well with lines of the usual length, or
clearly better with any. `notch_model` states the convention for the reference planes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from synth.coupling.line import LINE, QUARTER_WAVE, Cavities, is_line, line_rotations
from synth.coupling.matrix import transmission_zeros
from synth.coupling.response import NodeVoltages
from synth.coupling.topology import Topology
from synth.data.arrays import Array
from synth.data.check import Check
from synth.data.findings import Finding
from synth.data.progress import Progress, silent
from synth.estimation.agreement import STOP_BAND_LIMIT
from synth.extraction.measurement import Measurement
from synth.extraction.notch_model import (
    NotchModel,
    at_first_cavity,
    for_errors,
    in_topology,
    is_matched,
    slope_apart,
)
from synth.extraction.notch_order import MOST_CAVITIES, Orders, find_orders
from synth.extraction.order import found_order_check, given_order_check
from synth.extraction.passband import check_overlap, rounded_band, window
from synth.extraction.request import Request
from synth.extraction.seeds import SOUND
from synth.extraction.state import Filter, FilterSamples
from synth.extraction.stop_band import WeightedFit
from synth.extraction.uncertainty import Uncertainty, pruned

POINTS = 400  # Fitted while the order is sought.
_ROUGH_REACHES = 4.0, 2.0  # In rough half bands. The second is for lines that are long beside the band.
_WORST = 0.1  # No filter of this kind leaves a larger rms error.
_REACHES = np.inf, 24.0, 12.0, 6.0  # The spans that are tried, in |Ω|. A notch's passbands reach far out.
_WIDEST = 0.5  # The |f/f0 − f0/f| beyond which no circuit follows a constant source-load coupling.
_ORDERINGS = 4  # Orders of the cavities along the line that are fitted.
_AS_CLOSE = 1.05  # A convention chooses among the fits whose errors are within this factor.
_CLEARLY = 1.3  # Errors within this factor are as good.
_USUAL_LENGTH = 0.4  # Radians. Lines so near a quarter wave are surely no accident of the rotation.
_SUPPORTED = 3.5  # Standard errors by which M_SS must differ from zero.
_EDGE_POINTS = 4001  # Places the edges more finely than the three digits to which they are rounded.


@dataclass(frozen=True, eq=False)
class NotchFit:
    """The `found` fit, and what the data say of the order, which may have been `given`."""

    found: WeightedFit
    orders: Orders
    given: bool

    def check(self) -> Check:
        """It fails if the data contradict a given order, or leave room for another."""
        order, seen = self.found.fit.state.order, self.orders.shown
        if self.given:
            return given_order_check(order, seen, max(seen - order, 0))
        return found_order_check(seen, self.orders.rivals)

    def notes(self, guided: bool) -> Iterator[Finding]:
        """What the data leave to a convention."""
        state, topology = self.found.fit.state, self.found.fit.model.topology
        model, in_line = self.found.fit.model, topology.name == LINE
        assert isinstance(model, NotchModel)
        if (seen := self.orders.shown) < state.order:
            cause = (
                "The data show only {seen} of the {order} resonances, so the values of the others are rough "
                "estimates."
            )
            yield Finding("hidden-resonances", cause, seen=seen, order=state.order)
        if model.plane is not None or (in_line and model.matched):
            cause = (
                "A band-stop filter's reference planes can slide along its through line without changing any "
                "magnitude of S, but the couplings depend on their position. Port 1's plane was put "
                "{place}."
            )
            place = "where the matrix is nearest the given one" if guided else "where S11 and S22 are alike"
            yield Finding("planes-by-convention", cause, place="at the first cavity" if in_line else place)
        if in_line and state.order > 1:
            cause = "One sweep cannot show which cavity makes which notch. The cavities are numbered {rule}."
            rule = "so that the lines between them are nearest a quarter wave"
            rule = "to suit the given matrix" if guided else rule if model.matched else "by the best fit"
            yield Finding("cavities-by-convention", cause, "Turn one screw to check.", rule=rule)


class Located(NamedTuple):
    """The folded filter, the samples of its window, and the fits of the other orders."""

    state: Filter
    samples: FilterSamples
    orders: Orders


def locate_notch(data: Measurement, request: Request, progress: Progress = silent) -> Located | None:
    """The folded filter in its band, or None if no filter of this kind comes near the data."""
    rough, tried = data.notch_band(), list[tuple[FilterSamples, Orders]]()
    if rough is None:
        return None
    for reach in _ROUGH_REACHES:
        samples = window(data, rough, request.order, (-reach, reach))
        if not tried or len(samples) < len(tried[0][0]):
            orders = find_orders(samples.thinned(POINTS), data.samples(rough), request.order, progress)
            tried.append((samples, orders))
            if _error(orders) < SOUND / 4:
                break
    samples, orders = min(tried, key=lambda pair: _error(pair[1]) * len(pair[0]) ** -1.5)
    order = request.order or max(orders.shown, request.least_order)
    if _error(orders) > _WORST or order not in orders.fits or orders.shown == MOST_CAVITIES:
        return None
    state = orders.fits[order].state
    samples = samples.in_band(rounded_band(rough.frequency(_edges(state)), request))
    state = _with_delays_shared(state.renormalised(rough, samples.band), samples.thinned(POINTS))
    return Located(state, samples, orders)


def fit_notch(data: Measurement, request: Request, progress: Progress) -> NotchFit | None:
    """The fit of the filter that `locate_notch` finds."""
    if request.band is not None and (rough := data.notch_band()):
        window(data, request.band, request.order)  # A band that the sweep does not cover is refused as that.
        check_overlap(data, request.band, rough, request)
    if (located := locate_notch(data, request, progress)) is None:
        return None
    (state, samples, orders), band = located, located.samples.band
    reaches = np.minimum(_REACHES, _WIDEST / band.fractional).tolist()
    found = _in_form(state, samples, request).widened(data.samples(band), reaches)
    if request.topology is None and found.fit.model.topology.name != LINE:
        found = _without_port_term(pruned(found))
    found = replace(found, fit=found.fit.model.polish(found.fit.state))
    return NotchFit(replace(found, fit=for_errors(found)), orders, request.order is not None)


def line_starts(state: Filter, like: Cavities | None = None, doubts: Array | float = np.inf) -> list[Filter]:
    """The filter as cavities on a line, in the orders that `line_rotations` gives."""
    return [at_first_cavity(state.transformed(each)) for each in line_rotations(state.values, like, doubts)]


def _error(orders: Orders) -> float:
    fit = orders.fits[orders.shown]
    return fit.misfit.excess / fit.model.samples.peak


def _with_delays_shared(state: Filter, samples: FilterSamples) -> Filter:
    """The filter refined, with its delays shared by the convention unless the data speak against that."""
    model = NotchModel.of(samples, state)
    fits = [replace(model, apart=x).polish(state, tolerance=1e-3) for x in (slope_apart(samples), None)]
    return fits[fits[0].rms > _AS_CLOSE * fits[1].rms].state


def _in_form(state: Filter, samples: FilterSamples, request: Request) -> WeightedFit:
    """The weighted fit in the topology of the request; without one, folded or as cavities on a line."""
    matrix = request.start_matrix if request.near is None else request.near
    guide = None if matrix is None else Filter.of_matrix(matrix, (), samples.band).values
    topology = Topology.parse(request.topology or "folded", state.order)
    if topology.name == LINE:
        return _as_line(state, samples, guide)
    for _ in range(2):  # The first fit moves the planes a little.
        state = in_topology(state, topology, guide)
        model = replace(
            NotchModel.of(samples.thinned(POINTS), state, topology), dispersion=request.dispersion
        )
        found = WeightedFit.of(model.polish(state, tolerance=1e-2), samples)
        state = found.fit.state
    if request.topology is not None or request.dispersion or state.order == 1:
        return found
    line = _as_line(state, samples, guide)
    rescued = (
        line.decibels < STOP_BAND_LIMIT < found.decibels and line.fit.plain.rms < 2 * found.fit.plain.rms
    )
    shared = replace(line.fit.model, samples=found.fit.model.samples).polish(line.fit.state, tolerance=1e-2)
    own, other = (max(fit.misfit.excess, fit.misfit.chance) for fit in (shared, found.fit))
    apart = Cavities.of(line.fit.state.values).lengths[1:] - QUARTER_WAVE
    usual = is_matched(state) and abs(apart).max() < _USUAL_LENGTH
    as_good = line.decibels <= max(found.decibels, STOP_BAND_LIMIT) and own < other * _CLEARLY ** (
        2 * usual - 1
    )
    return line if rescued or as_good else found


def _as_line(state: Filter, samples: FilterSamples, guide: Array | None) -> WeightedFit:
    like = Cavities.of(guide) if guide is not None and is_line(guide) else None
    model = NotchModel.of(samples.thinned(POINTS), state, LINE)
    model = replace(model, lengths=like.lengths[1:] if like else QUARTER_WAVE)
    fits = [model.polish(start, tolerance=1e-2) for start in line_starts(state, like, 1.0)[:_ORDERINGS]]
    least = min(fit.rms for fit in fits)
    best = next(fit for fit in fits if fit.rms <= _AS_CLOSE * least)
    return WeightedFit.of(best, samples)


def _without_port_term(found: WeightedFit) -> WeightedFit:
    """Less an M_SS that the data do not support."""
    fit, model = found.fit, found.fit.model
    assert isinstance(model, NotchModel)
    if not model.port_term or abs(fit.x[0]) > max(_SUPPORTED * Uncertainty(fit).posterior.errors[0], 1e-7):
        return found
    return replace(found, fit=replace(model, port_term=False).polish(fit.state, tolerance=1e-2))


def _edges(state: Filter) -> Array:
    """The Ω between which a band-stop rejects 3 dB, or a pass-reject filter has its poles and zeros."""
    poles = state.poles()
    low, high = (poles.real - 2 * poles.imag).min(), (poles.real + 2 * poles.imag).max()
    if not is_matched(state):
        half = max(np.ptp(poles.real) / 2, poles.imag.max())
        return (poles.real.max() + poles.real.min()) / 2 + np.array([-half, half])
    lowpass = np.sort(np.r_[np.linspace(low, high, _EDGE_POINTS), transmission_zeros(state.values).real])
    through = abs(NodeVoltages(state.values, np.zeros(state.order), lowpass).scattering(1, 0))
    inside = np.flatnonzero(through**2 <= max(0.5, through.min() ** 2))
    return lowpass[[max(inside[0] - 1, 0), min(inside[-1] + 1, len(lowpass) - 1)]]
