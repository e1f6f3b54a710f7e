"""From samples to sections: identify, extract, refine, and keep the simplest circuit that fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from synth.darlington.cascade.identification import Guess, one_port_guesses, two_port_guesses
from synth.darlington.cascade.ordering import extract_sections, reactance_ladder
from synth.darlington.cascade.poles import MAX_DEGREE, Poles, all_pass_fit, likely_poles, telling_samples
from synth.darlington.cascade.refinement import Refined, refine
from synth.darlington.cascade.response import Points
from synth.darlington.cascade.sections import Coupled, Part, Sections, parts, quantities, with_quantities
from synth.data.arrays import Array, rms
from synth.data.errors import InputError
from synth.data.progress import Progress, silent

_FIT_POINTS, REFINE_POINTS = 600, 2000
_EXACT = 1e-9  # An rms error that ends the search, whatever the noise.
_AT_NOISE = 1.1  # A free rational fit follows the noise a little, so a true circuit is this much worse.
_BETTER = 1.5  # The factor in error by which a later, less simple circuit must win.
_LOSS_BETTER = 1.05  # The same, for a model with more kinds of loss.
_GUESSES = 6  # Sets of zeros tried at each order.
_CIRCUITS = 10  # Refined at each order, which bounds the time on data that no cascade fits.
_HOPELESS = 0.1  # A guess this far from the data is worth only one try, to have something to report.
# How far an error in S may move a ratio from one, or a trap from its place: as a factor, and at most.
_LEEWAY, _MOST_LEEWAY = 300.0, 0.2
_FARTHEST = 1e6  # Samples this far out in the variable, as at an exact quarter wave, are only refined on.


@dataclass(frozen=True, eq=False)
class Recovered(Refined):
    """A refined circuit, with its `degree`.

    The data has so many `poles`, and `noise` is the rms error that a free rational fit with them leaves.
    """

    degree: int
    poles: int
    noise: float


def recover(
    points: Points,
    s: Array,
    z0: Sequence[float] | Array,
    *,
    order: int | None = None,
    lines: bool = False,
    lossy: bool = False,
    progress: Progress = silent,
) -> Recovered | None:
    """The cascade behind the S-parameters `s` of one or two ports, or None if nothing could be extracted.

    `order` is the degree, which is found if not given. With `lines`, the points are in Richards' variable.
    With `lossy`, the parts of a plain ladder get the dissipation that the data shows. The answer is the
    best that was found, and may be poor: compare its `rms` with its `noise`.
    """
    usable = np.flatnonzero(points.s)
    fine = usable[telling_samples(s[usable], REFINE_POINTS)]
    usable = usable[abs(points.s[usable]) < _FARTHEST * np.median(abs(points.s[usable]))]
    rough = usable[telling_samples(s[usable], _FIT_POINTS)]
    best: Recovered | None = None
    with np.errstate(all="ignore"):
        orders = likely_poles(points.s[rough], s[rough], order)
        noise, tried = min(poles.error for poles in orders), count(1)
        goal = max(_AT_NOISE * noise, _EXACT)
        for poles in orders:
            guesses = _starts(points.at(rough), s[rough], tuple(z0), poles, lines, lossy, poles is orders[0])
            for degree, sections in islice(_distinct(guesses, lines), _CIRCUITS):
                found = _refined(sections, points.at(fine), s[fine], z0, lossy)
                progress(next(tried), None)
                if found.rms <= goal or _BETTER * found.rms < (best.rms if best else np.inf):
                    best = Recovered(**vars(found), degree=degree, poles=len(poles.values), noise=noise)
                if found.rms <= goal:
                    return best
                if found.rms <= _AT_NOISE * poles.error:  # No circuit of this order can do better.
                    break
    return best


def _starts(
    points: Points, s: Array, z0: tuple[float, ...], poles: Poles, lines: bool, lossy: bool, first: bool
) -> Iterator[tuple[int, Sections]]:
    """Circuits with these poles, each with its degree. Only the `first` order gives a hopeless one."""
    if len(z0) == 2:
        guesses = two_port_guesses(points, s, poles, lines=lines, lossy=lossy)
    elif len(poles.values) and rms(1 - abs(s)) <= 2 * max(poles.error, _EXACT):
        sign = all_pass_fit(points.s, s[:, 0, 0], poles.values, lossy=False)[1]
        yield len(poles.values), reactance_ladder(poles.values, sign, z0[0])
        return
    elif 2 * len(poles.values) <= MAX_DEGREE:  # Surplus factors may double the degree.
        guesses = one_port_guesses(points, s, poles)
    else:
        return
    for guess in islice(guesses, _GUESSES):
        hopeless, degree = guess.error > _HOPELESS, len(guess.two_port.reflection) - 1
        if first or not hopeless:
            yield from ((degree, sections) for sections in _extractions(guess, z0))
        if hopeless:
            return


def _distinct(starts: Iterator[tuple[int, Sections]], lines: bool) -> Iterator[tuple[int, Sections]]:
    """The first circuit of each form. Lines cannot be coupled."""
    seen = set()
    for degree, sections in starts:
        form = with_quantities(sections, map(_kind, quantities(sections)))
        if form not in seen and (_plain(sections) or not lines):
            seen.add(form)
            yield degree, sections


def _extractions(guess: Guess, z0: tuple[float, ...]) -> Iterator[Sections]:
    """The circuit with all that may be noise left out, and then with less and less left out."""
    loose = float(np.clip(_LEEWAY * guess.error, 1e-5, _MOST_LEEWAY))
    for tolerance in (loose, loose / 30, _EXACT):
        try:
            sections = extract_sections(guess.two_port, z0=z0, angular=guess.angular, tolerance=tolerance)
        except (InputError, ZeroDivisionError):
            return
        if all(0 < part.value < np.inf for part in parts(sections)):
            yield _dissipating(sections, guess.dissipation * _plain(sections))


def _refined(
    sections: Sections, points: Points, s: Array, z0: Sequence[float] | Array, lossy: bool
) -> Refined:
    fits = [refine(_dissipating(sections, 0.0), points, s, z0)]
    if lossy and fits[0].rms > _EXACT and _plain(sections):
        fits.append(refine(sections, points, s, z0, loss="common"))
        fits.append(refine(fits[-1].sections, points, s, z0, loss="each"))
    least = max(min(fit.rms for fit in fits), _EXACT)
    return next(fit for fit in fits if fit.rms <= _LOSS_BETTER * least)


def _plain(sections: Sections) -> bool:
    return not any(isinstance(section, Coupled) for section in sections)


def _dissipating(sections: Sections, rate: float) -> Sections:
    lossy = (replace(x, dissipation=rate) if isinstance(x, Part) else x for x in quantities(sections))
    return with_quantities(sections, lossy)


def _kind(quantity: Part | float) -> Part | float:
    return Part(quantity.kind, 1.0) if isinstance(quantity, Part) else 1.0
