"""Where a coupling matrix passes and where it rejects.

One model holds four kinds of filter, which differ in the source-load coupling and in where the zeros lie.

| Kind | Far from resonance | Transmission zeros |
|---|---|---|
| band-pass | It reflects | Outside the band |
| dual-band | It reflects | Between the bands too. There may be more than two bands. |
| band-stop | It passes, with a source-load coupling near 1 | One for each resonator, in the stopband |
| pass-reject | It reflects in part | One for each resonator, together on one side of the passband |
"""

from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from synth.coupling.line import is_line
from synth.coupling.matrix import CouplingMatrix, transmission_zeros
from synth.coupling.response import damping_from_q, scattering
from synth.data.arrays import Array

Kind = Literal["band-pass", "dual-band", "band-stop", "pass-reject"]
Edges = tuple[tuple[float, float], ...]

MATCHED = 0.45  # The largest |S11| in a passband that still counts as tuned: 7 dB of return loss.

_GAP = 0.35  # Between two passbands, |S21| falls below this.
_SMOOTH_EDGE = 0.3  # The |S11| at the edge of a passband that has no ripple: 0.4 dB of insertion loss.
_DEPTH_KEPT = 2 / 3  # A notch without lobes ends where it has this share of its depth in dB,
_DEEP = 0.03  # or at this |S21|, about −30 dB, if that is wider.
_TOGETHER = (
    0.7  # A pass-reject filter's zeros scatter by less than this share of their distance from its peak.
)
_FLAT = 1.1  # Ripples within this factor of a band's edge count as level with it.
_FARTHEST, _POINTS = 60.0, 3001  # The Ω that are searched, crowded near the centre.
_LEAST_REACH = 3.0  # A passband with no end is listed to this Ω, or to twice that of its edge.


class FilterBands(NamedTuple):
    """A filter's `kind`, and the (low, high) edges in hertz of the bands that it `passes` and `stops`."""

    kind: Kind
    passes: Edges
    stops: Edges


def bands_of(matrix: CouplingMatrix) -> FilterBands:
    """A matrix's passbands and stopbands: those of its specification, or else those of its response.

    A specification's edges may be 0 or infinite. Those of a response are finite, and a band-pass filter's
    skirts are not listed as stopbands.

    >>> notch = CouplingMatrix([[0, 1.4, 1], [1.4, 0, 0], [1, 0, 0]], f0=1e9, bw=1e6)
    >>> found = bands_of(notch)
    >>> found.kind, len(found.passes), [round(f / 1e6, 2) for f in found.stops[0]]
    ('band-stop', 2, [999.99, 1000.01])
    """
    kind, *edges = response_bands(matrix)
    own, given = [matrix.band.frequency(each).tolist() for each in edges], matrix.specification
    stated = (given.pass_bands, given.stop_bands) if given else ((), ())
    passes, stops = (tuple(sorted({(x[0], x[1]) for x in a or b})) for a, b in zip(stated, own, strict=True))
    return FilterBands(kind, passes, stops)


def has_notch(matrix: CouplingMatrix) -> bool:
    """Whether a matrix is a band-stop or a pass-reject filter. It costs nothing for most others."""
    return bool(len(_notches(matrix.values))) and response_bands(matrix)[0] in ("band-stop", "pass-reject")


def is_line_of_cavities(matrix: CouplingMatrix) -> bool:
    """Whether a matrix is a band-stop filter in the line form, in which each resonator is a notch cavity."""
    return is_line(matrix.values) and far_reflection(matrix.values) < MATCHED


def far_reflection(values: Array) -> float:
    """|S11| far from every resonance: 1 without a source-load coupling, and 0 for a matched line."""
    ports = values[np.ix_([0, -1], [0, -1])] - 1j * np.eye(2)
    return float(abs(1 + 2j * np.linalg.inv(ports)[0, 0]))


@lru_cache(maxsize=32)
def response_bands(matrix: CouplingMatrix) -> tuple[Kind, Array, Array]:
    """The kind, and the edges in Ω of the passbands and of the stopbands, each as (band, 2)."""
    lowpass = np.sinh(np.linspace(-1, 1, _POINTS) * np.arcsinh(4 * _FARTHEST)) / 4
    trace, far = _Trace.of(matrix, lowpass, 0.0), far_reflection(matrix.values)
    if len(zeros := _notches(matrix.values)):
        lossy = _Trace.of(matrix, lowpass, damping_from_q(matrix.unloaded_q, matrix.band))
        peak = int(trace.reflection.argmin())
        if far < MATCHED:
            return "band-stop", trace.beside(zeros.real, far), lossy.notches(zeros.real)
        if abs(zeros - zeros.mean()).max() < _TOGETHER * abs(zeros.mean() - lowpass[peak]):
            return "pass-reject", trace.around(peak, far), lossy.notches(zeros.real)
    if len(passes := trace.matched_bands(matrix.order)) > 1:
        gaps = zip(passes[:-1, 1], passes[1:, 0], strict=True)
        return "dual-band", passes, np.vstack([trace.between(*gap) for gap in gaps])
    return "band-pass", np.array([[-1.0, 1.0]]), np.zeros((0, 2))


