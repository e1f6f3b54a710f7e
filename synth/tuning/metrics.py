"""Response metrics: a filter's return loss and rejection, beside its target's or against a specification.

The return loss is −20 log₁₀ of the largest |S11| or |S22| in the passband. Most functions take the `values`
of a coupling matrix together with a matrix `like`, which lends its unloaded Qs and its dispersion: tuning
changes the first, and not the others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.coupling.bands import Kind, response_bands
from synth.coupling.matrix import CouplingMatrix
from synth.coupling.response import NodeVoltages, damping_from_q
from synth.data.arrays import Array, decibels
from synth.data.mask import Mask, Specification
from synth.estimation.noise import NOISE_PEAK, NoiseMeter

SHOWN_SPAN = 3.0  # |Ω| up to which the skirts are compared and plotted: one bandwidth past each band edge.

_POINTS_PER_RIPPLE = 16  # Finds the top of a ripple to 0.04 dB.
_EDGE_EXCESS = 1.12  # A band edge that reflects less than this times the ripples, or 1 dB more, is matched.
# Ω at which rejection is compared, on each side: closest just outside the band, where the skirt is steepest.
_SKIRTS = np.outer([-1, 1], np.cosh(np.linspace(0.05, np.arccosh(SHOWN_SPAN), 30)))
_DEEPEST_DB = -70  # Rejection beyond this is set by leakage, and not by the screws.
_EDGE = 1e-9  # In Ω.

_ALLOWANCE_DB = 3.0  # The return loss that production may lose if no limit is given: twice the power.
_FARTHEST = 100.0  # |Ω| up to which a stopband with no end is sampled.
# Samples on each skirt, beyond it, and in each band of a mask. More would find narrower lobes, and would slow
# every trial of a yield in proportion.
_SKIRT_POINTS, _FAR_POINTS, _BAND_POINTS = 100, 30, 9


@dataclass(frozen=True, eq=False)
class ResponseMetrics:
    """Return loss and rejection, measured at the frequencies that suit a `target`.

    The return loss is taken in some `pass_bands`, in hertz, or else where the target is matched.
    """

    target: CouplingMatrix
    pass_bands: tuple[tuple[float, float], ...] = ()

    @cached_property
    def matched(self) -> Array:
        """The edges in Ω of each band in which the return loss counts."""
        if self.pass_bands:
            return np.array([self.lowpass(np.array(band)) for band in self.pass_bands])
        if self.kind == "band-pass":
            return np.array([_matched_band(self.target)])
        return response_bands(self.target)[1]

    @property
    def kind(self) -> Kind:
        """The target's kind of filter."""
        return response_bands(self.target)[0]

    @cached_property
    def passband(self) -> Array:
        """Ω across those bands."""
        return np.concatenate([self.across(low, high) for low, high in self.matched])

    def inside(self, frequency: Array) -> Array:
        """Which frequencies lie in those bands. A point on an edge does, however it was rounded."""
        lowpass = self.target.band.lowpass(frequency)
        within = (lowpass >= self.matched[:, :1] - _EDGE) & (lowpass <= self.matched[:, 1:] + _EDGE)
        return np.asarray(within.any(axis=0))

    def lowpass(self, frequency: Array) -> Array:
        """Ω at frequencies that may be zero or infinite, cut off where no filter's model holds."""
        return self.target.band.lowpass(frequency.clip(*self.target.band.frequency([-_FARTHEST, _FARTHEST])))

    def across(self, low: float, high: float) -> Array:
        """Ω across a passband, close enough to find the top of each ripple."""
        shares = (1 + _ripple_grid(self.target.order)) / 2
        if max(-low, high) > SHOWN_SPAN:  # Beside a notch, the ripples widen with the distance from it.
            return np.sinh(np.arcsinh(low) + (np.arcsinh(high) - np.arcsinh(low)) * shares)
        return low + (high - low) * shares

    @cached_property
    def target_return_loss(self) -> float:
        """The target's return loss in dB, with its own Qs."""
        return self.return_loss(self.target.values, self.target)

    def return_loss(self, values: Array, like: CouplingMatrix) -> float:
        """The least return loss in the passband at either port, in dB."""
        return float(-decibels(_magnitudes(values, like, self.passband)[0].max()))

    def swept_return_loss(self, frequency: Array, reflections: Array) -> float:
        """The same for measured reflections, as (port, frequency), less the peaks that their noise adds.

        It is 0 dB if the passband has too few points to show every ripple.
        """
        lowpass, inside = self.target.band.lowpass(frequency), self.inside(frequency)
        if inside.sum() <= self.target.order:
            return 0.0
        noise = np.sqrt(NoiseMeter(lowpass[inside]).power(reflections[:, inside]))
        peaks = abs(reflections[:, inside]).max(axis=1) - NOISE_PEAK * noise
        return float(-decibels(peaks.max().clip(0)))

    def lost_rejection(self, values: Array, like: CouplingMatrix) -> float:
        """The most decibels by which the rejection falls short of the target's."""
        return float((decibels(_magnitudes(values, like, self.rejected)[1]) - self.envelope).max())

    @cached_property
    def rejected(self) -> Array:
        """The Ω at which rejection is compared: on any skirts, and then across each stopband."""
        return np.concatenate([*self._skirts, *self._stops])

    @cached_property
    def envelope(self) -> Array:
        """The target's transmission there in dB, with each zero filled up to the lobe beyond it."""
        skirts = [np.maximum.accumulate(self._level(side)[::-1])[::-1] for side in self._skirts]
        stops = [np.full(len(band), self._level(band).max()) for band in self._stops]
        return np.maximum(np.concatenate([*skirts, *stops]), _DEEPEST_DB)

    @property
    def _skirts(self) -> Array:
        return _SKIRTS[: 2 * (self.kind in ("band-pass", "dual-band"))]

    @property
    def _stops(self) -> list[Array]:
        return [np.linspace(low, high, _SKIRTS.shape[1]) for low, high in response_bands(self.target)[2]]

    def _level(self, lowpass: Array) -> Array:
        return decibels(_magnitudes(self.target.values, self.target, lowpass)[1])


