"""The coefficients of a lattice, and what follows from them alone."""

from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array


class Chain(NamedTuple):
    """The sections as (n, 3, 3), the reflection C that ends them, and the gain G of the output.

    A section takes (the forward wave from the input's side, the backward wave from the load's side, its
    state) to (the backward wave, the forward wave, its next state). Its middle entry is zero.
    """

    sections: Array
    load: complex
    gain: complex

    def at(self, angles: Array) -> Array:
        """The response at angles in radians per sample. As a product, it is accurate deep in a stop band."""
        z = np.exp(1j * angles)
        reflection, response = np.full(z.shape, self.load, complex), np.full(z.shape, self.gain, complex)
        for section in self.sections[::-1]:
            back, forward, update = section
            state = (update[0] + update[1] * reflection * forward[0]) / (
                z - update[2] - update[1] * reflection * forward[2]
            )
            through = forward[0] + forward[2] * state
            reflection = back[0] + back[1] * reflection * through + back[2] * state
            response *= through
        return response

    def system(self) -> Array:
        """[A B; C D], which takes (the states, the input) to (the next states, the output)."""
        order = len(self.sections)
        unit, rows = np.eye(order + 1, dtype=complex), np.zeros((order + 1, order + 1), complex)
        forward = [unit[order]]
        for k, section in enumerate(self.sections):
            forward.append(section[1, 0] * forward[k] + section[1, 2] * unit[k])
        rows[order], back = self.gain * forward[order], self.load * forward[order]
        for k in reversed(range(order)):
            back, _, rows[k] = self.sections[k] @ [forward[k], back, unit[k]]
        return rows

    def poles(self) -> Array:
        """The eigenvalues of A."""
        return np.linalg.eigvals(self.system()[:-1, :-1])

    def zeros_and_gain(self) -> tuple[Array, complex]:
        """The finite zeros of H, at most one to a section, and the leading coefficient of its numerator."""
        direct, held = self.sections[:, 1, 0], self.sections[:, 1, 2] * self.sections[:, 2, 0]
        finite = direct != 0
        zeros = self.sections[finite, 2, 2] - held[finite] / direct[finite]
        return zeros, complex(self.gain * np.where(finite, direct, held).prod())
