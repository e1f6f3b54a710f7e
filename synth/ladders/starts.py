"""Where a fit starts: the kind of filter that a sweep shows, and the textbook ladders that lie nearest to it.

The band edges give a frequency transformation. The usual prototypes of every order are put through it, with
traps at any notches, and for a band-pass also as coupled resonators. Each gets the cables that suit it best.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.signal import find_peaks

from synth.darlington.waves import Step, Waves
from synth.data.arrays import Array
from synth.estimation.cables import Cabled
from synth.ladders.arms import Arms, Term
from synth.ladders.equivalents import table_order
from synth.ladders.prototypes import chebyshev_values

MOST_ARMS = 15  # Of a start, unless more are asked for.

_RIPPLES = (0.0, 0.02, 0.15, 0.6)  # The prototypes' ε: 0 is Butterworth's, and 0.6 a return loss of 6 dB.
_HIDDEN = (1.07, 1.2, 1.6)  # Where the nearest trap of an elliptic ladder may be, if noise hides its notches.
_DIP = 0.3  # A dip in the transmission that stays above this share of its peak is ripple, and no stopband.
_WIDE = 2.0  # Of two edges further apart than this ratio, the upper may be where the package takes over.
_NOTCH_DB, _CLEAR = 4.0, 4.0  # A notch is so deep, and its rims are so many times the noise.
_SAME_NOTCH = 1.25  # Notches either side of a band whose |Ω| are within this ratio are one trap's.
_COUPLINGS = (0.0, 1.0, 3.0)  # The reactances of an end coupling that are tried, over the port's impedance.
_START_LOSS, _NARROW = 0.01, 0.05  # A start's coils have this 1/Q, or this share of a narrow band's width.
_FARTHEST = 4.0  # A trap beyond this |Ω| changes a start too little to matter.


@dataclass(frozen=True)
class Shape:
    """A `kind` of filter, with its one or two `edges` in hertz."""

    kind: str
    edges: tuple[float, ...]

    @property
    def centre(self) -> float:
        """The cutoff, or the geometric mean of the edges."""
        return math.sqrt(self.edges[0] * self.edges[-1])

    @property
    def width(self) -> float:
        """The fractional bandwidth."""
        return (self.edges[-1] - self.edges[0]) / self.centre

    @property
    def loss(self) -> float:
        """A guess at the coils' 1/Q."""
        return min(_START_LOSS, _NARROW * (self.width or 1))

    def lowpass(self, u: Array) -> Array:
        """The prototype's |Ω|, at frequencies over the centre."""
        size = abs(u - 1 / u) / self.width if len(self.edges) == 2 else u
        return size if self.kind in ("lowpass", "bandpass") else 1 / size.clip(1e-12)

    def arm(self, g: float, zero: float = math.inf) -> tuple[Term, ...]:
        """The terms of a prototype's arm g s / (1 + s²/zero²)."""
        if self.kind == "lowpass":
            return (Term(g, 1 / (g * zero**2)),)
        if self.kind == "highpass":
            return (Term(g * zero**2 if zero < math.inf else 0.0, 1 / g),)
        w = self.width
        if zero == math.inf:
            return (
                (Term(g / w, 0.0), Term(0.0, w / g))
                if self.kind == "bandpass"
                else (Term(g * w, 1 / (g * w)),)
            )
        half, size = (zero * w / 2, g * zero**2 * w) if self.kind == "bandpass" else (w / zero / 2, g * w)
        upper = (half + math.hypot(half, 1)) ** 2
        return tuple(Term(size / (1 + x), (1 + x) / (size * x)) for x in (upper, 1 / upper))


