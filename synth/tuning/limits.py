"""What a tuned filter must meet, and by what margins a sweep meets it.

With a specification, that is the specification. Without one, it is the target's own response less a
tolerance: its return loss less so many decibels, and its rejection less three times as many.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.arrays import Array, decibels
from synth.data.findings import Finding
from synth.data.interpolation import reflected_at
from synth.data.mask import Margin, Requirement, Specification
from synth.data.sweep import Sweep
from synth.estimation.noise import NOISE_PEAK, NoiseMeter
from synth.estimation.samples import measured
from synth.tuning.metrics import SHOWN_SPAN, ResponseMetrics

TOLERANCE_DB = 1.0  # The return loss that a tuned filter may lack by default: 12 % more reflection.
# Rejection may fall short by this many times the tolerance on return loss. The skirts are steep, so a small
# shift in frequency is several decibels there.
REJECTION_TOLERANCE = 3

_STOP_POINTS = 40  # In each stopband, crowded towards the passband, as the lobes are.
_ROUNDING = 1e-12  # A point within this share of a band's edge lies on it.
_COVERED = 1e-6  # A sweep that ends within this share of a band's edge reaches it.


class Bounds(NamedTuple):
    """Levels in dB that |S21| must keep at some Ω: below them where `sense` is 1, and above where it is −1.

    A decibel of a point's margin counts as `weight` decibels of return loss.
    """

    lowpass: Array
    level: Array
    sense: Array
    weight: Array

    def margins(self, transmission: Array) -> Array:
        """The weighted margin at each point."""
        return self.weight * self.sense * (self.level - decibels(transmission))


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits for one `target`. The `tolerance` serves where the `specification` is silent."""

    target: CouplingMatrix
    specification: Specification
    tolerance: float

    @cached_property
    def metrics(self) -> ResponseMetrics:
        """Return loss and rejection, in the specification's passbands if it has any."""
        bands = [band[:2] for band in self.specification.pass_bands]
        if self.specification and not bands:  # Losses round off the band's edges, which still belong to it.
            matched = ResponseMetrics(replace(self.target, unloaded_q=np.array(np.inf))).matched
            bands = [(low, high) for low, high in self.target.band.frequency(matched).tolist()]
        return ResponseMetrics(self.target, tuple(bands))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The frequencies between which the skirts and the limits lie, with room to interpolate."""
        bands = self.specification.mask.bands if self.specification.mask else ()
        edges = [f for band in bands for f in (band.low - self.target.bw, band.high + self.target.bw)]
        lowpass = np.r_[-SHOWN_SPAN, SHOWN_SPAN, self.metrics.matched.ravel(), self.metrics.rejected]
        edges += self.target.band.frequency([lowpass.min(), lowpass.max()]).tolist()
        return min(edges), max(edges)

    def return_loss(self, goal: float) -> float:
        """The least return loss that passes, where the target gives the `goal`; −inf if there is no limit.

        Stopbands alone would pass a filter that transmits nothing, so with those the tolerance still holds.
        """
        if self.specification.return_loss is not None:
            return self.specification.return_loss
        return -math.inf if self.specification.pass_bands else goal - self.tolerance

    def swept_return_loss(self, sweep: Sweep, ports: tuple[int, ...], otherwise: float) -> float:
        """The least that a sweep shows at some ports in the passband, if it has any points there."""
        inside = self.metrics.inside(sweep.frequency)
        peak, frequency = abs(sweep.s[inside][:, ports, ports]).max(initial=0), sweep.frequency
        edges = [
            f
            for f in self.target.band.frequency(self.metrics.matched.ravel())
            if frequency[0] <= f <= frequency[-1]
        ]
        return float(-decibels(reflected_at(sweep, ports, edges).max(initial=peak))) if peak else otherwise

    @cached_property
    def transmission(self) -> Bounds:
        """The limits on insertion loss and rejection."""
        if not self.specification:
            level = self.metrics.envelope + REJECTION_TOLERANCE * self.tolerance
            return Bounds(self.metrics.rejected, level, level * 0 + 1, level * 0 + 1 / REJECTION_TOLERANCE)
        columns = [np.zeros((4, 0))]
        for band in self.specification.mask.bands if self.specification.mask else ():
            low, high = self.metrics.lowpass(np.array([band.low, band.high]))
            if band.kind == "pass":
                lowpass, facts = self.metrics.across(low, high), (-band.loss_db, -1, REJECTION_TOLERANCE)
            else:
                lowpass = np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), _STOP_POINTS))
                facts = -band.loss_db, 1, 1
            columns.append(np.vstack([lowpass, np.outer(facts, np.ones(len(lowpass)))]))
        return Bounds(*np.hstack(columns))

    @property
    def notch(self) -> float | None:
        """The centre of a band-stop filter, of whose passbands a sweep need only hold the nearer edges."""
        return self.target.f0 if self.metrics.kind == "band-stop" else None

    def requirements(self, goal: float) -> list[Requirement]:
        """Each limit of the specification: the return loss in each passband, then the mask."""
        least, mask = self.return_loss(goal), self.specification.mask
        edges = self.metrics.pass_bands
        matched = [Requirement("return loss", low, high, least) for low, high in edges if least > -math.inf]
        return [*matched, *(mask.bands if mask else ())]


def margins_of(
    requirements: list[Requirement], sweep: Sweep, ports: tuple[int, ...], notch: float | None = None
) -> tuple[Margin, ...]:
    """A two-port sweep's margins, as an analyser's limit test finds them, with the reflections of some ports.

    Each trace is also interpolated to each band's edges, where the skirts are steep.
    """
    found, frequency = [], sweep.frequency
    for band in requirements:
        trace = _trace(sweep, band, ports)
        edges = [f for f in (band.low, band.high) if frequency[0] <= f <= frequency[-1]]
        inside = (frequency >= band.low * (1 - _ROUNDING)) & (frequency <= band.high * (1 + _ROUNDING))
        places, margin, place = np.r_[frequency[inside], edges], math.nan, math.nan
        shown = inside.any() if band.kind == "return loss" else len(places)
        if trace is not None and shown and _is_measured(band, frequency, notch):
            if band.kind == "return loss":
                room = band.margin(-decibels(np.r_[trace[inside], reflected_at(sweep, ports, edges)]))
            else:
                room = band.margin(-np.asarray(np.interp(places, frequency, decibels(trace))))
            margin, place = float(room.min()), float(places[room.argmin()])
        found.append(Margin(*band, margin, place))
    return tuple(found)


def margin_notes(margins: tuple[Margin, ...], sweep: Sweep) -> Iterator[Finding]:
    """Notes on the limits that the sweep cannot show to be met."""
    frequency = sweep.frequency
    for x in margins:
        band = x.requirement
        through, inside = _trace(sweep, band, ()), (frequency >= band.low) & (frequency <= band.high)
        if math.isnan(x.margin_db):
            cause = "The sweep does not measure {band}, so the filter cannot be confirmed as tuned."
            advice = "Sweep the whole band, with S11 and S21."
            yield Finding("band-not-measured", cause, advice, band=str(band))
        elif not _is_covered(band, frequency):
            cause = "Of {band}, only the part within {low:.5Hz} to {high:.5Hz} was swept."
            yield Finding("band-partly-swept", cause, band=str(band), low=frequency[0], high=frequency[-1])
        if x.kind == "stop" and x.margin_db < 0 and through is not None and inside.sum() > _STOP_POINTS / 4:
            noise = np.sqrt(NoiseMeter(frequency[inside]).power(through[None, inside])[0])
            if decibels(NOISE_PEAK * noise) > -x.limit_db:
                cause = "The analyser's noise floor, about {noise_db:.0f} dB, is too high to check {band}."
                advice = "Reduce the IF bandwidth, or use averaging."
                yield Finding("noise-hides-limit", cause, advice, band=str(band), noise_db=decibels(noise))


def _trace(sweep: Sweep, band: Requirement, ports: tuple[int, ...]) -> Array | None:
    """At each frequency, the worst of the measured entries that a limit is on; None if there are none."""
    entries = [(port, port) for port in ports] if band.kind == "return loss" else [(1, 0), (0, 1)]
    present = measured(sweep)
    traces = np.array([sweep.s[:, i, j] for i, j in entries if present[i, j]])
    if not len(traces):
        return None
    return abs(traces).max(axis=0) if band.kind == "return loss" else traces[0]


def _is_measured(band: Requirement, frequency: Array, notch: float | None) -> bool:
    """Whether enough of a band was swept. That is all of it, unless it reaches far from the filter."""
    if notch is None or band.kind == "stop":
        return (notch is None and band.kind == "stop") or _is_covered(band, frequency)
    nearer = float(np.clip(notch, band.low, band.high))
    return _is_covered(band._replace(low=nearer, high=nearer), frequency)


def _is_covered(band: Requirement, frequency: Array) -> bool:
    return bool(frequency[0] <= band.low * (1 + _COVERED) and frequency[-1] >= band.high * (1 - _COVERED))
