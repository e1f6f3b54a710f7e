"""A pass band, and the map between frequency and the low-pass variable Ω."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from synth.data.arrays import Array
from synth.data.errors import InputError


@dataclass(frozen=True)
class Band:
    """The geometric centre `f0` and the width `bw` of a pass band, in hertz."""

    f0: float
    bw: float

    def __post_init__(self) -> None:
        for name, value in (("centre frequency", self.f0), ("bandwidth", self.bw)):
            if not (math.isfinite(value) and value > 0):
                raise InputError(f"the {name} is {value:g} Hz", "Give a positive frequency.")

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
