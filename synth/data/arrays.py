"""Array types, and the few array helpers that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Array = NDArray[Any]


def frozen(values: ArrayLike, dtype: DTypeLike = float) -> Array:
    """A read-only copy, for the fields of frozen results."""
    copy = np.array(values, dtype=dtype)
    copy.flags.writeable = False
    return copy


def rms(values: ArrayLike) -> float:
    """The root mean square of the magnitudes."""
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def decibels(values: ArrayLike) -> Array:
    """20 log10 |values|, with an exact zero at -300 dB."""
    return 20 * np.log10(np.maximum(np.abs(values), 1e-15))


def spread(size: int, most: int) -> Array:
    """At most `most` indices spread evenly over range(size), with both ends.

    A fit that can do without the ends thins its sweep with `synth.estimation.thinning.Runs` instead.
    """
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int))


def complex_noise(random: np.random.Generator, level: float, shape: tuple[int, ...]) -> Array:
    """Complex Gaussian noise whose rms is `level`."""
    return random.normal(0, level / np.sqrt(2), (*shape, 2)) @ [1, 1j]
