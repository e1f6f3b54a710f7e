"""Residual diagnostics: the one stray coupling, or the dispersion, that would explain the error that is left.

Port mismatch has been fitted already, so it is taken for neither. Each candidate's derivative is cleared of
what the fitted values can do, and then fitted to the residual: a score test. A stray that leads is then
fitted in earnest, since a large one lies far outside that linear estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from synth.coupling.structure import with_couplings
from synth.coupling.topology import Pair
from synth.data.arrays import Array
from synth.estimation.least_squares import real_values
from synth.extraction.model import FilterFit
from synth.extraction.state import widened
from synth.extraction.uncertainty import Uncertainty

_SIGNIFICANT = 25.0  # A χ² that the best of some hundred candidates does not reach in white noise.
_EXPLAINS = 0.6  # The share of the misfit's power that a candidate must take away to be named.
_TIED = 0.97  # Strays that explain this share of what the best does are as good; the smallest is named.
_ONLY_A_ROTATION = 1e-7  # A candidate with less of its power outside the model's reach changes no response.
_DISPERSION_HANDICAP = 1.2  # It has many unknowns, so it must leave so many times less than a stray to lead.
_LINEAR = 0.02  # Up to this size the linear estimate of a stray holds, and needs no fit.
_LARGEST = 0.9  # No cross coupling is stronger than the main line's ends.


@dataclass(frozen=True)
class Explanation:
    """A stray coupling and its value, or dispersion if `pair` is None. It leaves a `share` of the misfit."""

    share: float
    pair: Pair | None = None
    value: float = 0.0


def explain(uncertainty: Uncertainty) -> list[Explanation]:
    """The stray coupling, and the dispersion, that would each explain most of the misfit; the best first."""
    fit, misfit = uncertainty.fit, uncertainty.fit.misfit
    model, order = fit.model, fit.model.topology.order
    absent = np.argwhere(np.triu(widened(~model.topology.allowed, model.spurious), 1))
    sloped = replace(model, dispersion=True).matrix.slope_pairs[: 0 if model.dispersion else None]
    rows, gradient, sizes = _scores(uncertainty, absent, sloped)
    found: list[tuple[float, Pair | None, float]] = []
    if len(absent):
        part = slice(len(absent))
        floor = _ONLY_A_ROTATION * sizes[part] + np.finfo(float).tiny
        strengths = np.maximum(np.einsum("ij,ij->i", rows[part], rows[part]), floor)
        values = -gradient[part] / strengths
        gains = values**2 * strengths
        best = min(np.flatnonzero(gains >= _TIED * gains.max()), key=lambda k: abs(values[k]))
        pair = int(absent[best, 0]), min(int(absent[best, 1]), order + 1)
        found.append((float(gains[best]), pair, float(values[best])))
    if len(sloped):
        part = slice(len(absent), None)
        gain = gradient[part] @ np.linalg.lstsq(rows[part] @ rows[part].T, gradient[part], rcond=1e-9)[0]
        found.append((float(gain) - len(sloped) * misfit.noise**2 / 2, None, 0.0))
    power = fit.squares / fit.rms**2 * misfit.excess**2
    least = max(_EXPLAINS * power, _SIGNIFICANT * misfit.noise**2 / 2)
    likely = (Explanation(max(1 - x / power, 0) ** 0.5, pair, value) for x, pair, value in found if x > least)
    tried = (_tried(fit, each) if abs(each.value) > _LINEAR else each for each in likely)
    kept = (each for each in tried if each.share**2 < 1 - _EXPLAINS and abs(each.value) < _LARGEST)
    return sorted(kept, key=lambda each: each.share * (1 if each.pair else _DISPERSION_HANDICAP))


def _tried(fit: FilterFit, stray: Explanation) -> Explanation:
    assert stray.pair is not None
    larger = replace(fit.model, topology=with_couplings(fit.model.topology, stray.pair))
    better = larger.polish(fit.state, tolerance=1e-2)
    return Explanation(
        better.misfit.excess / fit.misfit.excess, stray.pair, float(better.state.values[stray.pair])
    )


def _scores(uncertainty: Uncertainty, couplings: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """Jᵀ and Jᵀr of more unknowns with the fitted ones free to follow, and diag JᵀJ with those held."""
    fit, posterior = uncertainty.fit, uncertainty.posterior
    extra = fit.by_couplings(np.vstack([couplings, slopes]))
    extra[len(couplings) :] *= fit.model.samples.lowpass
    rows, own = extra.reshape(len(extra), fit.residual.size).view(float), posterior.slopes
    rest = rows - (rows @ own.T @ posterior.covariance / posterior.variance) @ own
    return rest, rest @ real_values(fit.residual), np.einsum("ij,ij->i", rows, rows)