def band_edges(samples: Cabled) -> tuple[bool, list[float]]:
    """Whether the samples start in a passband, and the edges of the bands in hertz.

    An edge is where as much is passed as reflected, which loss moves less than it does the −3 dB point. If
    there is none, the end of the sweep that passes less stands for it.
    """
    sizes, f = abs(samples.values), samples.frequency
    through, back = sizes[samples.kinds == 1][0], sizes[samples.kinds != 1].mean(axis=0)
    through = through / through.max()
    lead = through - back / max(back.max(), _DIP)
    runs = np.split(np.arange(len(f)), np.flatnonzero(np.diff(lead > 0)) + 1)
    stops = [run for run in runs if lead[run[0]] <= 0]
    stops = [run for run in stops if through[run].min() < _DIP or run is runs[0] or run is runs[-1]] or stops
    crossings = [k for run in stops for k in (run[0] - 1, run[-1]) if 0 <= k < len(f) - 1]
    edges = [float(f[k] + (f[k + 1] - f[k]) * lead[k] / (lead[k] - lead[k + 1])) for k in crossings]
    if not edges:
        return (True, [float(f[-1])]) if lead[0] > lead[-1] else (False, [float(f[0])])
    return bool(lead[0] > 0), edges


def shapes(starts_passing: bool, edges: list[float]) -> list[Shape]:
    """The kinds of filter that may have these `band_edges`, the one that explains more of them first."""
    one, two = ("lowpass", "bandstop") if starts_passing else ("highpass", "bandpass")
    found = [Shape(two, tuple(edges[:2]))] if len(edges) > 1 else []
    return found + [Shape(one, (edges[0],))] * (len(edges) == 1 or edges[1] > _WIDE * edges[0])


def notches(samples: Cabled, noise: float) -> Array:
    """The position of each notch in the transmission."""
    level = np.maximum(abs(samples.values[samples.kinds == 1][0]), _CLEAR * noise / 2 + 1e-300)
    return samples.position[find_peaks(-20 * np.log10(level), prominence=_NOTCH_DB)[0]]


def prototype_zeros(shape: Shape, positions: Array) -> list[float]:
    """The |Ω| of the prototype's traps that stop transmission at these positions, the nearest first."""
    zeros: list[float] = []
    for zero in np.sort(shape.lowpass(positions)).tolist():
        if 1 < zero < _FARTHEST and (not zeros or len(shape.edges) == 1 or zero > _SAME_NOTCH * zeros[-1]):
            zeros.append(zero)
    return zeros


