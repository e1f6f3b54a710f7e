"""A passband, and the map between frequency and the low-pass variable Ω."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.errors import refusal

# The ranges of f0 in hertz and of bw / f0. They hold any real filter, and within them Ω neither overflows nor
# loses all its digits.
_CENTRES = 1e-6, 1e18
_FRACTIONS = 1e-10, 1e6


@dataclass(frozen=True)
class Band:
    """The geometric centre `f0` and the width `bw` of a passband, in hertz."""

    f0: float
    bw: float

    def __post_init__(self) -> None:
        for name, value in (("centre frequency", self.f0), ("bandwidth", self.bw)):
            if not (math.isfinite(value) and value > 0):
                cause, advice = "the {name} is {value:g} Hz", "Give a positive frequency."
                raise refusal("frequency-not-positive", cause, advice, name=name, value=value)
        if not (_CENTRES[0] <= self.f0 <= _CENTRES[1] and _FRACTIONS[0] <= self.fractional <= _FRACTIONS[1]):
            cause = "no filter has a bandwidth of {bw:g} Hz at {f0:g} Hz"
            raise refusal("band-out-of-range", cause, "Check their units.", f0=self.f0, bw=self.bw)

    @property
    def fractional(self) -> float:
        """bw / f0."""
        return self.bw / self.f0

    def lowpass(self, frequency: ArrayLike) -> Array:
        """Ω = (f/f0 − f0/f) f0/bw, which is ±1 at the band's edges and −inf at DC."""
        ratio = np.asarray(frequency, float) / self.f0
        with np.errstate(divide="ignore"):
            return (ratio - 1 / ratio) / self.fractional

    def frequency(self, lowpass: ArrayLike) -> Array:
        """The frequency at which the low-pass variable has the given value."""
        return self.f0 * np.exp(np.arcsinh(np.asarray(lowpass, float) * self.fractional / 2))