def _notches(values: Array) -> Array:
    """The zeros of a filter that has one for each resonator. Those that leakage makes lie further out."""
    zeros = transmission_zeros(values) if values[0, -1] else np.zeros(0)
    near = far_reflection(values) < MATCHED or abs(zeros).max(initial=0) < _FARTHEST
    return zeros[: len(zeros) * near]


class _Trace(NamedTuple):
    """The larger of |S11| and |S22|, and |S21|, at rising Ω."""

    lowpass: Array
    reflection: Array
    through: Array

    @classmethod
    def of(cls, matrix: CouplingMatrix, lowpass: Array, damping: Array | float) -> "_Trace":
        s = abs(scattering(matrix.values, damping, lowpass))
        return cls(lowpass, np.maximum(s[:, 0, 0], s[:, 1, 1]), s[:, 1, 0])

    def matched_bands(self, order: int) -> Array:
        """The bands between deep gaps, if each is matched. A detuned filter's are not."""
        runs, found = _runs(self.through > _GAP), []
        for run in runs:
            dips = run[0] + _peaks(-self.reflection[run])
            if not len(dips) or (ripple := self.reflection[dips[0] : dips[-1] + 1].max()) > MATCHED:
                return np.zeros((0, 2))
            found.append((len(dips), self._stretch(self.reflection, dips[0], _level(ripple, len(dips) > 1))))
        counts = [count for count, _ in found]
        whole = sum(counts) >= order / 2 and max(counts, default=0) > 1
        return np.array([edges for _, edges in found if whole]).reshape(-1, 2)

    def between(self, low: float, high: float) -> Array:
        """The stopband in a gap: as far as its highest lobe reaches, or else its deepest part."""
        inside = np.flatnonzero((self.lowpass > low) & (self.lowpass < high))
        return self._rejecting(inside[0] + _peaks(-self.through[inside]))

    def notches(self, zeros: Array) -> Array:
        """The stopbands around some zeros. Those with a passband between them are separate."""
        places = np.searchsorted(self.lowpass, zeros).clip(1, len(self.lowpass) - 2)
        apart = [self.through[a : b + 1].max() > 1 - _GAP for a, b in pairwise(places)]
        return np.vstack([self._rejecting(x) for x in np.split(places, np.flatnonzero(apart) + 1)])

    def beside(self, zeros: Array, far: float) -> Array:
        """The passbands below and above a band-stop's zeros, each as far in as its ripple reaches."""
        ripples = self.reflection[_peaks(self.reflection)]
        ripples = ripples[ripples < MATCHED]
        level = max(_level(ripples.max(initial=0), ripples.max(initial=0) > _DEEP / 3), _FLAT * far)
        inner = [self._stretch(self.reflection, end, level)[side] for end, side in ((0, 1), (-1, 0))]
        centre = (zeros.min() + zeros.max()) / 2
        low, high = (2 * edge - centre for edge in inner)
        return np.array([[min(low, -_LEAST_REACH), inner[0]], [inner[1], max(high, _LEAST_REACH)]])

    def around(self, peak: int, far: float) -> Array:
        """The passband of a pass-reject filter."""
        level = max(min(_SMOOTH_EDGE, far / 2), _FLAT * self.reflection[peak])
        return np.array([self._stretch(self.reflection, peak, level)])

    def _rejecting(self, nulls: Array) -> Array:
        inner = self.through[nulls.min() - 1 : nulls.max() + 2]
        lobes = inner[_peaks(inner)]
        smooth = max(inner.min() ** _DEPTH_KEPT, _DEEP)
        level = lobes.max() if lobes.max(initial=0) > _DEEP**2 else smooth
        start = nulls.min() - 1 + int(inner.argmin())
        return np.array([self._stretch(self.through, start, level * (1 + 1e-3))])

    def _stretch(self, trace: Array, start: int, level: float) -> tuple[float, float]:
        """The Ω between which a trace stays within a level, on both sides of one point."""
        start, edges = start % len(trace), []
        for step in (-1, 1):
            places, values = self.lowpass[start::step], trace[start::step]
            beyond = int(np.argmax(np.r_[values > level, True]))
            pair = slice(max(beyond - 1, 0), beyond + 1)
            edges.append(float(np.interp(level, values[pair], places[pair])))
        return edges[0], edges[1]


def _level(ripple: float, rippling: bool) -> float:
    """The |S11| at the edges of a passband. The top of a ripple may lie between two samples."""
    return ripple * (1 + 1e-3) if rippling else max(_SMOOTH_EDGE, _FLAT * ripple)


def _peaks(trace: Array) -> Array:
    return 1 + np.flatnonzero((trace[1:-1] > trace[:-2]) & (trace[1:-1] >= trace[2:]))


def _runs(mask: Array) -> list[Array]:
    index = np.flatnonzero(mask)
    return [run for run in np.split(index, np.flatnonzero(np.diff(index) > 1) + 1) if len(run)]
