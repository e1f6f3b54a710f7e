"""What would explain a residual: one stray coupling, or slopes on the couplings.

Each candidate's derivative is cleared of what the fitted values can do, and then fitted to the residual.
"""

from dataclasses import dataclass, replace

import numpy as np

from synth.coupling.topology import Pair
from synth.data.arrays import Array
from synth.estimation.least_squares import real_values
from synth.extraction.model import Fit
from synth.extraction.state import widened
from synth.extraction.uncertainty import Posterior

_SIGNIFICANT = (
    25.0  # χ² against white noise that the best of some hundred candidates does not reach by chance.
)
_EXPLAINS = 0.6  # The share of the misfit's power that a cause must take away to be named.
_TIED = 0.97  # Strays that explain this share of what the best does are as good; the smallest is named.
_HIDDEN = 1e-7  # A candidate with less of its power outside the model's reach is only a rotation.


@dataclass(frozen=True)
class Cause:
    """A stray coupling with its value, or slopes if `pair` is None, and the excess that would be left."""

    left: float
    pair: Pair | None = None
    value: float = 0.0


def causes(posterior: Posterior) -> list[Cause]:
    """The causes that would each explain most of the misfit, the best first."""
    fit = posterior.fit
    if fit.at_noise:
        return []
    model, order = fit.model, fit.model.topology.order
    absent = np.argwhere(np.triu(widened(~model.topology.allowed, model.spurs), 1))
    sloped = replace(model, dispersion=True).matrix.slope_pairs[: 0 if model.dispersion else None]
    rows, gradient, sizes = _leverage(posterior, np.vstack([absent, sloped]), len(absent))
    found: list[tuple[float, Pair | None, float]] = []
    if len(absent):
        strengths = np.maximum(np.einsum("ij,ij->i", rows, rows), _HIDDEN * sizes + np.finfo(float).tiny)[
            : len(absent)
        ]
        values = -gradient[: len(absent)] / strengths
        gains = values**2 * strengths
        best = min(np.flatnonzero(gains >= _TIED * gains.max()), key=lambda k: abs(values[k]))
        pair = int(absent[best, 0]), min(int(absent[best, 1]), order + 1)
        found.append((float(gains[best]), pair, float(values[best])))
    if len(sloped):
        part = slice(len(absent), None)
        gain = gradient[part] @ np.linalg.lstsq(rows[part] @ rows[part].T, gradient[part], rcond=1e-9)[0]
        found.append((float(gain) - len(sloped) * fit.noise**2 / 2, None, 0.0))
    return sorted(_explaining(fit, found), key=lambda cause: cause.left * (1.2 if cause.pair is None else 1))


def _explaining(fit: Fit, found: list[tuple[float, Pair | None, float]]) -> list[Cause]:
    count = fit.squares / fit.rms**2
    least = max(_EXPLAINS * count * fit.excess**2, _SIGNIFICANT * fit.noise**2 / 2)
    return [
        Cause(float(np.sqrt(max(fit.excess**2 - gain / count, 0))), pair, value)
        for gain, pair, value in found
        if gain > least
    ]


def _leverage(posterior: Posterior, pairs: Array, constant: int) -> tuple[Array, Array, Array]:
    """Jᵀ and Jᵀr of more unknowns with the fitted ones free to follow, and diag JᵀJ with those held.

    The first `constant` pairs are couplings, and the rest are slopes.
    """
    fit = posterior.fit
    model, samples = fit.model, fit.model.samples
    fields = model.matrix.fields(fit.x, samples.lowpass)
    gains = samples.gains(fit.state.feeds) * samples.weights[:, None]
    extra = np.stack(
        [fields.derivatives(*path, pairs, gain) for path, gain in zip(samples.paths, gains, strict=True)], 1
    )
    extra[constant:] *= samples.lowpass
    rows, own, residual = (
        extra.reshape(len(pairs), -1).view(float),
        posterior.rows,
        real_values(fit.residual),
    )
    rest = rows - (rows @ own.T @ posterior.covariance / posterior.variance) @ own
    return rest, rest @ residual, np.einsum("ij,ij->i", rows, rows)
