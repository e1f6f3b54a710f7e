"""The generalised variable T(s): the immittance of a lossless one-port, of which every arm is a multiple."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from synth.data.arrays import Array

# Each simple kind: whether T has a zero at DC, and its number of resonances.
KINDS = {"lowpass": (True, 0), "highpass": (False, 0), "bandpass": (False, 1), "bandstop": (True, 1)}
_REACH = 1e9  # How far beyond T's own frequencies its inverse is sought.
_BISECTIONS = 60


@dataclass(frozen=True)
class Variable:
    """T(j2πf) = jW, with W = ±gain · f^±1 · Π (1 − f²/f_k²)^±1.

    By Foster's theorem the zeros and poles alternate, so what T has at DC and its rising `resonances`
    f_k say which is which. A ladder passes at the zeros of T, and stops at its poles.
    """

    zero_at_dc: bool
    resonances: tuple[float, ...] = ()
    gain: float = 1.0

    @classmethod
    def through(cls, zero_at_dc: bool, cutoffs: Sequence[float]) -> "Variable":
        """A variable whose |W| has one and the same value at the rising `cutoffs`, and nowhere else.

        The cutoffs with alternating signs are the roots of a polynomial whose even and odd parts are W's
        numerator and denominator.
        """
        centre = math.sqrt(cutoffs[0] * cutoffs[-1])
        signed = np.array(cutoffs) / centre * (-1) ** np.arange(len(cutoffs))
        coefficients = Polynomial.fromroots(signed).coef
        squares = np.concatenate([Polynomial(coefficients[k::2]).roots() for k in (0, 1)])
        return cls(zero_at_dc, tuple((centre * np.sqrt(np.sort(np.abs(squares)))).tolist()))

    @property
    def kind(self) -> str:
        """The name of the response that this variable gives."""
        shape = (self.zero_at_dc, len(self.resonances))
        return next((name for name, known in KINDS.items() if known == shape), "multiband")

    @property
    def zeros(self) -> tuple[float, ...]:
        """Where T is zero, in hertz, with 0 and inf."""
        return (0.0, *self.resonances, math.inf)[not self.zero_at_dc :: 2]

    @property
    def poles(self) -> tuple[float, ...]:
        """Where T is infinite."""
        return (0.0, *self.resonances, math.inf)[self.zero_at_dc :: 2]

    @property
    def inverse(self) -> "Variable":
        """1/T."""
        return Variable(not self.zero_at_dc, self.resonances, 1 / self.gain)

    def reactance(self, frequency: ArrayLike) -> Array:
        """W at positive, finite frequencies."""
        f = np.asarray(frequency, float)
        with np.errstate(divide="ignore"):
            return self._origin(f) * self._factors(f).prod(axis=-1)

    def squared(self, frequency: ArrayLike) -> Array:
        """x = W², at any frequencies from 0 to inf."""
        f = np.asarray(frequency, float)
        with np.errstate(all="ignore"):
            x = self.reactance(f) ** 2
        return np.where(np.isin(f, self.zeros), 0.0, np.where(np.isin(f, self.poles), np.inf, x))

    def frequencies(self, reactance: Array, around: float) -> Array:
        """Every frequency, within reach of `around`, at which W has one of the given values."""
        ends = np.log([around / _REACH, *(f for f in self.poles if 0 < f < math.inf), around * _REACH])
        low, high = ends[:-1, None], ends[1:, None]
        for _ in range(_BISECTIONS):  # W rises from each pole to the next.
            middle = (low + high) / 2
            above = self.reactance(np.exp(middle)) > reactance
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.exp(low).ravel()

    def partial_fractions(self) -> dict[float, float]:
        """For each pole in hertz, the k of its term in T: k/s at 0, k s at inf, else k s/(s² + ω²)."""
        terms = {}
        for pole in self.poles:
            if pole == 0:
                terms[pole] = 2 * math.pi * self.gain
            elif pole == math.inf:
                far = (-1 / np.square(self.resonances)) ** self._powers
                terms[pole] = abs(self.gain * far.prod()) / (2 * math.pi)
            else:
                others = np.delete(np.array(self.resonances), self.resonances.index(pole))
                powers = np.delete(self._powers, self.resonances.index(pole))
                rest = self._origin(np.array(pole)) * (_detuning(np.array(pole), others) ** powers).prod()
                terms[pole] = 2 * math.pi * pole * abs(float(rest))
        return terms

    @property
    def _powers(self) -> Array:
        return (-1.0) ** (np.arange(len(self.resonances)) + self.zero_at_dc)

    def _origin(self, f: Array) -> Array:
        return self.gain * f if self.zero_at_dc else -self.gain / f

    def _factors(self, f: Array) -> Array:
        return _detuning(f, np.array(self.resonances)) ** self._powers


def _detuning(f: Array, resonances: Array) -> Array:
    """1 − f²/f_k², written so that a narrow band loses no digits."""
    return (resonances - f[..., None]) * (resonances + f[..., None]) / resonances**2
