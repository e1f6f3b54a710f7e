"""The natural frequencies of a network from its samples, and how many there are."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from synth.data.arrays import Array, rms
from synth.rational.vector_fitting import VectorFitter

MAX_DEGREE = 40  # Of a cascade: twenty resonators.
ROUNDING = 1e-11  # An rms error in S that only rounding explains.
_PATIENCE = 4  # Orders without a gain that end the scan, once the residual looks like noise.
_WHITE = 0.8  # White noise keeps all of its rms in differences over √2; a smooth error keeps none.
_SAME = 1.15  # Errors within this factor are equally good.


@dataclass(frozen=True, eq=False)
class Poles:
    """The `values` of one order's poles, and the rms `error` that they leave."""

    values: Array
    error: float


def likely_poles(s: Array, data: Array, order: int | None = None) -> list[Poles]:
    """The poles of S at one or two likely orders, in the order in which to try them.

    They are the order at which the error falls most, and the least that leaves only noise. A given `order`
    goes first, unless a lower one is exact.
    """
    found = _scan(s, data, order or min(MAX_DEGREE, len(s) // 2), patient=order is not None)
    errors = np.minimum.accumulate([max(poles.error, ROUNDING) for poles in found])
    enough = int(np.argmax(errors <= _SAME * errors[-1]))
    steepest = int(np.argmax(errors[:-1] / errors[1:])) + 1
    counts = [order, enough] if order and errors[-1] > ROUNDING else [min(steepest, enough), enough]
    return [found[count] for count in dict.fromkeys(counts)]


def _scan(s: Array, data: Array, most: int, *, patient: bool) -> list[Poles]:
    """The fits of each order from zero on.

    The determinant stands in for S21: it has every pole, and is rational even with an odd number of lines.
    """
    unit, responses = float(np.median(abs(s))), np.diagonal(data, axis1=1, axis2=2)
    if data.shape[1] == 2:  # Over √2, the determinant has the noise of one entry.
        responses = np.column_stack([responses, np.linalg.det(data) / np.sqrt(2)])
    fitter = VectorFitter(s / unit, responses, real=True)
    found = [Poles(np.zeros(0), rms(responses - responses.real.mean(axis=0)))]
    for count in range(1, most + 1):
        fit = fitter.fit(_starting_poles(abs(fitter.s), responses, count), iterations=12)
        white = rms(np.diff(fit(fitter.s) - responses, axis=0)) >= _WHITE * np.sqrt(2) * fit.rms
        found.append(Poles(fit.poles * unit, fit.rms))
        stalled = count > _PATIENCE and min(x.error for x in found[:-_PATIENCE]) < _SAME * fit.rms
        if fit.rms < ROUNDING or (white and stalled and not patient):
            break
    return found


def all_pass_fit(s: Array, determinant: Array, poles: Array, *, lossy: bool) -> tuple[float, int]:
    """The uniform dissipation d, and the sign, for which det S is nearest ±g(−s − d)/g(s + d).

    If all parts have the same dissipation, the network is a lossless one at s + d.
    """

    def overlap(shift: float) -> tuple[float, int]:
        model = np.prod((-s[:, None] - 2 * shift - poles) / (s[:, None] - poles), axis=1)
        return min((rms(determinant - sign * model), sign) for sign in (1, -1))

    shift = 0.0
    if lossy and len(poles):
        most = 0.95 * float(-poles.real.max())
        shift = most * minimize_scalar(lambda x: overlap(x * most)[0], bounds=(0, 1), method="bounded").x
    return shift, overlap(shift)[1]


def telling_samples(data: Array, most: int) -> Array:
    """At most `most` indices: half spread over the sweep, and half along the curve that S traces."""
    if len(data) <= most:
        return np.arange(len(data))
    shares = np.linspace(0, 1, most // 2)
    by_curve = np.searchsorted(_travel(data.reshape(len(data), -1)), shares).clip(max=len(data) - 1)
    return np.union1d(by_curve, (shares * (len(data) - 1)).round().astype(int))


def _travel(responses: Array) -> Array:
    """The share of its whole path that the response has covered at each sample. Noise counts for little."""
    steps = np.linalg.norm(np.diff(responses, axis=0), axis=1)
    path = np.r_[0, np.cumsum(np.maximum(steps - np.percentile(steps, 25), 0) + ROUNDING)]
    return path / path[-1]


def _starting_poles(angular: Array, responses: Array, count: int) -> Array:
    """Poles that are dense where the response moves fast."""
    rising = np.argsort(angular)
    marks = np.interp(np.linspace(0, 1, 2 * (count // 2) + 3), _travel(responses[rising]), angular[rising])
    centres, widths = marks[2:-1:2], (marks[3::2] - marks[1:-2:2]) / 2
    return np.r_[[-np.median(marks)] * (count % 2), -np.maximum(widths, 1e-6 * centres) + 1j * centres]
