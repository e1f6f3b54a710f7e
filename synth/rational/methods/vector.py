"""Vector fitting as a method: how poles are started, added, refined and removed.

Relocation, the step of vector fitting, converges from far away, but stops short of the least error.
Refinement by variable projection reaches it, but only from near by. So each is used where it works.
"""

from collections.abc import Iterator

import numpy as np

from synth.data.arrays import Array
from synth.rational.methods.estimate import RESPONSES, Estimate, condition_number
from synth.rational.refinement import refine_poles
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit, starting_poles

_NEAR = 1e-2  # With an error below this share of the data, the poles are near enough for refinement.
_FAR = 0.1  # With an error above this share, many poles are missing, and their places hardly matter yet.
# The share by which a step raises the order, and that while the error is large. Larger steps take fewer fits,
# and leave more poles to be removed again.
_GROWTH, _FAR_GROWTH = 0.2, 0.35
_GAIN = 0.2  # Relocation goes on while it lowers the error by this share; after that, new poles gain more.
# New poles that leave more than this share of the error are refined, as they may be misplaced.
_STALLED = 0.5
_ITERATIONS = 20  # The most relocations at one order, which bounds the time.
_STEPS, _LAST_STEPS = 2, 10  # Refinement takes few steps while orders are compared, and more for the last.


def estimate(samples: Samples, order: int) -> Estimate:
    """The better of two fits: from poles spread evenly, and from poles added where the error is."""
    *_, grown = grow(samples, order)
    poles = min(spread_out(samples, order), polished(samples, grown), key=_error).poles
    return Estimate(poles, lambda: _condition(samples.mixed(RESPONSES), poles))


def spread_out(samples: Samples, order: int) -> PoleFit:
    """The fit from poles that are spread evenly, as those of a delay are."""
    low, high = samples.s[[0, -1]].imag
    start = starting_poles(low, high, order, real=True)
    return polished(samples, _relocated(samples, start, samples.size, patience=2))


def grow(samples: Samples, most: int) -> Iterator[PoleFit]:
    """Fits of rising order up to `most`, each started from the one before."""
    fit = samples.fitter().residues([])
    yield fit
    while (order := len(fit.poles)) < most:
        error, far = fit.rms, fit.rms > _FAR * samples.size
        count = min(2 * max(round((_FAR_GROWTH if far else _GROWTH) * order / 2), 1), most - order)
        fit = _relocated(samples, np.r_[fit.poles, _new_poles(samples, fit, count)], error)
        if _STALLED * error < fit.rms < _NEAR * samples.size:
            fit = refined(samples, fit.poles, fit.rms)
        yield fit


def _relocated(samples: Samples, poles: Array, error: float, *, patience: int = 1) -> PoleFit:
    """The best iterate of vector fitting, once `patience` relocations in a row have gained little.

    `error` is the rms error to beat, which also sets the ridge.
    """
    few, fits, idle = samples.leading(len(poles) + 1), list[PoleFit](), 0
    while idle < patience and len(fits) < _ITERATIONS:
        ridge = samples.ridge(error)
        poles = few.fitter(ridge=ridge).relocate(poles)
        fits.append(samples.fitter(ridge=ridge).residues(poles))
        idle = idle + 1 if fits[-1].rms >= (1 - _GAIN) * error else 0
        error = min(map(_error, fits))
    return min(fits, key=_error)


def refined(samples: Samples, poles: Array, error: float, iterations: int = _STEPS) -> PoleFit:
    """The fit after some steps of variable projection. The present rms `error` sets the ridge."""
    ridge = samples.ridge(error)
    few = samples.leading(len(poles) + 1).fitter(ridge=ridge)
    return samples.fitter(ridge=ridge).residues(refine_poles(few, poles, iterations=iterations))


def polished(samples: Samples, fit: PoleFit) -> PoleFit:
    """A fit of the same order, refined until nothing is gained."""
    return min(fit, refined(samples, fit.poles, fit.rms, _LAST_STEPS), key=_error)


def _new_poles(samples: Samples, fit: PoleFit, count: int) -> Array:
    """Pairs that each cover an equal share of the squared error; an odd count adds a real pole."""
    frequency, pairs = samples.s.imag, count // 2
    energy = np.cumsum((abs(samples.residual(fit)) ** 2).sum(axis=1) + np.finfo(float).tiny)
    marks = np.interp(np.linspace(0, energy[-1], 4 * pairs + 1), energy, frequency)
    widths = np.maximum(marks[3::4] - marks[1::4], np.diff(frequency).min())
    upper = -widths / 2 + 1j * np.maximum(marks[2::4], widths)
    return np.r_[upper, upper.conj(), [-np.pi * frequency[-1]] * (count % 2)]


def pruned(samples: Samples, fit: PoleFit, pairs: int) -> Iterator[PoleFit]:
    """A fit without the `pairs` that are missed least; for one pair, then also a fit with one pole fewer."""
    real, upper = fit.poles[fit.poles.imag == 0], fit.poles[fit.poles.imag > 0]
    costs = _removal_costs(samples, fit)
    real, upper = real[np.argsort(costs[: len(real)])], upper[np.argsort(costs[len(real) :])]
    starts = [np.r_[real, upper[pairs:]]] if len(upper) >= pairs else []
    if pairs == 1 and len(fit.poles):
        starts.append(np.r_[real[1:], upper] if len(real) else np.r_[-abs(upper[:1]), upper[1:]])
    for poles in starts:
        arranged = samples.fitter().arrange(poles)
        yield (
            _relocated(samples, arranged, fit.rms)
            if fit.rms > _NEAR * samples.size
            else refined(samples, arranged, fit.rms)
        )


def _error(fit: PoleFit) -> float:
    return fit.rms


def _removal_costs(samples: Samples, fit: PoleFit) -> Array:
    """How much the squared error rises without each real pole, then each pair, if no other pole moves."""
    few, poles = samples.mixed(len(fit.poles) + 1), fit.poles
    fitter = few.fitter(ridge=few.ridge(fit.rms) + np.finfo(float).eps)
    basis = fitter.basis(poles)
    span, triangle = fitter.factorise(basis)
    inverse, projected = np.linalg.inv(triangle), span.T @ fitter.targets(basis)
    pairs = zip(np.flatnonzero(poles.imag > 0), np.flatnonzero(poles.imag < 0), strict=True)
    terms = [*([k] for k in np.flatnonzero(poles.imag == 0)), *map(list, pairs)]
    return np.array([np.sum((np.linalg.qr(inverse[term].T)[0].T @ projected) ** 2) for term in terms])


def _condition(samples: Samples, poles: Array) -> float:
    """The condition number of the equations for σ at these poles."""
    fitter = samples.fitter()
    basis, weights = fitter.basis(poles), np.tile(samples.weights, (len(samples.values), 1))
    return condition_number(weights * basis, fitter.products(weights * fitter.data, basis[:, :-1]))
