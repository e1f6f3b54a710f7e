"""Telling noise from model error in a residual: noise is white, and model error is smooth along the sweep."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from synth.data.arrays import Array, rms

# An rms error in S that no analyser or field solver is below, so it calls for no better model.
QUIETEST = 1e-6
NOISE_PEAK = 3.0  # White noise stays below this multiple of its rms over a sweep.

_DIFFERENCE_ORDER = 4  # Cancels any cubic, and so the model error of all but the sharpest resonances.
_OUTLIER = 8  # White noise passes this multiple of its mean power once in 3,000 samples.
# The power of white noise and that of its differences agree to 1.3/√samples; this is twice that.
_CHANCE = 2.5
_DOMINANT = 3.0  # Beside a model error so many times as large, the noise is a tenth of the power.
_SPECTRAL_BINS = 24  # Periodogram values averaged for one level, which makes it good to a fifth.


class NoiseMeter:
    """Measures the white noise on values that are sampled at some positions, evenly spaced or not.

    Divided differences cancel what is smooth. Those that stand far above the median are left out, since they
    come from a sharp resonance or a bad point.

    >>> position = np.linspace(0, 1, 2000)
    >>> values = np.sin(9 * position) + np.random.default_rng(0).normal(0, 0.01, (2000, 2)) @ [1, 1j]
    >>> round(float(NoiseMeter(position).power(values[None])[0]) / 0.01**2, 1)
    2.0
    """

    def __init__(self, position: Array, order: int = _DIFFERENCE_ORDER) -> None:
        order = min(order, len(position) - 1)
        nodes = sliding_window_view(position, order + 1)
        gaps = (nodes[:, :, None] - nodes[:, None, :]) / (nodes[:, -1] - nodes[:, 0])[:, None, None]
        stencils = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
        self._stencils = stencils / np.linalg.norm(stencils, axis=1, keepdims=True)

    def power(self, values: Array, where: Array | None = None) -> Array:
        """The mean square of the complex noise on each row of values, or only around some indices."""
        count, width = self._stencils.shape
        terms = (values[:, k : k + count] * weights for k, weights in enumerate(self._stencils.T))
        power = np.abs(sum(terms)) ** 2
        if where is not None:
            power, count = power[:, np.clip(where - width // 2, 0, count - 1)], len(where)
        median = np.partition(power, count // 2, axis=1)[:, count // 2, None]
        kept = power <= _OUTLIER * median / np.log(2)
        return (power * kept).sum(axis=1) / kept.sum(axis=1)

    def misfit(self, residual: Array) -> "Misfit":
        """The size and the white part of a residual that is laid out as (response, frequency)."""
        return Misfit.of(rms(residual), float(np.sqrt(self.power(residual).mean())), residual.size)


@dataclass(frozen=True)
class Misfit:
    """The `rms` of a residual of `count` samples, and the part of it that is white `noise`."""

    rms: float
    noise: float
    count: int

    @classmethod
    def of(cls, rms: float, noise: float, count: int) -> "Misfit":
        """The noise is at most the whole, and a residual that is no number is infinite."""
        return cls(rms, min(noise, rms), count) if np.isfinite(rms) else cls(np.inf, 0.0, count)

    @property
    def excess(self) -> float:
        """The rms of what is not noise."""
        return float(np.sqrt(self.rms**2 - self.noise**2))

    @property
    def chance(self) -> float:
        """The `excess` that noise alone seldom passes."""
        return max(self.noise * float(np.sqrt(_CHANCE / np.sqrt(self.count))), QUIETEST)

    @property
    def at_noise(self) -> bool:
        """Whether nothing but noise is left."""
        return self.excess <= self.chance

    @property
    def mostly_model_error(self) -> bool:
        """Whether the residual is far above the noise."""
        return self.excess > _DOMINANT * self.noise and not self.at_noise


def effective_variance(residual: Array, unknowns: int, *, correlated: bool = True) -> float:
    """The variance σ² of each real residual, for use in the covariance σ²(JᵀJ)⁻¹.

    Model error is smooth along a sweep, so it does not average out as white noise does. Where the residual
    may be `correlated` in that way, the answer is the variance of the white noise that is as strong as its
    strongest spectral band, if that band stands out by more than chance. The last axis is the sweep.
    """
    count = residual.size * (2 if np.iscomplexobj(residual) else 1)
    white = float(np.vdot(residual, residual).real) / max(count - unknowns, 1)
    series = residual.reshape(-1, residual.shape[-1])
    width = max(_SPECTRAL_BINS // len(series), 2)
    if not correlated or series.shape[1] < 2 * width:
        return white
    power = np.mean(abs(np.fft.fft(series)) ** 2, axis=0) * len(series) / count
    peak = np.convolve(np.r_[power, power[: width - 1]], np.ones(width) / width, "valid").max()
    # White noise reaches this level in one of all the bands about once in twenty sweeps.
    spread = np.sqrt(2 * np.log(20 * len(power)) / (width * len(series)))
    return float(peak) if peak > (1 + spread + spread**2 / 2) * white else white
