"""A transfer function H(z) as zeros and poles, and the frequencies that show all of its shape."""

from dataclasses import dataclass

import numpy as np

from synth.data.arrays import Array

_EVEN_POINTS = 256
_POINTS_PER_POLE = 4  # Added to the even ones, for the ripples of a long FIR filter.
_OCTAVE_STEP = 0.5  # Between the points around a pole, whose distances from it grow geometrically.
_ZOOMS, _ZOOM_POINTS = 6, 17  # Each zoom narrows a maximum eightfold.
_MIRRORED = 1e-13  # The relative difference up to which two roots are each other's conjugates.


@dataclass(frozen=True, eq=False)
class Transfer:
    """H(z) = gain Π(z − zeros) / Π(z − poles). Zeros that are missing beside the poles lie at infinity.

    `real` says that H takes real signals to real ones.
    """

    zeros: Array
    poles: Array
    gain: complex
    real: bool

    def at(self, angles: Array) -> Array:
        """H on the unit circle, at angles in radians per sample."""
        z = np.exp(1j * angles)
        values = np.full(z.shape, self.gain, complex)
        for k, pole in enumerate(self.poles):
            values *= (z - self.zeros[k] if k < len(self.zeros) else 1) / (z - pole)
        return values

    def angles(self) -> Array:
        """Rising angles from −π to π, crowded around each pole as closely as it lies to the circle."""
        even = np.linspace(-np.pi, np.pi, _EVEN_POINTS + 2 * _POINTS_PER_POLE * len(self.poles) + 1)
        pieces = [even]
        for pole in self.poles:
            width = max(abs(1 - abs(pole)), np.finfo(float).eps)
            offsets = width * np.sinh(np.arange(0, np.arcsinh(4 * (even[1] - even[0]) / width), _OCTAVE_STEP))
            pieces.append(np.angle(pole * np.exp(1j * np.r_[-offsets, offsets])))
        return np.unique(np.concatenate(pieces))

    def peak(self) -> float:
        """The largest |H| on the unit circle."""
        angles = self.angles()
        level = abs(self.at(angles))
        tops = np.flatnonzero((level >= np.roll(level, 1)) & (level >= np.roll(level, -1)))
        tops = tops[np.argsort(-level[tops])[: 2 * len(self.poles) + 1]]
        gaps = np.diff(angles)
        centres, reach = angles[tops], np.maximum(gaps[tops - 1], gaps[tops % len(gaps)])
        for _ in range(_ZOOMS):
            near = centres[:, None] + reach[:, None] * np.linspace(-1, 1, _ZOOM_POINTS)
            level = abs(self.at(near))
            centres, reach = near[np.arange(len(near)), level.argmax(axis=1)], 2 * reach / (_ZOOM_POINTS - 1)
        return float(level.max(initial=0))


def conjugate_pairs(roots: Array) -> tuple[Array, Array] | None:
    """The upper root of each conjugate pair, and the real roots; None if some root has no partner."""
    on_axis = abs(roots.imag) <= _MIRRORED * abs(roots)
    upper, lower = roots[~on_axis & (roots.imag > 0)], roots[~on_axis & (roots.imag < 0)].conj()
    if len(upper) != len(lower):
        return None
    for root in upper:
        nearest = abs(lower - root).argmin()
        if abs(lower[nearest] - root) > _MIRRORED * abs(root):
            return None
        lower = np.delete(lower, nearest)
    return upper, roots[on_axis].real


def joined(upper: Array, on_axis: Array) -> Array:
    """All the roots again, with each pair side by side and exactly conjugate."""
    return np.r_[np.c_[upper, upper.conj()].ravel(), on_axis]
