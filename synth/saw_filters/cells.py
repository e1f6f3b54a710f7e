"""The cells of a surface-acoustic-wave filter: their mixed matrix, its derivatives, and their state space.

The model is that of Olivi, Baratchart, Gombani and Enqvist, "SAW filters and Darlington synthesis". With D
running right and G left, cell n delays and scatters:

    [G left; D right] = (1/z) [−jr, t; t, −jr] [D left; G right],    t = √(1 − r²)

Each cell has a point source: on its right boundary in the first transducer, on its left one after that. The
paper gives only the source's current; reciprocity and the balance of power fix what it emits:

    D gains −j g δ̄ V,    G gains −j g δ V,    current = j g (δ D + δ̄ G)

where D and G are the means of the two sides. The second transducer has δ and δ̄ exchanged.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from synth.data.arrays import Array

# δ, for a source an eighth of a wavelength from the boundary. The paper's formulas hold for this value only.
_SOURCE_PHASE = np.exp(0.25j * np.pi)
_BLOCK = 2**18  # Cells times frequencies that are solved at once, which bounds the memory.
_VOLTAGES = slice(2, 4)  # The columns of the mixed matrix that the electrical ports drive.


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
        return np.where(self.ports, _SOURCE_PHASE.conjugate(), _SOURCE_PHASE)


def mixed_matrix(cells: Cells, z: Array, columns: slice = slice(None)) -> Array:
    """[M α; β Y], or some of its columns, as (frequency, output, excitation)."""
    size, excitations = max(_BLOCK // len(cells.r), 1), np.eye(4)[:, columns]
    blocks = [_excite(cells, part, excitations).outputs for part in np.split(z, range(size, len(z), size))]
    return np.concatenate(blocks, axis=2).transpose(2, 0, 1)


def global_from_mixed(mixed: Array) -> Array:
    """The global matrix of mixed ones, with waves at the electrical ports: V = (a + b)/√2, I = (a − b)/√2."""
    m, alpha, beta, y = mixed[:, :2, :2], mixed[:, :2, 2:], mixed[:, 2:, :2], mixed[:, 2:, 2:]
    inverse = np.linalg.inv(y + np.eye(2))
    return np.block(
        [
            [m - alpha @ inverse @ beta, np.sqrt(2) * alpha @ inverse],
            [-np.sqrt(2) * inverse @ beta, 2 * inverse - np.eye(2)],
        ]
    )


def transfer(cells: Cells, z: Array) -> Array:
    """The electrical transfer function T = S₁₂, where S = (Y + I)⁻¹ (I − Y)."""
    return 2 * np.linalg.inv(mixed_matrix(cells, z, _VOLTAGES)[:, 2:] + np.eye(2))[:, 0, 1]


def transfer_with_derivatives(cells: Cells, z: Array) -> tuple[Array, Callable[[], Array]]:
    """T, and a function for its derivatives by every r and then every g, as (parameter, frequency).

    With Z = (Y + I)⁻¹, T = 2 Z₁₂ and dT = −2 Z₁ dY Z₂. By reciprocity, dY needs only the waves that each
    of the two voltages causes, so all the derivatives cost as much as one response.
    """
    waves = _excite(cells, z, np.eye(4)[:, _VOLTAGES])
    inverse = np.linalg.inv(waves.outputs[2:].transpose(2, 0, 1) + np.eye(2)).transpose(1, 2, 0)

    def derivatives() -> Array:
        (d1, d2), (g1, g2), (p1, p2) = (
            [field[:, 0] * row[0] + field[:, 1] * row[1] for row in inverse] for field in waves[1:]
        )
        dt = (cells.r / np.sqrt(1 - cells.r**2))[:, None]  # Minus the derivative of t by r.
        by_r = (1j * (d1 * d2 + g1 * g2) + dt * (d1 * g2 + g1 * d2)) / z
        by_g = inverse[0, cells.ports] * p2 + inverse[1, cells.ports] * p1
        return -2 * np.vstack([by_r, by_g])

    return 2 * inverse[0, 1], derivatives


class _Waves(NamedTuple):
    """What some excitations cause. The last two axes are (excitation, frequency).

    `outputs` are the waves that leave to the left and to the right, and the two currents. For each cell,
    `rightward` and `leftward` are the waves that enter its reflector, and `pickup` is its current over g.
    """

    outputs: Array
    rightward: Array
    leftward: Array
    pickup: Array


def _excite(cells: Cells, z: Array, excitations: Array) -> _Waves:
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
    return _Waves(np.array([escaping, wave, *currents]), rightward, leftward, pickup)


def electrical_system(cells: Cells) -> tuple[Array, Array, Array, Array]:
    """(A, B, C, D) of S = 2 (Y + I)⁻¹ − I in s = (z − 1)/(z + 1). Two of its 2N states cannot be seen."""
    system, states = _admittance(cells), 2 * len(cells.r)
    inverse = np.linalg.inv(system[states:, states:] + np.eye(2))
    b, c = system[:states, states:] @ inverse, -2 * inverse @ system[states:, :states]
    a, d = system[:states, :states] - b @ system[states:, :states], 2 * inverse - np.eye(2)
    bilinear = np.linalg.inv(a + np.eye(states))
    return (
        np.eye(states) - 2 * bilinear,
        np.sqrt(2) * bilinear @ b,
        np.sqrt(2) * c @ bilinear,
        d - c @ bilinear @ b,
    )


def _admittance(cells: Cells) -> Array:
    """[A B; C D] of Y in z. The states are the waves that leave each reflector: leftward, then rightward."""
    count, ports, delta = len(cells.r), cells.ports, cells.phases
    unit = np.eye(2 * count + 2, dtype=complex)
    # The waves at each boundary, as rows over the states and the voltages. The sources add to them in turn.
    left, right = np.vstack([unit[:count], 0 * unit[0]]), np.vstack([0 * unit[0], unit[count:-2]])
    boundaries, currents = np.arange(count) + 1 - ports, np.zeros((2, len(unit)), complex)
    for n in range(count):
        currents[ports[n]] += 1j * cells.g[n] * delta[n] * right[boundaries[n]]
        right[boundaries[n]] -= 1j * cells.g[n] * delta[n].conjugate() * unit[ports[n] - 2]
    for n in reversed(range(count)):
        left[boundaries[n]] -= 1j * cells.g[n] * delta[n] * unit[ports[n] - 2]
        currents[ports[n]] += 1j * cells.g[n] * delta[n].conjugate() * left[boundaries[n]]
    r, t = cells.r[:, None], np.sqrt(1 - cells.r**2)[:, None]
    return np.vstack([t * left[1:] - 1j * r * right[:-1], t * right[:-1] - 1j * r * left[1:], currents])
