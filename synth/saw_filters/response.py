"""The electrical transfer function of the cells, with its derivatives."""

from collections.abc import Callable

import numpy as np

from synth.data.arrays import Array
from synth.saw_filters.cells import Cells, excite, outputs

_VOLTAGES = np.eye(4)[:, 2:]


def electrical(cells: Cells, z: Array) -> Array:
    """T = S₁₂, where S = (Y + I)⁻¹ (I − Y)."""
    return 2 * np.linalg.inv(outputs(cells, z, _VOLTAGES)[:, 2:] + np.eye(2))[:, 0, 1]


def transmission(cells: Cells, z: Array) -> tuple[Array, Callable[[], Array]]:
    """T, and a function for its derivatives by every r and then every g, as (parameter, frequency).

    With Z = (Y + I)⁻¹, T = 2 Z₁₂ and dT = −2 Z₁ dY Z₂. By reciprocity, dY needs only the waves that each
    of the two voltages causes, so all the derivatives cost as much as one response.
    """
    waves = excite(cells, z, _VOLTAGES)
    inverse = np.linalg.inv(waves.outputs[2:].transpose(2, 0, 1) + np.eye(2)).transpose(1, 2, 0)

    def derivatives() -> Array:
        (d1, d2), (g1, g2), (p1, p2) = (
            [field[:, 0] * row[0] + field[:, 1] * row[1] for row in inverse] for field in waves[1:]
        )
        slope = (cells.r / np.sqrt(1 - cells.r**2))[:, None]
        by_r = (1j * (d1 * d2 + g1 * g2) + slope * (d1 * g2 + g1 * d2)) / z
        by_g = inverse[0, cells.ports] * p2 + inverse[1, cells.ports] * p1
        return -2 * np.vstack([by_r, by_g])

    return 2 * inverse[0, 1], derivatives
