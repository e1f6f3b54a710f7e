"""The classical responses: for each, the loss function K of one order that meets a mask best.

With x = W², and the passbands reaching x = 1:

| Response | K | Passband | Stopband |
|---|---|---|---|
| chebyshev | Any polynomial; see `programme` | Ripples up to each limit | Rises |
| butterworth | g xⁿ | Maximally flat | Rises |
| bessel | From Bessel's polynomial | Maximally flat delay | Rises |
| inverse-chebyshev | g xⁿ / Π (x − p)² | Maximally flat | Ripples down to each limit |
| elliptic | g xᵃ Π (x − r)² / Π (x − p)² | Ripples up to each limit | Ripples down to each limit |

The r and p are placed by Remez's exchange, so that every ripple has the same margin. Under one limit of each
kind that gives the textbook function, and under a stepped mask a better one. A ladder needs a zero of S21 at
infinity, and between equal terminations a zero of S11 at x = 0. So an even order has a = 2 and one trap less
than the textbook's, which is Cauer's type C; with a free load a = 0, which is type B.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from synth.darlington.cascade.polynomials import mirrored
from synth.data.arrays import Array
from synth.ladders.programme import DB, FAR, TINY, LossPolynomial, MappedMask, Optimum, maximise_margin

RESPONSES = ("chebyshev", "elliptic", "inverse-chebyshev", "butterworth", "bessel")
TRAPPED = ("elliptic", "inverse-chebyshev")  # These have transmission zeros at finite x.

_EXCHANGES = 60  # Six to ten are usual.
_LEVEL = 1e-10  # The ripples are level once their ln K agree so well.
_STRIDE = 0.7  # In one step, a root goes at most this share of the way to the extremum beside it.
_FARTHEST = 1e8  # A stopband that starts at a larger x is taken to start here.
_NOTCH_DB = 12.0  # The margin that is shared if only a pole of T is to be stopped, which leaves any.
_STRETCHES = (-60.0, 60.0)  # Of ln x: the range in which Bessel's function is fitted to a band.


def best_response(response: str, mapped: MappedMask, order: int, traps: int | None = None) -> Optimum:
    """The optimum of a response. If it has `traps`, they are by default as many as a ladder can hold."""
    if response == "chebyshev":
        return maximise_margin(mapped, order)
    flat = mapped.mismatch or 0.0
    own = replace(mapped, bound=np.maximum((mapped.bound - flat) / (1 + flat), TINY))
    if own.bound[own.passes].min() <= TINY:
        return Optimum(mapped, order)
    if response == "bessel":
        found = _stretched_to(_bessel(order), own, own.passes)
    else:
        apart = response in TRAPPED and own.low[~own.passes].min() > 1
        traps = ((order - 1) // 2 if traps is None else traps) if apart else 0
        at_origin = order if response != "elliptic" else order % 2 or 2 * (mapped.mismatch is not None)
        found = _equal_ripple(_filled(own), at_origin, (order - at_origin) // 2, traps)
        found = replace(found, log_gain=found.log_gain + found.margins_db(own)[own.passes].min() / DB)
    found = replace(found, flat=flat)
    return Optimum(mapped, order, found, float(found.margins_db(mapped)[~mapped.passes].min()))


def with_margin_shared(optimum: Optimum, share: float, response: str) -> LossPolynomial:
    """K with a share of the margin moved from the stopbands to the passbands."""
    found, mapped = optimum.polynomial, optimum.mapped
    assert found is not None
    boundless = mapped.low[~mapped.passes].min() > _FARTHEST
    moved_db = share * min(optimum.margin_db, _NOTCH_DB if boundless else math.inf)
    if moved_db <= 0:
        return found
    if response == "bessel":  # Only its bandwidth is free.
        widest = _stretched_to(found, mapped, ~mapped.passes)
        return _stretched(found, share * (found.log_gain - widest.log_gain) / optimum.order)
    if response != "chebyshev":
        return replace(found, log_gain=found.log_gain - moved_db / DB)
    moved = maximise_margin(mapped.tightened(moved_db), optimum.order)
    return moved.polynomial if moved.polynomial and moved.feasible else found


@cache
def _bessel(order: int) -> LossPolynomial:
    """K = |θ(jW)/θ(0)|² − 1, for the reverse Bessel polynomial θ. Its terms are found in whole numbers."""
    theta = np.array(
        [math.factorial(2 * order - k) * math.comb(order, k) * 2**k for k in range(order + 1)], object
    )
    terms = [abs(term) / theta[0] ** 2 for term in np.convolve(theta, mirrored(theta))[2::2]]
    return LossPolynomial(math.log(terms[-1]), np.r_[0, np.roots(terms[::-1])].astype(complex))


def _stretched(function: LossPolynomial, log_factor: float) -> LossPolynomial:
    """K(x/factor), for a K without poles."""
    log_gain = function.log_gain - log_factor * len(function.roots)
    return replace(function, log_gain=log_gain, roots=function.roots * math.exp(log_factor))


def _stretched_to(function: LossPolynomial, mapped: MappedMask, bands: Array) -> LossPolynomial:
    """A rising K, stretched until it just keeps some bands of one kind."""
    edges, sign = np.where(mapped.passes, mapped.high, mapped.low)[bands], 1 - 2 * mapped.passes[bands]

    def room(log_factor: float) -> float:
        return float(
            (sign * (function.log(edges * math.exp(-log_factor)) - np.log(mapped.bound[bands]))).min()
        )

    low, high = _STRETCHES
    return (
        _stretched(function, brentq(room, low, high, xtol=1e-14)) if room(low) * room(high) < 0 else function
    )


def _filled(mapped: MappedMask) -> MappedMask:
    """The mask with its easiest limits kept from x = 0 to 1, and from the first stopband on."""
    passes = mapped.passes
    return replace(
        mapped,
        low=np.r_[np.minimum(mapped.low, _FARTHEST), 0, min(mapped.low[~passes].min(), _FARTHEST)],
        high=np.r_[mapped.high, 1, FAR],
        bound=np.r_[mapped.bound, mapped.bound[passes].max(), mapped.bound[~passes].min()],
        passes=np.r_[passes, True, False],
    )


def _equal_ripple(mapped: MappedMask, at_origin: int, ripples: int, traps: int) -> LossPolynomial:
    """The K with so many double roots and double poles whose ripples are level, but for its gain.

    Between neighbouring roots K comes nearest to its ceiling at one point, and between neighbouring poles to
    its floor. Newton's method equalises the margins at those points, which are found anew at each step.
    """
    order = at_origin + 2 * ripples
    nodes = np.cos((np.arange(order // 2) + 0.5) * np.pi / order) ** 2
    x = np.r_[nodes[:ripples][::-1], mapped.low[-1] / nodes[:traps]]
    powers = np.r_[np.full(ripples, 2), np.full(traps, -2)]
    for _ in range(_EXCHANGES):
        function = LossPolynomial(0.0, np.r_[np.zeros(at_origin), x[:ripples].repeat(2)], x[ripples:])
        points = np.r_[mapped.low, mapped.high, function.turning_points()]
        peaks, over = _nearest(function, points, mapped.ceiling(points), x[:ripples], 1)
        dips, under = _nearest(function, points, mapped.floor(points), x[ripples:], -1)
        errors = np.r_[np.diff(over), np.diff(under)]
        if abs(errors).max(initial=0) < _LEVEL or len(errors) != len(x):
            break
        left, right = np.r_[peaks[:-1], dips[:-1]], np.r_[peaks[1:], dips[1:]]
        step = np.linalg.solve(powers * (1 / (x - right[:, None]) - 1 / (x - left[:, None])), -errors)
        x = x + step / max(1, (step / (np.where(step > 0, right, left) - x)).max() / _STRIDE)
    return function


def _nearest(function: LossPolynomial, x: Array, bound: Array, cuts: Array, sign: int) -> tuple[Array, Array]:
    """Between each two cuts, the x where K is worst for a ceiling (+1) or a floor (−1), and ln K/bound."""
    bounded = (bound > 0) & (bound < np.inf)
    x, excess = x[bounded], function.log(x[bounded]) - np.log(bound[bounded])
    ranked = np.argsort(-sign * excess)
    worst = ranked[np.unique(np.searchsorted(cuts, x[ranked]), return_index=True)[1]]
    return x[worst], excess[worst]