def textbook_ladders(shape: Shape, zeros: list[float], most: int) -> list[Arms]:
    """Ladders of this shape with up to `most` arms, each with its first arm in series."""
    found = []
    for order in range(1, most + 1):
        if order > 2:  # Within a tenth, these are Bessel's values.
            values = (*(1.12 * (2 * k + 1) / (2 * order - 3) for k in range(order - 1)), 2.25)
            found += [tuple(map(shape.arm, values[::way])) for way in (1, -1)]
        for ripple in _RIPPLES:
            values = _chebyshev(order, ripple)
            found.append(tuple(map(shape.arm, values)))
            found += _with_traps(shape, values, zeros if ripple else [])
            for zero in _HIDDEN if len(shape.edges) == 1 and ripple == _RIPPLES[2] and order % 2 else ():
                found += _with_traps(
                    shape, values, [zero / math.cos(k * math.pi / order) for k in range(order // 2)]
                )
            if shape.kind == "bandpass" and 2 * order <= most + 1:
                found += _coupled(values, shape.width)
    return [Arms(True, terms) for terms in found]


def nearest(
    ladders: list[Arms], samples: Cabled, load: float, loss: float, trials: list[Array]
) -> list[tuple[Arms, Array]]:
    """The ladders and their duals, each with its cables' slopes, from the nearest to the samples on.

    Only the nearest of each form is kept, and one more of the first: a cable and an end arm can trade off,
    and so give one form two minima.
    """
    table = np.array(
        [(k, n, *term) for n, x in enumerate(ladders) for k, arm in enumerate(x.terms) for term in arm]
    )
    arm, owner, direct, inverse = table.T
    s = samples.position * (1j + loss / 2)
    terms = 1 / (
        np.outer(np.divide(1, direct, where=direct > 0, out=0 * direct), 1 / s) + np.outer(inverse, s)
    )
    firsts = np.flatnonzero(np.diff(arm + owner * len(arm), prepend=-1))
    immittances = np.zeros((int(arm.max()) + 1, len(ladders), len(s)), complex)
    immittances[arm[firsts].astype(int), owner[firsts].astype(int)] = np.add.reduceat(terms, firsts)
    rows = (
        [Step("shunt" if k % 2 else "series", x) for k, x in enumerate(immittances, first)]
        for first in (0, 1)
    )
    responses = np.concatenate([Waves(steps, load, samples.kinds).s for steps in rows], axis=1)
    slopes, squares = samples.aligned(responses.swapaxes(0, 1), trials)
    found: dict[object, tuple[Arms, Array]] = {}
    for k in np.argsort(squares).tolist():
        arms = replace(ladders[k % len(ladders)], series_first=k < len(ladders))
        form = arms.series_first, tuple((k, not a, not b) for k, x in enumerate(arms.terms) for a, b in x)
        again = form == next(iter(found), None)
        found.setdefault(None if again else form, (arms, slopes[k]))
    return list(found.values())


@cache
def _chebyshev(order: int, ripple: float) -> tuple[float, ...]:
    """The prototype's values, scaled so that it passes half the power at Ω = 1."""
    if not ripple:
        return tuple(2 * math.sin((k + 0.5) * math.pi / order) for k in range(order))
    return tuple(g * math.cosh(math.acosh(1 / ripple) / order) for g in chebyshev_values(order, ripple))


def _with_traps(
    shape: Shape, values: tuple[float, ...], zeros: list[float]
) -> Iterator[tuple[tuple[Term, ...], ...]]:
    """Roughly the elliptic ladders: a trap shrinks its own arm, and takes its share from both neighbours."""
    for first in (1, 2)[: 2 - len(values) % 2] if zeros else ():
        if not (arms := range(first, len(values) - 1, 2)):
            continue
        traps = table_order([*zeros, *[math.inf] * len(arms)][: len(arms)][::-1])
        sizes, placed = np.array(values), dict(zip(arms, traps, strict=True))
        for k, zero in placed.items():
            sizes[k] *= 1 - 0.85 / zero**2
            sizes[[k - 1, k + 1]] /= 1 + 0.6 / (zero**2 * sizes[k] * sizes[[k - 1, k + 1]])
        yield tuple(shape.arm(g, placed.get(k, math.inf)) for k, g in enumerate(sizes.tolist()))


def _coupled(values: tuple[float, ...], width: float) -> Iterator[tuple[tuple[Term, ...], ...]]:
    """Equal resonators, coupled by parts of one kind, and joined to the ports directly or by two more.

    The formulas are for shunt resonators and series capacitors. With s for 1/s, the couplings are inductors.
    """
    for reactance in _COUPLINGS:
        slope = values[0] / width / (1 + reactance**2)
        inner = [slope * width / math.sqrt(a * b) for a, b in pairwise(values)]
        end = reactance / (1 + reactance**2)
        own = [slope - a - b for a, b in zip([end, *inner], [*inner, end], strict=True)]
        if min(own) <= 0 or not (inner or reactance):
            continue
        ends = [(Term(0.0, 1 / reactance),)] if reactance else []
        middle = [
            arm
            for size, coupling in zip(own, [*inner, 1.0], strict=True)
            for arm in ((Term(size, 0.0), Term(0.0, 1 / slope)), (Term(0.0, coupling),))
        ]
        terms = (*ends, *middle[:-1], *ends)
        yield terms
        yield tuple(tuple(Term(b and 1 / b, a and 1 / a) for a, b in arm) for arm in terms)
