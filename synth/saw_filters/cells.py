"""The cells of a surface-acoustic-wave filter, and the waves that run through them.

The model is that of Olivi, Baratchart, Gombani and Enqvist, "SAW filters and Darlington synthesis". With D
running right and G left, cell n delays and scatters:

    [G left; D right] = (1/z) [−jr, t; t, −jr] [D left; G right],    t = √(1 − r²)

Each cell has a point source: on its right boundary in the first transducer, on its left one after that. The
paper gives only the source's current; reciprocity and the balance of power fix what it emits:

    D gains −j g δ̄ V,    G gains −j g δ V,    current = j g (δ D + δ̄ G)

where D and G are the means of the two sides. The second transducer has δ and δ̄ exchanged.
"""

from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array

# δ, for a source an eighth of a wavelength from the boundary. The paper's formulas hold for this value only.
SOURCE_PHASE = np.exp(0.25j * np.pi)
_BLOCK = 2**18  # Cells times frequencies that are solved at once, which bounds the memory.


class Cells(NamedTuple):
    """Each cell's reflection r and electroacoustic coefficient g. The `first` cells belong to port 1."""

    r: Array
    g: Array
    first: int

    @property
    def ports(self) -> Array:
        """Each cell's electrical port, counted from 0."""
        return (np.arange(len(self.r)) >= self.first).astype(int)

    @property
    def phases(self) -> Array:
        """Each source's δ."""
        return np.where(self.ports, SOURCE_PHASE.conjugate(), SOURCE_PHASE)


class Waves(NamedTuple):
    """What some excitations cause. The last two axes are (excitation, frequency).

    `outputs` are the waves that leave to the left and to the right, and the two currents. For each cell,
    `rightward` and `leftward` are the waves that enter its reflector, and `pickup` is its current over g.
    """

    outputs: Array
    rightward: Array
    leftward: Array
    pickup: Array


def excite(cells: Cells, z: Array, excitations: Array) -> Waves:
    """The waves for each column of (the wave from the left, that from the right, V₁, V₂).

    From the right, G = ρ D + σ is carried across each cell; then D is carried back. Unlike a product of
    chain matrices, this loses no digits in a strong grating.
    """
    r, t, delta = cells.r, np.sqrt(1 - cells.r**2), cells.phases
    drive = (-1j * cells.g[:, None] * excitations[2 + cells.ports])[..., None]
    to_right, to_left = drive * delta.conj()[:, None, None], drive * delta[:, None, None]
    shape = (len(r), excitations.shape[1], len(z))
    rightward, leftward, pickup, offsets = (np.empty(shape, complex) for _ in range(4))
    rho, sigma, behind = np.zeros(len(z), complex), excitations[1, :, None] + 0 * z, []
    for n in reversed(range(len(r))):
        if n < cells.first:
            sigma = sigma + rho * to_right[n] + to_left[n]
        loop = 1 / (z + 1j * r[n] * rho)
        behind.append((rho, loop))
        offsets[n] = sigma
        rho, sigma = (t[n] ** 2 * rho * loop - 1j * r[n]) / z, t[n] * loop * sigma
        if n >= cells.first:
            sigma = sigma + rho * to_right[n] + to_left[n]
    wave = excitations[0, :, None] + 0 * z
    escaping = back = rho * wave + sigma
    for n, (rho, loop) in enumerate(reversed(behind)):
        if n >= cells.first:
            pickup[n] = delta[n] * wave + delta[n].conjugate() * back
            wave = wave + to_right[n]
        rightward[n] = wave
        wave = (t[n] * wave - 1j * r[n] * offsets[n]) * loop
        back = leftward[n] = rho * wave + offsets[n]
        if n < cells.first:
            pickup[n] = delta[n] * wave + delta[n].conjugate() * back
            wave, back = wave + to_right[n], back - to_left[n]
    pickup *= 1j  # D and G were both taken on the left of the source, where its own two shares cancel.
    currents = np.tensordot(cells.g * (cells.ports == np.arange(2)[:, None]), pickup, 1)
    return Waves(np.array([escaping, wave, *currents]), rightward, leftward, pickup)


def outputs(cells: Cells, z: Array, excitations: Array) -> Array:
    """The outputs alone, as (frequency, output, excitation). For the unit matrix, this is [M α; β Y]."""
    size = max(_BLOCK // len(cells.r), 1)
    blocks = [excite(cells, part, excitations).outputs for part in np.split(z, range(size, len(z), size))]
    return np.concatenate(blocks, axis=2).transpose(2, 0, 1)


def to_waves(mixed: Array) -> Array:
    """The global matrix of mixed ones, with waves at the electrical ports: V = (a + b)/√2, I = (a − b)/√2."""
    m, alpha, beta, y = mixed[:, :2, :2], mixed[:, :2, 2:], mixed[:, 2:, :2], mixed[:, 2:, 2:]
    inverse = np.linalg.inv(y + np.eye(2))
    return np.block(
        [
            [m - alpha @ inverse @ beta, np.sqrt(2) * alpha @ inverse],
            [-np.sqrt(2) * inverse @ beta, 2 * inverse - np.eye(2)],
        ]
    )