@dataclass(frozen=True, eq=False)
class YieldLimits:
    """A mask and a return loss for filters like `nominal`. The return loss holds in the bands `matched`."""

    nominal: CouplingMatrix
    mask: Mask | None
    return_loss: float | None
    matched: tuple[tuple[float, float], ...]

    @classmethod
    def of(cls, nominal: CouplingMatrix, specification: Specification) -> "YieldLimits":
        """The limits as given. Without any, a little less return loss than the nominal filter has.

        So it is with the rejection in a notch, or between two bands.
        """
        return_loss, mask, metrics = specification.return_loss, specification.mask, ResponseMetrics(nominal)
        if not specification:
            return_loss, stops = _allowed(metrics.target_return_loss), []
            for band in metrics._stops:
                low, high = nominal.band.frequency(band[[0, -1]]).tolist()
                stops.append((low, high, _allowed(-metrics._level(band).max())))
            mask = Mask.of(stop_bands=stops) if stops else None
        own = tuple((low, high) for low, high in nominal.band.frequency(metrics.matched).tolist())
        passes = tuple((band.low, band.high) for band in mask.passes) if mask else ()
        return cls(nominal, mask, return_loss, () if return_loss is None else passes or own)

    @cached_property
    def names(self) -> list[str]:
        """Each limit in words, in the order of `margins`."""
        matching = [f"the return loss ({self.return_loss:g} dB)"] if self.matched else []
        return list(dict.fromkeys([*matching, *(x.key for x in (self.mask.bands if self.mask else ()))]))

    @cached_property
    def frequency(self) -> Array:
        """Where responses are sampled: densely where they ripple, and at every edge of a limit."""
        skirt = np.cosh(np.linspace(0, np.arccosh(SHOWN_SPAN), _SKIRT_POINTS)[1:])
        beyond = np.geomspace(SHOWN_SPAN, _FARTHEST, _FAR_POINTS)[1:] if self.mask else np.zeros(0)
        lowpass = np.r_[_ripple_grid(self.nominal.order), skirt, -skirt, beyond, -beyond]
        metrics = ResponseMetrics(self.nominal, self.matched)
        if metrics.kind != "band-pass":  # Its ripples may lie anywhere.
            stops = (metrics.lowpass(np.array(band[1:3])) for band in (self.mask.stops if self.mask else ()))
            lowpass = np.concatenate([lowpass, metrics.passband, *(metrics.across(*x)[::2] for x in stops)])
        edges = [f for band in self.matched for f in band if 0 < f < np.inf]
        bands = self.mask.frequencies(_BAND_POINTS) if self.mask else ()
        return np.unique(np.r_[self.nominal.band.frequency(lowpass), edges, bands])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest frequency that are worth a plot."""
        skirts = self.nominal.band.frequency([-SHOWN_SPAN, SHOWN_SPAN])
        shown = [*skirts, *(self.mask.edges if self.mask else ())]
        return float(min(shown)), float(max(shown))

    def levels(self, matrices: Array) -> Array:
        """The reflection and the transmission of a stack of matrices, as (matrix, 2, frequency)."""
        lowpass = self.nominal.band.lowpass(self.frequency)
        return np.array([_magnitudes(values, self.nominal, lowpass) for values in matrices])

    def margins(self, levels: Array) -> Array:
        """The decibels by which each response keeps each limit, as (matrix, limit)."""
        columns = {}
        if self.return_loss is not None:
            inside = np.any([(self.frequency >= a) & (self.frequency <= b) for a, b in self.matched], axis=0)
            columns[self.names[0]] = -decibels(levels[:, 0, inside].max(axis=1)) - self.return_loss
        if self.mask:
            margins = self.mask.margins(self.frequency, levels[:, 1])
            columns |= dict(zip(map(str, self.mask.bands), margins.T, strict=True))
        return np.transpose(list(columns.values()))


def node_voltages(values: Array, like: CouplingMatrix, lowpass: Array) -> NodeVoltages:
    """The solved network of a matrix that has the unloaded Qs and the dispersion of `like`."""
    return NodeVoltages(values, damping_from_q(like.unloaded_q, like.band), lowpass, like.slope)


def _allowed(level: float) -> float:
    return round(max(level - _ALLOWANCE_DB, level / 2), 1)


def _magnitudes(values: Array, like: CouplingMatrix, lowpass: Array) -> tuple[Array, Array]:
    """The larger of |S11| and |S22|, and |S21|."""
    solved = node_voltages(values, like, lowpass)
    reflection = np.maximum(abs(solved.scattering(0, 0)), abs(solved.scattering(1, 1)))
    return reflection, abs(solved.scattering(1, 0))


def _matched_band(matrix: CouplingMatrix) -> tuple[float, float]:
    """The part of −1 ≤ Ω ≤ 1 in which the reflection stays below its highest ripple.

    For a design that is all of it. A golden unit's band is only nominal, and may reach up its skirts.
    """
    lowpass = _ripple_grid(matrix.order, 4 * _POINTS_PER_RIPPLE)
    reflection = _magnitudes(matrix.values, matrix, lowpass)[0]
    inner = reflection[1:-1]
    ripples = inner[(inner > reflection[:-2]) & (inner >= reflection[2:])]
    if not ripples.size or max(reflection[[0, -1]]) < _EDGE_EXCESS * ripples.max():
        return -1.0, 1.0
    inside = lowpass[reflection <= ripples.max()]
    return float(inside[0]), float(inside[-1])


def _ripple_grid(order: int, points_per_ripple: int = _POINTS_PER_RIPPLE) -> Array:
    """Ω from −1 to 1, crowded at the edges as a Chebyshev filter's ripples are."""
    return -np.cos(np.linspace(0, np.pi, points_per_ripple * order + 1))
