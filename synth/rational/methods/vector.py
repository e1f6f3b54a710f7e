"""Vector fitting as a method: how poles are started, added, settled and removed."""

from collections.abc import Iterator

import numpy as np

from synth.data.arrays import Array
from synth.rational.methods.estimate import Estimate, condition_number
from synth.rational.refinement import refine_poles
from synth.rational.samples import Samples
from synth.rational.vector_fitting import PoleFit, starting_poles

_NEAR = 1e-2  # With an error below this share of the data, the poles are near enough for descent.
_FAR = 0.1  # With an error above this share, many poles are missing, and their places hardly matter yet.
_GROWTH, _FAR_GROWTH = 0.2, 0.35  # The share by which a step raises the order.
_GAIN = 0.2  # The share by which a relocation must lower the error to earn another.
_STALLED = 0.5  # New poles that leave more than this share of the error are also moved by descent.
_ITERATIONS = 20  # Relocations, at most.
_STEPS, _LAST_STEPS = 2, 10  # Of descent: while orders are compared, and for the chosen one.
_CONDITION_RESPONSES = 4


def estimate(samples: Samples, order: int) -> Estimate:
    """The better of two fits: from poles spread evenly, and from poles added where the error is."""
    low, high = samples.s[[0, -1]].imag
    spread = settle(samples, starting_poles(low, high, order, real=True), samples.size, patience=2)
    *_, grown = grow(samples, order)
    poles = min((polish(samples, fit) for fit in (spread, grown)), key=_error).poles
    return Estimate(poles, lambda: _condition(samples.mixed(_CONDITION_RESPONSES), poles))


def grow(samples: Samples, most: int) -> Iterator[PoleFit]:
    """Fits of rising order up to `most`, each started from the one before."""
    fit = samples.fitter().residues([])
    yield fit
    while (order := len(fit.poles)) < most:
        error, far = fit.rms, fit.rms > _FAR * samples.size
        count = min(2 * max(round((_FAR_GROWTH if far else _GROWTH) * order / 2), 1), most - order)
        fit = settle(samples, np.r_[fit.poles, new_poles(samples, fit, count)], error)
        if _STALLED * error < fit.rms < _NEAR * samples.size:
            fit = descend(samples, fit.poles, fit.rms)
        yield fit


def settle(samples: Samples, poles: Array, error: float, *, patience: int = 1) -> PoleFit:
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


def descend(samples: Samples, poles: Array, error: float, iterations: int = _STEPS) -> PoleFit:
    """The fit after some steps down the true error, which is near `error`."""
    ridge = samples.ridge(error)
    few = samples.leading(len(poles) + 1).fitter(ridge=ridge)
    return samples.fitter(ridge=ridge).residues(refine_poles(few, poles, iterations=iterations))


def polish(samples: Samples, fit: PoleFit) -> PoleFit:
    """The same order, with descent until nothing is gained."""
    return min(fit, descend(samples, fit.poles, fit.rms, _LAST_STEPS), key=_error)


def new_poles(samples: Samples, fit: PoleFit, count: int) -> Array:
    """Pairs that each cover an equal share of the squared error; an odd count adds a real pole."""
    frequency, pairs = samples.s.imag, count // 2
    energy = np.cumsum((abs(samples.residual(fit)) ** 2).sum(axis=1) + np.finfo(float).tiny)
    marks = np.interp(np.linspace(0, energy[-1], 4 * pairs + 1), energy, frequency)
    widths = np.maximum(marks[3::4] - marks[1::4], np.diff(frequency).min())
    upper = -widths / 2 + 1j * np.maximum(marks[2::4], widths)
    return np.r_[upper, upper.conj(), [-np.pi * frequency[-1]] * (count % 2)]


def smaller(samples: Samples, fit: PoleFit, pairs: int) -> Iterator[PoleFit]:
    """A fit without the `pairs` that are missed least; for one pair, then also a fit with one pole fewer."""
    real, upper = fit.poles[fit.poles.imag == 0], fit.poles[fit.poles.imag > 0]
    worth = _worth(samples, fit)
    real, upper = real[np.argsort(worth[: len(real)])], upper[np.argsort(worth[len(real) :])]
    starts = [np.r_[real, upper[pairs:]]] if len(upper) >= pairs else []
    if pairs == 1 and len(fit.poles):
        starts.append(np.r_[real[1:], upper] if len(real) else np.r_[-abs(upper[:1]), upper[1:]])
    for poles in starts:
        arranged = samples.fitter().arrange(poles)
        yield (
            settle(samples, arranged, fit.rms)
            if fit.rms > _NEAR * samples.size
            else descend(samples, arranged, fit.rms)
        )


def _error(fit: PoleFit) -> float:
    return fit.rms


def _worth(samples: Samples, fit: PoleFit) -> Array:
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
    """That of the equations for σ at these poles."""
    fitter = samples.fitter()
    basis, weights = fitter.basis(poles), np.tile(samples.weights, (len(samples.values), 1))
    return condition_number(weights * basis, fitter.products(weights * fitter.data, basis[:, :-1]))
