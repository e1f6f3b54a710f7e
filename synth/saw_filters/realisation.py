"""The electrical block of a SAW filter in state space, for completing it again."""

import numpy as np

from synth.data.arrays import Array
from synth.saw_filters.cells import Cells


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
