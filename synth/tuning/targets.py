"""What follows from a target giving the order and the band."""

import numpy as np

from synth.coupling.matrix import CouplingMatrix
from synth.data.errors import InputError
from synth.data.wording import format_quantity
from synth.tuning.entries import topology_of

LIMIT = 0.02  # The largest rms error of a matrix against its sweep, as for an extraction.
_SAME_BAND = 1e-6  # A band typed to seven digits is the same one.


def check_alike(
    other: CouplingMatrix, target: CouplingMatrix, what: str, *, same_topology: bool = False
) -> None:
    """Refuse a matrix that belongs to another filter than the target."""
    same_band = np.allclose([other.f0, other.bw], [target.f0, target.bw], rtol=_SAME_BAND, atol=0)
    same_shape = topology_of(other) == topology_of(target) if same_topology else other.order == target.order
    if not (same_band and same_shape):
        raise InputError(
            f"{what} is for {_outline(other)}, and the target is of {_outline(target)}",
            f"Make {what} again with this target.",
        )


def _outline(matrix: CouplingMatrix) -> str:
    band = f"{format_quantity(matrix.f0, 'Hz', 8)}, {format_quantity(matrix.bw, 'Hz', 8)} wide"
    return f"order {matrix.order} ({topology_of(matrix)}) at {band}"
